"""Reads an oscilloscope's CSV export by its structure: headings, units, metadata and the time axis."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from hil.analysis.numeric_csv import Block, read_block
from hil.analysis.samples import Samples
from hil.analysis.waveform import Waveform
from hil.errors import InputError
from hil.spec.reading import OVERLOAD
from hil.spec.tables import column_name, read_text
from hil.spec.units import NUMBER, parse_quantity, parse_unit, tidy

MAX_BYTES = 400_000_000
_WORDS = {"second": "s", "volt": "V", "amp": "A", "ampere": "A", "watt": "W", "S": "s", "mS": "ms", "uS": "us"}
_WORDS |= {"nS": "ns", "millisecond": "ms", "microsecond": "us", "nanosecond": "ns", "millivolt": "mV"}
_UNIT_IN_HEADING = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]]|(?:\bin |[_/ ])(\w+)|(?<=[0-9])(m?[VA]))")
_TIME = re.compile(r"(time|zeit|temps|tiempo|tempo|x_axis|t)(_.*)?")
_INDEX = re.compile(r"(sequence|samples?|index|points?|nr?|no)(_.*)?")
_INTERVAL_KEYS = ("increment", "sample_interval", "sampling_period", "tinc", "xinc")


@dataclass
class _Column:
    name: str
    values: Samples
    unit: tuple[int, str] | None  # the power of ten and the base unit
    unknown_unit: str = ""


def read_scope_file(path: Path, interval: float | None = None) -> list[Waveform]:
    """Every channel, in base units. `interval` is for files with no time axis, and overrides any other."""
    block = read_block(path, read_text(path, MAX_BYTES))
    facts = _metadata(block)
    columns = _columns(block)
    if (across := facts.get("horizontal_units", ["s"])[0]) and (_unit(across) or (0, "s"))[1] != "s":
        raise InputError(f"{path}: the horizontal axis is in {across}, not time")
    kinds = [_kind(path, columns, index) for index in range(len(columns))]
    stated = [unit for text in facts.get("vertical_units", []) for unit in re.sub(r"\w+:", " ", text).split()]
    sources = facts.get("source", []) if kinds.count("channel") == 1 else []
    # A channel goes by the nearest time column on its left, or else by the first in the file.
    time = columns[kinds.index("time")] if "time" in kinds else None
    index, waves = None, list[Waveform]()
    for column, kind in zip(columns, kinds, strict=True):
        if kind == "time":
            time = column
        elif kind == "index":
            index = column
        else:
            name = column.name or (sources[0] if sources else f"CH{len(waves) + 1}")
            name += f" ({len(waves) + 1})" * any(wave.name == name for wave in waves)
            power, unit = column.unit or (_unit(stated[len(waves)]) if len(waves) < len(stated) else None) or (0, "V")
            if re.fullmatch(r"\S+", column.unknown_unit) and column.unknown_unit.lower() != "value":
                unit = column.unknown_unit.strip("()[]")  # such as bar: a label, but not volts
            filled = np.flatnonzero(~np.isnan(column.values))  # a channel may start late or end early
            part = slice(int(filled[0]), int(filled[-1]) + 1)
            if len(filled) < 2:
                raise InputError(f"{path}: {name} has fewer than 2 samples")
            start, step = _time_base(path, block, part, time, index, facts, interval)
            samples = column.values[part] * 10.0**power if power else column.values[part]
            waves.append(Waveform(samples, step, start, name, unit, problem=_problem(samples, block.rows[part])))
    if not waves:
        raise InputError(f"{path}: there is a time axis but no channel")
    return waves


def pick_channel(waves: Sequence[Waveform], name: str) -> Waveform:
    """`CH2`, `Channel 2`, `C2` and `2` are the same channel."""

    def short(text: str) -> str:
        return re.sub(r"^(channel|chan|ch|kanal|c(?=[0-9]))_?", "", column_name(text))

    for spelling in (str, short):
        for wave in waves:
            if spelling(wave.name) == spelling(name):
                return wave
    raise InputError(f"no channel {name!r}; the file has {', '.join(wave.name for wave in waves)}")


def _unit(text: str) -> tuple[int, str] | None:
    text = tidy(text).strip("()[] ")
    try:
        return parse_unit(_WORDS.get(text) or _WORDS.get(text.lower().removesuffix("s"), text)) if text else None
    except InputError:
        return None


def _metadata(block: Block) -> dict[str, list[str]]:
    """Each key's values, whether written `key,value`, `key: value`, `key = value` or with the value underneath."""
    facts: dict[str, list[str]] = {}
    for above, below in pairwise(block.head):
        for key, value in zip(above, below, strict=False):
            if key.lower() in ("start", "increment"):
                facts[key.lower()] = [value]
    for cells in block.head + block.beside:
        for at, cell in enumerate(cells):
            if match := re.fullmatch(r"([^:=]+)[:=](.+)", cell):
                facts.setdefault(column_name(match[1]), []).append(match[2].strip())
            elif cell and (at == 0 or not cells[at - 1]):
                rest = [*cells[at + 1 :], ""]
                facts.setdefault(column_name(cell), []).extend(rest[: rest.index("")])
    return {key: values for key, values in facts.items() if values}


