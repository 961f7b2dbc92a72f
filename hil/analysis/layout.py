"""Works out what each column of a table of measurements is, from the user's options and from its headings."""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from hil.analysis.sheet import looks_numeric
from hil.errors import InputError, suggest
from hil.spec.tables import Table, column_name

# The headings of each role, the surest first. A plural is the same heading.
_HEADINGS = {
    "value": "value reading measurement measured measured_value result response messwert",
    "part": "part part_id part_no part_nr part_number piece dut serial serial_number serial_no sn s_n device",
    "operator": "operator appraiser inspector operator_name operator_id technician tester op",
    "trial": "trial replicate repeat repetition rep trial_no trial_number run",
    "sample": "sample subgroup sub_group sample_no sample_number subgroup_no",
    "min": "min lsl ltl lower_limit low_limit lo_limit lower_spec lower_spec_limit min_limit spec_min lolim",
    "max": "max usl utl upper_limit high_limit hi_limit upper_spec upper_spec_limit max_limit spec_max hilim",
    "unit": "unit uom",
}
_NAMES = re.compile(r"(test|parameter|param|check|characteristic|feature|signal|measurement)s?(_?(name|id|no|num\w*))?")
_NOT_MEASURED = re.compile(r"(id|name|index|row|n|no|nr|date|time|timestamp|lot|batch|wafer|site|(\w+_)?bin|unnamed_0)")
_TRIAL_WORDS = "trial|replicate|repeat|rep|run|reading|measurement|meas|value|obs|observation|sample|x|t|m|r"
_TRIAL = re.compile(rf"(?:{_TRIAL_WORDS})?_?([0-9]+)(?:st|nd|rd|th)?(?:_(?:{_TRIAL_WORDS}))?")
_PART = re.compile(r"(?:part|piece|dut|sample|p)?_?([0-9]+)")
_OPERATOR = re.compile(r"(?:operator|appraiser|inspector|op(?![a-z]{2}))_?(.+)")
_OPERATORS_TRIAL = re.compile(r"(.+?)_?(trial|rep|run)?_?([0-9]+)")


class Across(StrEnum):
    """What differs from one column of values to the next."""

    TEST = "test"
    TRIAL = "trial"
    OPERATOR = "operator"
    PART = "part"


@dataclass(frozen=True)
class Choices:
    """Columns as the user named them. Whatever is not named is found by its heading."""

    values: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    roles: dict[str, str] = field(default_factory=dict)  # part, operator, trial or sample: its heading
    across: Across | None = None
    gauge: bool = False  # the table is a gauge study


class Heading(NamedTuple):
    column: str  # its key in the table's rows
    text: str  # without the unit
    unit: str

    @property
    def name(self) -> str:
        return column_name(self.text)


class ValueColumn(NamedTuple):
    """With what its heading says of every value under it."""

    heading: Heading
    id: str = ""
    part: str = ""
    operator: str = ""
    trial: str = ""


class Layout(NamedTuple):
    values: list[ValueColumn]
    roles: dict[str, Heading]
    ids: list[Heading]
    others: list[Heading]
    across: Across


def heading_of(text: str, column: str = "") -> Heading:
    match = re.fullmatch(r"(.+?)\s*[(\[（]([^(\[（]*)[)\]）]", text)
    return Heading(column, match[1], match[2]) if match else Heading(column, text, "")


def role_of(text: str) -> str | None:
    name = heading_of(text).name
    return next((role for role, names in _HEADINGS.items() if {name, name.removesuffix("s")} & {*names.split()}), None)


def is_known(text: str, choices: Choices) -> bool:
    named = map(column_name, (*choices.values, *choices.ids, *choices.roles.values()))
    heading = heading_of(text)
    return bool(role_of(text) or _NAMES.fullmatch(heading.name) or {heading.name, column_name(text)} & {*named})


def find_layout(table: Table, choices: Choices) -> Layout:
    every = [heading_of(text, column) for text, column in zip(table.header, table.columns, strict=True) if column]
    values = [_named(every, name, "--column") for name in choices.values]
    ids = [_named(every, name, "--id-column") for name in choices.ids]
    roles = {role: _named(every, name, f"--{role}-column") for role, name in choices.roles.items()}
    chosen = [*values, *ids, *roles.values()]
    if twice := [heading for heading in chosen if chosen.count(heading) > 1]:
        raise InputError(f"the column {twice[0].text!r} is named twice")
    free = [heading for heading in every if heading not in chosen]
    for role in _HEADINGS:
        if role != "value" and role not in roles and (found := _with_role(free, role)):
            roles[role] = found[0]
            free.remove(found[0])
    if choices.gauge and "part" not in roles and "sample" in roles:
        roles["part"] = roles.pop("sample")
    if not values:
        values = _value_columns(table, free)
    ids = ids or [heading for heading in free if heading not in values and _names_tests(table, heading, roles)]
    values = [heading for heading in values if heading not in ids]
    across, columns = _spread(values, roles, choices)
    used = [*ids, *(column.heading for column in columns)]
    return Layout(columns, roles, ids, [heading for heading in free if heading not in used], across)


