"""Sorts measured values into the series that statistics run on, and reads them from a table."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from hil.errors import InputError, suggest
from hil.spec.reading import OVERLOAD
from hil.spec.tables import Table, column_name, read_table, with_points
from hil.spec.units import parse_unit, scaled, split_quantity, tidy

MAX_BYTES = 50_000_000
_ALIASES = {"subgroup": "sample", "appraiser": "operator", "replicate": "trial", "lsl": "min", "usl": "max"}
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|avg|median|std\.? ?dev|min|max|count)s?:?", re.IGNORECASE)


class Subject(NamedTuple):
    """What was measured. Values with different subjects are never pooled."""

    id: str = ""
    plan: str = ""
    test: str = ""
    conditions: tuple[tuple[str, float | str], ...] = ()
    simulated: bool = False
    reading: int = 1  # which one, where a test makes the same check several times


class Point(NamedTuple):
    subject: Subject
    value: float | None  # in base units; None when there was no valid reading
    unit: str
    min: float | None
    max: float | None
    part: str
    operator: str
    trial: str
    sample: str = ""
    retested: Hashable = None  # what all attempts at one part share; None outside hil's own results
    power: int = 0  # of ten, in the unit as the file wrote it
    place: str = ""


@dataclass
class Series:
    subject: Subject
    points: list[Point] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def unit(self) -> str:
        return self.points[0].unit if self.points else ""

    @property
    def values(self) -> list[float]:
        return [point.value for point in self.points if point.value is not None]

    def keep_last_attempts(self) -> None:
        """A retested part counts once."""
        last = {point.retested: point.trial for point in self.points}
        kept = [point for point in self.points if point.retested is None or point.trial == last[point.retested]]
        if dropped := len(self.points) - len(kept):
            self.notes.append(f"values from earlier attempts left out: {dropped} (--all-attempts keeps them)")
        self.points = kept

    def limits(self, low: str | None, high: str | None) -> tuple[float | None, float | None]:
        """Those given, or else the tightest that were recorded."""
        found = []
        for given, name, tightest in ((low, "min", max), (high, "max", min)):
            recorded = {getattr(point, name) for point in self.points} - {None}
            if given is None and len(recorded) > 1:
                self.notes.append(f"the recorded {name} varies, so the tightest is used")
            found.append(tightest(recorded, default=None) if given is None else self._limit(given, name))
        if found[0] is not None and found[1] is not None and found[0] > found[1]:
            raise InputError(f"the min {found[0]:g} is above the max {found[1]:g}")
        return found[0], found[1]

    def _limit(self, text: str, name: str) -> float:
        if not (parts := split_quantity(text)):
            raise InputError(f"--{name} {text!r} is not a number such as 3.3 or '3300 mV'")
        powers = {point.power for point in self.points}
        if not parts[1] and len(powers) > 1:
            raise InputError(f"the values come with different prefixes, so --{name} needs a unit")
        power, unit = _unit(parts[1]) if parts[1] else (min(powers, default=0), self.unit)
        if self.unit and unit != self.unit:
            raise InputError(f"--{name} {text!r} is not in {self.unit}, as the values are")
        return scaled(parts[0], power)


def collect(points: Iterable[Point], id: str | None = None, by_reading: bool = False) -> list[Series]:
    """With `by_reading`, the first, second and later readings of a check in one attempt form separate series."""
    found: dict[Subject, Series] = {}
    ids: dict[str, None] = {}
    made: Counter[Hashable] = Counter()
    for point in points:
        ids[point.subject.id] = None
        if id is not None and point.subject.id != id:
            continue
        subject = point.subject
        if by_reading and point.retested is not None:
            made[attempt := (subject, point.retested, point.trial)] += 1
            subject = subject._replace(reading=made[attempt])
        series = found.setdefault(subject, Series(subject))
        series.points.append(point)
    if id is not None and not found:
        raise InputError(f"no check has the id {id!r}; {suggest(id, filter(None, ids))}")
    if not found:
        raise InputError("there are no values")
    return [_without_invalid(series) for series in found.values()]


def _without_invalid(series: Series) -> Series:
    valid = [point for point in series.points if point.value is not None]
    if invalid := [point.place for point in series.points if point.value is None]:
        series.notes.append(f"left out for want of a valid reading: {len(invalid)} (the first is {invalid[0]})")
    for point in valid:
        if point.unit != valid[0].unit:
            first, other = (
                f"{p.place} is in {p.unit}" if p.unit else f"{p.place} has no unit" for p in (valid[0], point)
            )
            raise InputError(f"{first} but {other}")
    return replace(series, points=valid)


def _unit(text: str) -> tuple[int, str]:
    """A unit that hil does not know, such as mm, is only a label."""
    try:
        return parse_unit(text)
    except InputError:
        return 0, tidy(text)


def read_points(path: Path, column: str = "value") -> Iterator[Point]:
    """From any table with that column. A hil export is known by its columns, and read like the results it came from."""
    table, heading_unit = _table(path, column_name(column))
    names, rows = table.columns, table.rows
    export = {"serial", "plan", "test", "id", "outcome", "time"} <= set(names)
    conditions = list(zip(table.header, names, strict=True))[names.index("time") + 1 :] if export else []
    conditions = conditions[: next((at for at, (_, name) in enumerate(conditions) if name == "uid"), None)]
    # An id that never repeats numbers the rows; it does not name a check.
    named = export or len({cells.get("id") for _, cells in rows}) < len(rows)
    mark = table.decimal_mark(["value", "min", "max"])
    labels = [] if export else [name for name in (names[0], "part", "sample") if name in names and name != "operator"]
    attempts: Counter[Hashable] = Counter()
    for row, cells in rows:
        if export and not cells["id"]:
            continue
        try:
            if total := next((cells[name] for name in labels if _SUMMARY.fullmatch(cells[name])), None):
                raise InputError(f"{total!r} looks like a summary, not a measurement; remove the row")
            unit = cells.get("unit") or heading_unit
            value, power, base = _quantity(cells["value"], unit, mark)
            low, high = (
                _limit(cells.get(name, ""), unit, mark, base if value is not None else None) for name in ("min", "max")
            )
            if value is not None and (blank := [n for n in ("part", "operator", "sample") if cells.get(n) == ""]):
                raise InputError(f"the {blank[0]} is empty")
        except InputError as error:
            raise InputError(f"{path}, row {row}: {error}") from None
        point = Point(
            Subject(cells.get("id", "") if named else ""),
            value,
            base,
            low,
            high,
            part=cells.get("part", ""),
            operator=cells.get("operator", ""),
            trial=cells.get("trial", ""),
            sample=cells.get("sample", ""),
            power=power,
            place=f"row {row}",
        )
        if export:
            settings = tuple((heading, _setting(cells[name], mark)) for heading, name in conditions if cells[name])
            simulated = cells.get("simulated", "").lower() not in ("", "false", "0", "no", "falsch")
            subject = Subject(cells["id"], cells["plan"], cells["test"], settings, simulated)
            part = (cells.get("lot"), cells["serial"] or cells.get("uid") or row)
            attempts[subject, part] += 1
            point = point._replace(
                subject=subject,
                value=None if cells["outcome"] == "error" else value,
                part=cells["serial"],
                operator=point.operator or cells.get("station", ""),
                trial=cells.get("uid") or str(attempts[subject, part]),
                retested=part,
            )
        yield point


def _table(path: Path, column: str) -> tuple[Table, str]:
    """The table with the wanted column renamed `value`, and the unit in that column's heading."""

    def rename(name: str) -> str:
        return "value" if name == column else "other_value" if name == "value" else _ALIASES.get(name, name)

    try:
        table = read_table(path, ["value"], rename, MAX_BYTES)
    except InputError as error:
        if "no header" not in str(error):
            raise
        try:
            table = read_table(path, ["value"], lambda name: rename(re.sub(f"(?<=^{column})_.*", "", name)), MAX_BYTES)
        except InputError as second:
            if "no header" not in str(second):
                raise
            raise InputError(
                f"{path}: no header with the column {column!r}; name the right one with --column"
            ) from None
    heading = table.header[table.columns.index("value")]
    if match := re.fullmatch(r".*[(\[](.*)[)\]]", heading):
        return table, match[1]
    if column_name(heading) != column:
        raise InputError(f"{path}: no column {column!r}; for {heading!r}, name it with --column")
    return table, ""


def _quantity(text: str, unit: str, mark: str | None) -> tuple[float | None, int, str]:
    if tidy(text) in ("", "-"):
        return None, *_unit(unit)
    parts = split_quantity(with_points(text, mark))
    if not parts or not re.fullmatch(r"[^\d()'’+-]*", parts[1]):
        raise InputError(f"{text[:40]!r} is not a number")
    power, base = _unit(parts[1] or unit)
    if abs(value := scaled(parts[0], power)) >= OVERLOAD:
        raise InputError(f"{text!r} is an instrument's overload, not a measurement")
    return value, power, base


def _limit(text: str, unit: str, mark: str | None, wanted: str | None) -> float | None:
    value, _, base = _quantity(text, unit, mark)
    if value is not None and wanted is not None and base != wanted:
        raise InputError(f"the limit {text!r} and the value are not in the same unit")
    return value


def _setting(text: str, mark: str | None) -> float | str:
    try:
        return float(text.replace(mark or ".", "."))
    except ValueError:
        return text