def _columns(block: Block) -> list[_Column]:
    rows = [[cells[at] if at < len(cells) else "" for at in block.columns] for cells in block.head[-2:]]
    units = names = [""] * len(block.columns)

    def is_unit(cell: str) -> bool:
        return cell.lower() in ("", "sequence", "value") or cell[0] in "([" or (cell != "1" and bool(_unit(cell)))

    if rows and any(rows[-1]) and (all(map(is_unit, rows[-1])) or any(c.startswith("(") for c in rows[-1])):
        units = rows.pop()
    # The row above may be metadata instead. Keysight heads its channels with a bare digit.
    if (
        rows
        and rows[-1][-1]
        and not any(len(cell) > 1 and re.match(r"[+-]?[0-9]*[.,]?[0-9]+(e|$)", cell, re.I) for cell in rows[-1])
    ):
        names = rows[-1]
    columns = []
    for name, unit, values in zip(names, units, block.values, strict=True):
        name = re.sub(r"^(?=[0-9]$)", "CH", name.lstrip("#;% "))
        if unit.lower() == "sequence":
            name, unit = unit, ""
        elif not unit and (match := _UNIT_IN_HEADING.fullmatch(name)):
            written = match[2] or match[3] or match[4] or ""
            if match[2] or (
                _unit(written) and not re.fullmatch("(?i)ch|chan|channel|kanal", match[1]) and written != "1"
            ):
                name, unit = match[1] if _unit(written) else name, written
        elif not unit and _unit(name) and len(name) > 1:
            name, unit = "", name
        columns.append(_Column(name, values, _unit(unit), "" if _unit(unit) else unit))
    return columns


def _kind(path: Path, columns: list[_Column], at: int) -> str:
    """Whether a column is the `time`, an `index` or a `channel`."""
    column, first = columns[at], columns[0]
    name, values = column_name(column.name), column.values
    if column.unit:
        if column.unit[1] == "Hz" and column is first:
            raise InputError(f"{path}: the horizontal axis is in Hz, not time")
        return "time" if column.unit[1] == "s" else "channel"
    if len(columns) == 1 or len(values) < 2:
        return "channel"
    if column is not first:
        repeated = not name and values[0] < values[-1] and np.array_equal(values, first.values)
        timed = repeated or name.partition("_")[0] == "time"
    elif not (timed := bool(_TIME.fullmatch(name))):
        steps = np.diff(values)
        if _INDEX.fullmatch(name) or np.mean(steps == 1) > 0.9:
            return "index"
        timed = bool(np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 0.5)
    # Infiniium heads it "Time Tags (Channel 1)". Anything else after "time" would be a unit.
    if timed and "time_tags" not in name and (unknown := column.unknown_unit or name.partition("time_")[2]):
        raise InputError(f"{path}: the time column is in {unknown!r}; head it with s, ms, us, ns or ps")
    return "time" if timed else "channel"


def _stated(facts: dict[str, list[str]], *keys: str) -> float | None:
    for key in keys:
        for text in facts.get(key, []):
            text = re.sub(r"Sa?/s", "Hz", re.sub(r"^\w+:\s*", "", text)).replace(",", ".")
            if match := re.match(rf"[+-]?{NUMBER}( ?[a-zµ]*(s|Hz)\b|$|(?= \w+:))", text, re.IGNORECASE):
                try:
                    return parse_quantity(match[0])[0]
                except InputError:
                    continue
    return None


def _time_base(
    path: Path,
    block: Block,
    part: slice,
    time: _Column | None,
    index: _Column | None,
    facts: dict[str, list[str]],
    interval: float | None,
) -> tuple[float, float]:
    """The time of a channel's first sample, and the interval."""
    if time and not interval:
        power = (time.unit or _unit(facts.get("horizontal_units", ["s"])[0]) or (0, "s"))[0]
        start, step = _even(path, time.values[part], block.rows[part], "time")
        return start * 10.0**power, step * 10.0**power
    rate = _stated(facts, "sample_rate", "sampling_rate")
    interval = interval or _stated(facts, *_INTERVAL_KEYS) or (1 / rate if rate else None)
    if not interval or interval < 0:
        raise InputError(f"{path}: the file has no time axis; give the time between samples, such as --interval 1us")
    first, stride = _even(path, index.values[part], block.rows[part], "index") if index else (part.start, 1.0)
    return (_stated(facts, "start", "t0", "xorg") or 0.0) + first * interval, stride * interval


def _even(path: Path, axis: Samples, rows: np.ndarray, name: str) -> tuple[float, float]:
    """The start and step of an axis, which must be evenly spaced apart from rounding."""
    if not (usable := np.abs(axis) < OVERLOAD).all():
        raise InputError(f"{path}, row {rows[usable.argmin()]}: the {name} is missing")
    steps = np.diff(axis)
    if steps.min() < 0 or not steps.any():
        raise InputError(
            f"{path}, row {rows[steps.argmin() + 1]}: the {name} does not advance; export one capture or segment a file"
        )
    step = float(axis[-1] - axis[0]) / len(steps)
    if max(steps.max() - step, step - steps.min()) <= step / 4:
        return float(axis[0]), step
    # Times printed with too few digits are a staircase about a straight line, with many uneven steps.
    centred = np.arange(len(axis)) - len(steps) / 2
    slope = float(centred @ axis / (centred @ centred))
    stray = np.abs(axis - axis.mean() - slope * centred).max()
    odd = np.abs(steps - step) > step / 4
    digit = 10.0 ** math.floor(math.log10(steps.max()) + 1e-6)
    if name == "time" and odd.sum() > max(len(steps) / 50, 2) and stray <= 0.6 * digit < np.ptp(axis) / 50:
        return float(axis.mean() + slope * centred[0]), slope
    row = rows[np.abs(steps - np.median(steps)).argmax() + 1]
    raise InputError(f"{path}, row {row}: the {name} is not evenly spaced; are rows missing or repeated?")


def _problem(samples: Samples, rows: np.ndarray) -> str | None:
    if (usable := np.abs(samples) < OVERLOAD).all():
        return None
    at = int(usable.argmin())
    return f"row {rows[at]} " + (
        "has no value" if math.isnan(samples[at]) else "is over range, so the trace is clipped"
    )
