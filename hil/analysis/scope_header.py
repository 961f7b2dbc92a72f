"""What stands above and beside the samples of a scope's export: settings, headings and units."""

import re
import unicodedata
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise
from pathlib import Path

import numpy as np

from hil.analysis.numeric_csv import Block
from hil.analysis.samples import Samples
from hil.errors import InputError
from hil.spec.tables import column_name
from hil.spec.units import NUMBER, parse_unit, scaled, tidy

Unit = tuple[int, str]  # the power of ten and the base unit

_WORDS = {"second": "s", "sec": "s", "volt": "V", "amp": "A", "ampere": "A", "watt": "W"}
_WORDS |= {"s": "s", "v": "V", "a": "A", "w": "W"}
_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "m": "m", "u": "u", "n": "n", "p": "p", "k": "k"}
# No scope shows megavolts, megaseconds or siemens, so here the case of these units says nothing.
_ANY_CASE = re.compile(rf"({'|'.join(_PREFIXES)})?({'|'.join(_WORDS)})(?:(?<=\w\w\w)s)?")
_UNIT_IN_HEADING = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]]|(?:\bin |[_/ ])(\w+)|(?<=[0-9])(m?[VA]))")
_CHANNEL_IN_BRACKETS = re.compile(r"\w*\s*\((CH(?:annel)? ?[0-9A-D])\)", re.IGNORECASE)
_SPICE = re.compile(r"(V|I[a-z]?)\((.+)\)", re.IGNORECASE)
_TIME = re.compile(r"(time|zeit|temps|tiempo|tempo|x_axis|t)(_.*)?")
_INDEX = re.compile(r"(sequence|samples?|index|points?|nr?|no)(_.*)?")
_HEADER_ROWS = 8  # how far above the samples their headings may stand


class Kind(Enum):
    TIME = auto()
    INDEX = auto()
    CHANNEL = auto()


@dataclass
class Column:
    name: str
    values: Samples
    unit: Unit | None
    unknown_unit: str = ""
    simulated: bool = False  # headed like a SPICE trace


def scope_unit(text: str) -> Unit | None:
    text = tidy(text).strip("()[] ")
    if match := _ANY_CASE.fullmatch(tidy(text.lower())):
        text = _PREFIXES.get(match[1], "") + _WORDS[match[2]]
    try:
        return parse_unit(text) if text else None
    except InputError:
        return None


class Settings:
    """Each key's values, whether written `key,value`, `key: value`, `key = value` or with the value underneath."""

    def __init__(self, block: Block) -> None:
        self._values: dict[str, list[str]] = {}
        for above, below in pairwise(block.head):
            for key, value in zip(above, below, strict=False):
                if key.lower() in ("start", "increment"):
                    self._add(key, [value])
        for cells in block.head + block.beside:
            for at, cell in enumerate(cells):
                if match := re.fullmatch(r"([^:=]+)[:=](.+)", cell):
                    self._add(match[1], [match[2].strip()])
                elif cell and (at == 0 or not cells[at - 1]):
                    rest = [*cells[at + 1 :], ""]
                    self._add(cell, rest[: rest.index("")])

    def _add(self, key: str, values: list[str]) -> None:
        if match := re.fullmatch(r"(.+)[(\[](.+)[)\]][\s:]*", key):  # Sample interval (us),2
            key, values = match[1], [f"{value} {match[2]}" for value in values]
        elif len(values) == 2 and re.fullmatch(r"[^\W\d]{1,2}(/s)?|\w?(Hz|Sa/s)", values[1]):  # Sample interval,2,us
            values = [" ".join(values)] if re.search("[0-9]$", values[0]) else values
        self._values.setdefault(column_name(key), []).extend(values)

    def texts(self, *keys: str) -> list[str]:
        """The values of the first of these keys that the file has."""
        return next((self._values[key] for key in keys if self._values.get(key)), [])

    def number(self, unit: str, *keys: str) -> float | None:
        """In the base unit `unit`. A value in any other unit is passed over."""
        for text in (text for key in keys for text in self.texts(key)):
            text = re.sub(r"(?i)(Sa?|samples?)/s|sps", "Hz", re.sub(r"^\w+:\s*", "", tidy(text))).replace(",", ".")
            if match := re.fullmatch(rf"([+-]?{NUMBER}) ?([(\[]?[^\W\d]*[)\]]?)( \w+:.*)?", text):
                power, base = (scope_unit(match[2]) or (0, "")) if match[2] else (0, unit)
                if base == unit:
                    return scaled(match[1], power)
        return None


def columns_of(path: Path, block: Block) -> list[Column]:
    rows = [
        [unicodedata.normalize("NFKC", cells[at]) if at < len(cells) else "" for at in block.columns]
        for cells in block.head[-_HEADER_ROWS:]
    ]
    rows = _up_to_headings(path, rows, int(block.rows[0]))
    units = names = [""] * len(block.columns)
    if rows and _are_units(rows[-1]):
        units = rows.pop()
    if rows and rows[-1][-1] and not _are_settings(rows[-1]):
        names = rows[-1]
    return [_column(*parts) for parts in zip(names, units, block.values, strict=True)]