def _named(every: list[Heading], name: str, option: str) -> Heading:
    wanted = column_name(name)
    found = [heading for heading in every if heading.column == wanted]
    found = found or [heading for heading in every if heading.name == wanted]
    if len(found) != 1:
        known = [f"{heading.text} ({heading.unit})" if heading.unit else heading.text for heading in found or every]
        raise InputError(f"{option}: no single column {name!r}; {suggest(name, known)}")
    return found[0]


def _with_role(headings: list[Heading], role: str) -> list[Heading]:
    return [one for name in _HEADINGS[role].split() for one in headings if one.name in (name, name + "s")]


def _cells(table: Table, heading: Heading) -> list[str]:
    return [cells[heading.column] for _, cells in table.rows if cells[heading.column]]


def _is_numeric(table: Table, heading: Heading) -> bool:
    cells = _cells(table, heading)[:200]
    return sum(1 for cell in cells if looks_numeric(cell)) * 2 >= len(cells) > 0


def _value_columns(table: Table, free: list[Heading]) -> list[Heading]:
    if plain := [heading for heading in free if heading.name == "value"]:
        return plain
    numeric = [heading for heading in free if _is_numeric(table, heading)]
    found = _with_role(numeric, "value") or [
        heading
        for heading in numeric
        if not _NOT_MEASURED.fullmatch(heading.name) and not _NAMES.fullmatch(heading.name)
    ]
    if not found:
        raise InputError("no column of values; name it with --column")
    return found


def _names_tests(table: Table, heading: Heading, roles: dict[str, Heading]) -> bool:
    """Whether the column says what was measured, rather than numbering the rows or naming the part."""
    if heading.name not in ("id", "name") and not _NAMES.fullmatch(heading.name):
        return False
    cells = _cells(table, heading)
    repeats = len(set(cells)) < len(cells)
    if heading.name == "id":
        return repeats
    if heading.name == "name":
        others = (roles[role].column for role in ("part", "operator") if role in roles)
        return repeats and all(
            len({(row[other], row[heading.column]) for _, row in table.rows})
            > len({row[other] for _, row in table.rows})
            for other in others
        )
    if all(cell.isdigit() for cell in cells):
        return repeats and heading.name != "test"  # a bare `test` of 1, 2, 3 counts the trials
    return True


def _spread(values: list[Heading], roles: dict[str, Heading], choices: Choices) -> tuple[Across, list[ValueColumn]]:
    """Several columns are several tests, unless their headings or the user say otherwise."""
    if len(values) == 1:
        return Across.TEST, [ValueColumn(values[0])]
    across = choices.across
    if not across:
        across, matching = _guess_across(values, roles, choices.gauge)
        values = values if choices.values else matching
    if across in roles and across is not Across.TRIAL:
        raise InputError(f"--across {across}: the column {roles[across].text!r} already names the {across}")
    if across is Across.TRIAL:
        return across, [ValueColumn(heading, trial=heading.text) for heading in values]
    if across is Across.PART:
        return across, [ValueColumn(heading, part=heading.text) for heading in values]
    if across is Across.OPERATOR:
        return across, _operators_trials(values) or [ValueColumn(heading, operator=heading.text) for heading in values]
    texts = [heading.text for heading in values]
    return across, [ValueColumn(one, id=one.text if texts.count(one.text) == 1 else one.column) for one in values]


def _guess_across(values: list[Heading], roles: dict[str, Heading], gauge: bool) -> tuple[Across, list[Heading]]:
    """With the columns that fit the guess; the rest are such as their mean and range."""

    def matching(pattern: re.Pattern[str]) -> list[Heading]:
        found = [heading for heading in values if pattern.fullmatch(heading.name)]
        stems = {re.sub("[0-9]+(st|nd|rd|th)?", "", heading.name) for heading in found}
        return found if len(found) > 1 and (len(stems) == 1 or pattern in (_OPERATOR, _OPERATORS_TRIAL)) else []

    if gauge and "part" not in roles and (found := matching(_PART)):
        return Across.PART, found
    if gauge and "operator" not in roles:
        if found := matching(_OPERATOR):
            return Across.OPERATOR, found
        # A1, A2, B1, B2 or Ann trial 1, but not vout1, vout2, iq1, iq2.
        found = matching(_OPERATORS_TRIAL)
        if _operators_trials(found) and all(re.fullmatch(r"\w_?[0-9]+|.+(trial|rep|run).*", one.name) for one in found):
            return Across.OPERATOR, found
    if found := matching(_TRIAL):
        return Across.TRIAL, found
    return Across.TEST, values


def _operators_trials(values: list[Heading]) -> list[ValueColumn]:
    """For headings that each give an operator and a trial. Empty for any others."""
    columns = []
    for heading in values:
        if not (match := _OPERATORS_TRIAL.fullmatch(heading.name)):
            return []
        columns.append(ValueColumn(heading, operator=match[1], trial=match[3]))
    return columns if len({column.operator for column in columns}) > 1 else []
