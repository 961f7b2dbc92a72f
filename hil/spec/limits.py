"""A datasheet's tables, one row a limit."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from hil.errors import InputError, suggest
from hil.spec.conditions import Conditions
from hil.spec.formula import Formula, Values
from hil.spec.tables import read_table, with_points
from hil.spec.units import parse_unit, tidy

KINDS = ("guaranteed", "engineering", "typical", "stimulus", "untestable")
_SIDES = ("min", "typ", "max")
_HEADERS = {"minimum": "min", "maximum": "max", "typical": "typ", "units": "unit", "notes": "note", "pins": "pin"}
_HEADERS |= {"condition": "conditions", "test_conditions": "conditions", "test_condition": "conditions"}
_HEADERS |= {"lsl": "min", "usl": "max"}
_LIMIT_WORDS = "^$|min|max|lim|low|high|upper|spec|tol"
_COLUMNS = ("id", "parameter", "conditions", *_SIDES, "unit", "source", "kind", "pin", "note")


@dataclass(frozen=True)
class Row:
    id: str
    parameter: str
    written_conditions: str
    conditions: Conditions
    min: Formula | None
    typ: Formula | None
    max: Formula | None
    unit: str  # the base unit
    source: str
    kind: str
    pins: tuple[str, ...]  # readings of these pins are made precise enough for this row
    note: str
    place: str

    @property
    def asserted(self) -> bool:
        return self.kind in ("guaranteed", "engineering")

    def at(self, present: Values) -> tuple[float | None, float | None, float | None]:
        """Minimum, typical and maximum under these conditions."""
        try:
            low, typical, high = (
                None if f is None else f(present) if f.constant is None else f.constant
                for f in (self.min, self.typ, self.max)
            )
        except KeyError as error:
            raise InputError(f"{self.place}: the formula needs {error}, which the bench has not set") from None
        return low, typical, high


class Limits:
    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self.by_id: dict[str, list[Row]] = {}
        for row in rows:
            for other in self.by_id.setdefault(row.id, []):
                if row.conditions.overlaps(other.conditions):
                    raise InputError(f"{row.place}: {row.id!r} is also at {other.place}, under overlapping conditions")
                if row.unit != other.unit:
                    raise InputError(f"{row.place}: {row.id!r} is in {row.unit} here but {other.unit} at {other.place}")
            self.by_id[row.id].append(row)

    def named(self, id: str) -> list[Row]:
        if id not in self.by_id:
            raise InputError(f"no limits row {id!r}; {suggest(id, self.by_id)}")
        return self.by_id[id]

    def find(self, id: str, present: Values) -> Row | None:
        return next((row for row in self.named(id) if row.conditions.unmet(present) is None), None)

    def overlaid(self, other: "Limits") -> "Limits":
        """Each id in `other` replaces ours. An unknown id is refused: a typo must not leave the old limit in force."""
        if not self.rows:
            return other
        rows = []
        for row in other.rows:
            if row.id not in self.by_id:
                raise InputError(f"{row.place}: the plan has no row {row.id!r}; {suggest(row.id, self.by_id)}")
            ours = self.by_id[row.id][0]
            if row.unit != ours.unit:
                raise InputError(f"{row.place}: {row.id!r} is measured in {ours.unit}, not {row.unit}")
            rows.append(replace(row, pins=row.pins or ours.pins, source=row.source or Path(row.place).name))
        return Limits([row for row in self.rows if row.id not in other.by_id] + rows)


def _header(name: str) -> str:
    return _HEADERS.get(name, name)


def load_limits(path: Path, defaults: Conditions | None = None) -> Limits:
    table = read_table(path, ["id", "unit"], _header)
    if missing := [name for name in (*_SIDES, "conditions") if name not in table.columns]:
        # A limit under a header that we do not know would be dropped without a word.
        for column in (column for column in table.columns if column not in _COLUMNS):
            numbers = any(re.match(r"[-+±.]*[0-9]", tidy(cells[column])) for _, cells in table.rows)
            alike = numbers and {"min", "max"} & set(missing) and re.search(_LIMIT_WORDS, column)
            if alike or suggest(column, missing).startswith("did"):
                raise InputError(f"{path}: unknown column {column!r}; the columns {', '.join(missing)} are missing")
    mark = table.decimal_mark(list(_SIDES))
    rows = []
    for number, cells in table.rows:
        filled = [name for name, text in cells.items() if not _blank(text)]
        if len(filled) <= 1 and not set(filled) & set(_SIDES):
            continue  # a section title or a footnote
        place = f"{path}, row {number}"
        try:
            rows.append(_row({name: cells.get(name, "") for name in _COLUMNS}, mark, defaults, place))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if not rows:
        raise InputError(f"{path}: no limits under the header")
    return Limits(rows)


def _blank(text: str) -> bool:
    return tidy(text).lower() in ("", "-", "--", "n/a", "na")


def _row(cells: dict[str, str], mark: str | None, defaults: Conditions | None, place: str) -> Row:
    if _blank(cells["id"]):
        raise InputError("the id is empty")
    if not cells["unit"]:
        raise InputError("the unit is empty; write - for a plain number")
    unit = parse_unit(cells["unit"])[1]
    texts = {side: tidy(cells[side]) for side in _SIDES if not _blank(cells[side])}
    if not texts:
        raise InputError("none of min, typ and max is given")
    texts = _spread({side: text for side, text in texts.items() if text.upper().replace(".", "") != "TBD"})
    values: dict[str, Formula] = {}
    for side, text in texts.items():
        try:
            if re.fullmatch(r"(?i)[-+]?(nan|inf|infinity|none|null|true|false)", text):
                raise InputError(f"{text!r} is not a limit")
            if re.fullmatch(r"\([^()*/+]*[0-9][^()*/+]*\)", text):
                raise InputError(f"{text!r} may be a spreadsheet's negative; write it without brackets, with its sign")
            values[side] = Formula(with_points(text, mark), cells["unit"])
            if not values[side].names and re.search(r"[0-9.][ a-df-zA-DF-Z%]*- *[0-9.]|/.*/", text):
                raise InputError(f"{text!r} looks like a range or a date; put one number in each of min and max")
        except InputError as error:
            raise InputError(f"{side}: {error}") from None
    low, high = (values[side].constant if side in values else None for side in ("min", "max"))
    if low is not None and high is not None and low > high:
        raise InputError(f"min {texts['min']} is above max {texts['max']}")
    limited = "min" in values or "max" in values
    kind = cells["kind"].lower() if not _blank(cells["kind"]) else "guaranteed" if limited else "typical"
    if kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}; {suggest(kind, KINDS)}")
    if kind in ("guaranteed", "engineering", "typical") and limited == (kind == "typical"):
        raise InputError(f"a row of kind {kind} {'cannot have' if limited else 'needs'} a min or a max")
    if kind in ("engineering", "untestable") and not cells["note"]:
        raise InputError(f"a row of kind {kind} needs its reason in the note column")
    conditions = Conditions.parse(with_points(cells["conditions"], mark)).over(defaults or Conditions({}))
    return Row(
        cells["id"],
        cells["parameter"],
        cells["conditions"],
        conditions,
        values.get("min"),
        values.get("typ"),
        values.get("max"),
        unit,
        cells["source"],
        kind,
        () if _blank(cells["pin"]) else tuple(cells["pin"].split()),
        cells["note"],
        place,
    )


def _spread(texts: dict[str, str]) -> dict[str, str]:
    """`±5` as the only limit means -5 to +5. Beside a typical value it could also mean a tolerance about that."""
    both_ways = {side: rest.strip() for side, text in texts.items() for rest in re.findall(r"^(?:±|\+/?-)(.*)", text)}
    texts = texts | both_ways
    if sides := [side for side in ("min", "max") if side in both_ways]:
        size = both_ways[sides[0]]
        if any(side in texts and both_ways.get(side) != size for side in ("min", "max")):
            raise InputError("± cannot stand beside another limit; write the min and the max out")
        try:
            if abs(float(texts.get("typ", "0").replace(",", "."))) > float(size.replace(",", ".")):
                raise InputError(f"±{size} does not include the typical value; write the min and the max out")
        except ValueError:
            pass  # not plain numbers; the formula parser judges them
        texts |= {"min": f"-({size})", "max": size}
    return texts
