"""Reads measured values from a table: a row for each value, a wide table, or one of hil's own exports."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

from hil.analysis.layout import Across, Choices, Heading, Layout, ValueColumn, find_layout, is_known, role_of
from hil.analysis.series import Point, Subject, unit_or_label
from hil.analysis.sheet import open_table
from hil.errors import InputError
from hil.spec.reading import OVERLOAD
from hil.spec.tables import Table, column_name, with_points
from hil.spec.units import scaled, split_quantity, tidy

Cells = dict[str, str]
_EXPORT = {"serial", "plan", "test", "id", "outcome", "time"}
_SUMMARY = re.compile(
    r"(grand_)?(total|sum|subtotal|mean|average|avg|median|st(an)?d(ard)?_?dev\w*|sigma|min(imum)?|max(imum)?|count"
    r"|range|x_?bar|[cp]pk?|nominal|target)s?"
)
_UNIT_CELL = re.compile(r"[(\[]\D*[)\]]|[pnuµμmkM]?(V|A|s|Hz|m|W|F|[Oo]hm|Ω|g)|%|dB|°C")
_MOST_GROUPS = 50  # a column with more different cells numbers the parts; it does not name tests


class Quantity(NamedTuple):
    value: float | None  # in base units
    power: int  # of ten, in the unit as written
    unit: str


def read_points(
    path: Path, choices: Choices | None = None, note: Callable[[str], object] = lambda text: None
) -> Iterator[Point]:
    """A hil export is read like the results it came from. `note` is told how any other table was understood."""
    asked = choices or Choices()
    wanted = column_name(asked.values[0]) if asked.values else "value"
    table = open_table(path, wanted, lambda text: is_known(text, asked))
    for _, cells in table.rows:  # macOS stores an accent apart from its letter, which would split one name in two
        cells.update({name: unicodedata.normalize("NFC", cell) for name, cell in cells.items() if not cell.isascii()})
    try:
        layout = find_layout(table, asked)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if set(table.columns) >= _EXPORT:
        yield from _exported(_Reader(table, layout._replace(ids=[]), required=()), asked)
        return
    reader = _Reader(table, layout, required=("part", "operator") if asked.gauge else ("sample",))
    points = list(reader.points())
    if not asked.values and [column.heading.name for column in layout.values] != ["value"]:
        names = ", ".join(column.heading.text for column in layout.values)
        each = f", a column for each {layout.across}" if len(layout.values) > 1 else ""
        note(f"the values are those of {names}{each}; --column picks others")
    if not asked.gauge and len(layout.values) == 1 and (heading := _divides(table, layout, points)):
        note(f"the values fall into separate groups by {heading.text!r}; if those are tests, give --id-column")
    yield from points


class _Reader:
    def __init__(self, table: Table, layout: Layout, required: tuple[str, ...]) -> None:
        self.table, self.layout, self.required = table, layout, required
        self.limits = {side: layout.roles[side] for side in ("min", "max") if side in layout.roles}
        if layout.across is not Across.TEST:
            # Beside a row of readings, these are its least and greatest, unless they are the same throughout.
            self.limits = {
                side: heading
                for side, heading in self.limits.items()
                if heading.name != side or len({cells[heading.column] for _, cells in table.rows}) == 1
            }
        measured = [column.heading for column in layout.values]
        self.mark = table.decimal_mark([heading.column for heading in (*measured, *self.limits.values())])
        taken = [*measured, *layout.ids, *self.limits.values(), layout.roles.get("operator")]
        first = {table.columns[0]} - {heading.column for heading in taken if heading}
        self.labels = [
            *first,
            *(layout.roles[role].column for role in ("part", "sample", "trial") if role in layout.roles),
        ]
        self.stated: dict[str, Cells] = {}  # the rows that give each column's unit, min and max

    def points(self) -> Iterator[Point]:
        rows: list[tuple[int, Cells]] = []
        for row, cells in self.table.rows:
            if role := self._states(cells, is_first=not rows):
                self.stated[role] = cells
            elif any(re.search(r"\w", cell) for cell in cells.values()):  # not a ruled line
                rows.append((row, cells))
        self._refuse_summaries(rows)
        for row, cells in rows:
            for column in self.layout.values:
                yield self.point(row, cells, column)

    def _refuse_summaries(self, rows: list[tuple[int, Cells]]) -> None:
        # A test may be called Range, but then it has more than one row.
        names = Counter(cells[heading.column] for _, cells in rows for heading in self.layout.ids)
        lone = {name for name, count in names.items() if count == 1}
        for row, cells in rows:
            labels = [cells[column] for column in self.labels]
            labels += [cells[heading.column] for heading in self.layout.ids if cells[heading.column] in lone]
            for label in labels:
                if _SUMMARY.fullmatch(column_name(label)):
                    raise self._error(row, f"{label!r} looks like a summary, not a measurement; remove the row")

    def _states(self, cells: Cells, is_first: bool) -> str | None:
        """`unit`, `min` or `max` for a row that gives these instead of values."""
        for label in (cells[column] for column in self.labels):
            # A row labelled Min or Max may as well be the least or greatest value.
            if label and role_of(label) in ("unit", "min", "max") and column_name(label) not in ("min", "max"):
                return role_of(label)
        texts = [cells[column.heading.column] for column in self.layout.values]
        if is_first and any(texts) and all(_UNIT_CELL.fullmatch(text) for text in texts if text):
            return "unit"
        return None

    def _error(self, row: int, why: object) -> InputError:
        return InputError(f"{self.table.path}, row {row}: {why}")

    def _cell(self, cells: Cells, role: str) -> str:
        return cells[self.layout.roles[role].column] if role in self.layout.roles else ""

    def point(self, row: int, cells: Cells, column: ValueColumn) -> Point:
        heading, is_wide = column.heading, len(self.layout.values) > 1
        unit = self._cell(cells, "unit") or self.stated.get("unit", {}).get(heading.column, "").strip("()[]")
        unit = unit or heading.unit
        try:
            value = _quantity(cells[heading.column], unit, self.mark)
            low, high = (self._limit(side, cells, heading, unit, value) for side in ("min", "max"))
        except InputError as error:
            raise self._error(row, f"{error} (column {heading.text!r})" if is_wide else error) from None
        if value.value is not None:
            for needed in (*self.layout.ids, *(self.layout.roles[r] for r in self.required if r in self.layout.roles)):
                if not cells[needed.column]:
                    raise self._error(row, f"the {needed.text.lower()} is empty")
        sample = self._cell(cells, "sample")
        if self.layout.across is not Across.TEST:
            sample = sample or f"row {row}"
        return Point(
            Subject(" ".join(filter(None, [*(cells[one.column] for one in self.layout.ids), column.id]))),
            value.value,
            value.unit,
            low,
            high,
            part=column.part or self._cell(cells, "part"),
            operator=column.operator or self._cell(cells, "operator"),
            trial=" ".join(filter(None, [self._cell(cells, "trial"), column.trial])),
            sample=sample,
            power=value.power,
            place=f"row {row}, column {heading.text!r}" if is_wide else f"row {row}",
        )

    def _limit(self, side: str, cells: Cells, heading: Heading, unit: str, value: Quantity) -> float | None:
        if side in self.limits:
            text, unit = cells[self.limits[side].column], self.limits[side].unit or unit
        else:
            text = self.stated.get(side, {}).get(heading.column, "")
        limit = _quantity(text, unit, self.mark)
        if limit.value is not None and value.value is not None and limit.unit != value.unit:
            raise InputError(f"the limit {text!r} and the value are not in the same unit")
        return limit.value


def _exported(reader: _Reader, choices: Choices) -> Iterator[Point]:
    table = reader.table
    names = table.columns
    after_time = range(names.index("time") + 1, names.index("uid") if "uid" in names else len(names))
    conditions = [(table.header[at], names[at]) for at in after_time]
    attempts: Counter[Hashable] = Counter()
    for row, cells in table.rows:
        if not cells["id"]:
            continue
        point = reader.point(row, cells, reader.layout.values[0])
        settings = tuple((heading, _setting(cells[name], reader.mark)) for heading, name in conditions if cells[name])
        simulated = cells.get("simulated", "").lower() not in ("", "false", "0", "no", "falsch")
        subject = Subject(cells["id"], cells["plan"], cells["test"], settings, simulated)
        part = (cells.get("lot"), cells["serial"] or cells.get("uid") or row)
        attempts[subject, part] += 1
        yield point._replace(
            subject=subject,
            value=None if cells["outcome"] == "error" else point.value,
            part=point.part if "part" in choices.roles else cells["serial"],
            operator=point.operator or cells.get("station", ""),
            trial=cells.get("uid") or str(attempts[subject, part]),
            retested=part,
        )


def _divides(table: Table, layout: Layout, points: list[Point]) -> Heading | None:
    """A column whose groups of values lie further apart than any of them is wide, as different tests' would."""
    if layout.ids or len(points) != len(table.rows):
        return None
    for heading in layout.others:
        groups: dict[str, list[float]] = {}
        for (_, cells), point in zip(table.rows, points, strict=True):
            if point.value is not None:
                groups.setdefault(cells[heading.column], []).append(point.value)
        if 1 < len(groups) <= min(_MOST_GROUPS, len(points) / 2):
            ranges = [(min(group), max(group)) for group in groups.values()]
            gap = max(low for low, _ in ranges) - min(high for _, high in ranges)
            if gap > max(high - low for low, high in ranges):
                return heading
    return None


def _quantity(text: str, unit: str, mark: str | None) -> Quantity:
    if tidy(text) in ("", "-"):
        return Quantity(None, *unit_or_label(unit))
    parts = split_quantity(with_points(text, mark))
    if not parts or not re.fullmatch(r"[^\d()'’+-]*", parts[1]):
        raise InputError(f"{text[:40]!r} is not a number")
    power, base = unit_or_label(parts[1] or unit)
    if abs(value := scaled(parts[0], power)) >= OVERLOAD:
        raise InputError(f"{text!r} is an instrument's overload, not a measurement")
    return Quantity(value, power, base)


def _setting(text: str, mark: str | None) -> float | str:
    try:
        return float(text.replace(mark or ".", "."))
    except ValueError:
        return text