def _up_to_headings(path: Path, rows: list[list[str]], first_sample: int) -> list[list[str]]:
    """Without what stands between the headings and the samples, which would hide their units."""

    def are_headings(cells: list[str]) -> bool:
        axis = re.fullmatch(r"(time|t|index|sample)(_(in_)?(\w?s|sec\w*))?", column_name(tidy(cells[0])))
        return bool(axis) and len(cells) > 1 and all(cells) and not re.match("[0-9]+[:./-]", cells[1])

    at = next((at for at in reversed(range(len(rows))) if are_headings(rows[at])), None)
    if at is None or _are_settings(rows[at]):
        return rows
    end = at + 2 if at + 1 < len(rows) and _are_units(rows[at + 1]) else at + 1
    for cells in rows[end:]:
        if all(re.fullmatch(rf"[+-]?{NUMBER}", tidy(cell).replace(",", ".")) for cell in cells[1:]):
            what = f"{cells[0][:40]!r} is not a number" if cells[0] else "the time is missing"
            raise InputError(f"{path}, above row {first_sample}: {what}")
        if all(re.search(r"\w", cell) for cell in cells):
            return rows  # headings of another kind
    return rows[:end]


def _are_units(cells: list[str]) -> bool:
    def is_unit(cell: str) -> bool:
        return cell.lower() in ("", "sequence", "value") or cell[0] in "([" or (cell != "1" and bool(scope_unit(cell)))

    if not any(cells) or _are_settings(cells):
        return False
    return all(map(is_unit, cells)) or any(cell.startswith("(") for cell in cells)


def _are_settings(cells: list[str]) -> bool:
    """A setting's unit, as in `timebase=20(ns)`, is not that of the column under it."""
    if any(re.search(r"[^\W\d]\s*[:=]\s*[+-]?\.?[0-9]|[:=]$", cell) for cell in cells):
        return True
    key = column_name(cells[0])
    if re.search("(^|_)(units?|scale|div|base|offset|interval|rate)$", key) and len(cells) > 1:
        return True
    # Keysight heads its channels with a bare digit, and a user may call one 5V.
    number = r"[+-]?[0-9]*[.,]?[0-9]+"
    pattern = rf"{number}(e|$)" if _TIME.fullmatch(key) or _INDEX.fullmatch(key) else rf"{number}(e|$| ?\(?\w\w?\)?$)"
    return any(len(cell) > 1 and re.match(pattern, cell, re.IGNORECASE) for cell in cells)


def _column(name: str, unit: str, values: Samples) -> Column:
    name = re.sub(r"^(?=[0-9]$)", "CH", name.lstrip("#;% "))
    if unit.lower() == "sequence":
        name, unit = unit, ""
    elif match := _CHANNEL_IN_BRACKETS.fullmatch(name):
        name = match[1]
    elif not unit and (match := _SPICE.fullmatch(name)) and not _is_electrical(match[2]):
        return Column(name, values, (0, "V" if name[0] in "Vv" else "A"), simulated=True)
    elif not unit and (match := _UNIT_IN_HEADING.fullmatch(name)):
        written = match[2] or match[3] or match[4] or ""
        is_channel_letter = re.fullmatch("(?i)ch|chan|channel|kanal", match[1]) or written in ("1", "a")
        if match[2] or (scope_unit(written) and not is_channel_letter):
            name, unit = match[1] if scope_unit(written) else name, written
    elif not unit and scope_unit(name) and len(name) > 1:
        name, unit = "", name
    return Column(name, values, scope_unit(unit), "" if scope_unit(unit) else unit)


def _is_electrical(text: str) -> bool:
    """`V(mV)` and `I(A)` give a unit; `V(a)` and `V(out)` name a node."""
    return bool(re.fullmatch(r"[mMuUµμnk]?[VA]|m[va]|v|[Vv]olts?", text))


def kind_of(path: Path, columns: list[Column], at: int) -> Kind:
    column, first = columns[at], columns[0]
    name, values = column_name(column.name), column.values
    if column.unit:
        if column.unit[1] == "Hz" and column is first:
            raise InputError(f"{path}: the horizontal axis is in Hz, not time")
        return Kind.TIME if column.unit[1] == "s" else Kind.CHANNEL
    if len(columns) == 1 or len(values) < 2:
        return Kind.CHANNEL
    if column is not first:
        repeated = not name and values[0] < values[-1] and np.array_equal(values, first.values)
        timed = repeated or name.partition("_")[0] == "time"
    elif name.startswith("freq"):
        raise InputError(f"{path}: the horizontal axis is {column.name}, not time")
    elif not (timed := bool(_TIME.fullmatch(name))):
        steps = np.diff(values)
        if _INDEX.fullmatch(name) or np.mean(steps == 1) > 0.9:
            return Kind.INDEX
        timed = bool(np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 0.5)
    # Infiniium heads it "Time Tags (Channel 1)". Anything else after "time" would be a unit.
    if timed and "time_tags" not in name and (unknown := column.unknown_unit or name.partition("time_")[2]):
        raise InputError(f"{path}: the time column is in {unknown!r}; head it with s, ms, us, ns or ps")
    return Kind.TIME if timed else Kind.CHANNEL
