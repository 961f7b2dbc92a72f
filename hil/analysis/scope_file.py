"""Reads an oscilloscope's or a simulator's export into waveforms, by its structure and not by its maker."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.analysis.isf import is_isf, read_isf
from hil.analysis.numeric_csv import Block, read_block
from hil.analysis.samples import Samples
from hil.analysis.scope_header import Column, Kind, Settings, Unit, columns_of, kind_of, scope_unit
from hil.analysis.time_axis import Axis, Spacing
from hil.analysis.waveform import Waveform
from hil.errors import InputError
from hil.spec.reading import OVERLOAD
from hil.spec.tables import column_name, read_bytes, read_text

MAX_BYTES = 400_000_000
_INTERVAL_KEYS = (
    *("increment", "x_increment", "xincr", "xinc", "tinc", "dt", "delta_t", "delta_x", "time_step"),
    *("sample_interval", "sampling_interval", "time_interval", "sample_period", "sampling_period"),
)
_SCREEN = 12  # divisions that an ADC's range spans, at the most
_OFFSET = 30  # divisions; in millivolts a single code is already 40


def read_scope_file(
    path: Path, interval: float | None = None, note: Callable[[str], object] = lambda text: None
) -> list[Waveform]:
    """Every channel, in base units. `note` is told of each guess and each change to the data.

    `interval` is for files with no time axis, and overrides any other.
    """
    if path.is_file() and is_isf(_opening(path)):  # a pipe can be read only once
        return read_isf(path, read_bytes(path, MAX_BYTES), interval)
    block = read_block(path, read_text(path, MAX_BYTES))
    return _Export(path, block, Settings(block), interval, note).waveforms()


def _opening(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(64)
    except OSError:
        return b""  # reading the whole file reports it


def pick_channel(waves: Sequence[Waveform], name: str) -> Waveform:
    """`CH2`, `Channel 2`, `C2` and `2` are the same channel, and they find `CH2_Voltage` too."""

    def short(text: str) -> str:
        return re.sub(r"^(channel|chan|ch|kanal|c(?=[0-9]))_?", "", column_name(text))

    for spelling in (str, short):
        for wave in waves:
            if spelling(wave.name) == spelling(name):
                return wave
    within = re.compile(rf"(^|_)(channel|chan|ch|kanal|c|v)_?{re.escape(short(name))}(_|$)")
    found = [wave for wave in waves if within.search(column_name(wave.name))]
    if len(found) != 1:
        raise InputError(f"no channel {name!r}; the file has {', '.join(wave.name for wave in waves)}")
    return found[0]


@dataclass
class _Export:
    path: Path
    block: Block
    settings: Settings
    interval: float | None
    note: Callable[[str], object]

    def waveforms(self) -> list[Waveform]:
        if self._time_unit[1] != "s":
            raise InputError(f"{self.path}: the horizontal axis is in {self._time_unit[1]}, not time")
        columns = columns_of(self.path, self.block)
        kinds = [kind_of(self.path, columns, at) for at in range(len(columns))]
        if Kind.CHANNEL not in kinds:
            raise InputError(f"{self.path}: there is a time axis but no channel")
        sources = self.settings.texts("source") if kinds.count(Kind.CHANNEL) == 1 else []
        # A channel goes by the nearest time column on its left, or else by the first in the file.
        time = columns[kinds.index(Kind.TIME)] if Kind.TIME in kinds else None
        index, waves = None, list[Waveform]()
        for column, kind in zip(columns, kinds, strict=True):
            if kind is Kind.TIME:
                time = column
            elif kind is Kind.INDEX:
                index = column
            else:
                name = column.name or (sources[0] if sources else f"CH{len(waves) + 1}")
                if any(wave.name == name for wave in waves):
                    name += f" ({len(waves) + 1})"
                waves.append(self._waveform(name, column, self._unit(column, len(waves)), time, index))
        return waves

    @property
    def _time_unit(self) -> Unit:
        stated = self.settings.texts("horizontal_units", "horizontal_unit", "x_units", "x_unit", "time_unit")
        return (scope_unit(stated[0]) if stated else None) or (0, "s")

    def _unit(self, column: Column, place: int) -> Unit:
        if column.unit:
            return column.unit
        if re.fullmatch(r"\S+", column.unknown_unit) and column.unknown_unit.lower() != "value":
            return 0, column.unknown_unit.strip("()[]")  # such as bar: a label, but not volts
        texts = self.settings.texts("vertical_units", "vertical_unit", "y_units", "y_unit", "units", "unit")
        stated = [scope_unit(word) for text in texts for word in re.sub(r"\w+:", " ", text).split()]
        stated = [unit for unit in stated if not unit or unit[1] != "s"]
        if len(stated) == 1 and not re.search(":", texts[0]):
            place = 0  # one unit for all channels
        if place < len(stated) and (unit := stated[place]):
            return unit
        if self.settings.texts("voltbase"):
            return self._hantek_unit(column.values)
        return 0, "V"

    def _hantek_unit(self, values: Samples) -> Unit:
        """Some models write volts and some millivolts, and none says which. Only one reading fits the screen."""
        microvolts = re.match(r"[0-9]+", self.settings.texts("voltbase")[0])  # whatever unit follows it
        division = float(microvolts[0]) * 1e-6 if microvolts else 0.0
        span, peak = np.nanmax(values) - np.nanmin(values), np.nanmax(np.abs(values))
        if span <= _SCREEN * division and peak <= _OFFSET * division:
            return 0, "V"
        if _OFFSET * division < span <= 1000 * _SCREEN * division:
            self.note(f"the values are taken as mV, since as volts they would not fit {division:g} V a division")
            return -3, "V"
        raise InputError(
            f"{self.path}: the values could be in V or mV; put a heading such as 'Time (s),CH1 (mV)' above"
        )

    def _waveform(self, name: str, column: Column, unit: Unit, time: Column | None, index: Column | None) -> Waveform:
        filled = np.flatnonzero(~np.isnan(column.values))  # a channel may start late or end early
        if len(filled) < 2:
            raise InputError(f"{self.path}: {name} has fewer than 2 samples")
        part = slice(int(filled[0]), int(filled[-1]) + 1)
        samples = column.values[part] * 10.0 ** unit[0] if unit[0] else column.values[part]
        rows = self.block.rows[part]
        problem = _problem(samples, rows)
        if time and not self.interval:
            axis = Axis(self.path, "time", time.values[part], rows)
            axis, samples = self._forwards(axis, samples, numbered=index is not None)
            spacing = axis.spacing()
            if not spacing:
                if not column.simulated and not axis.has_variable_step():
                    raise axis.uneven()
                self.note("the time step varies, so the points are joined by straight lines and sampled evenly")
                spacing, samples = axis.resample(
                    np.nan_to_num(samples, posinf=0) if problem else samples, column.simulated
                )
            start, step = (value * 10.0 ** (time.unit or self._time_unit)[0] for value in spacing)
        else:
            start, step = self._stated_spacing(
                Axis(self.path, "index", index.values[part], rows) if index else None, part
            )
        return Waveform(samples, step, start, name, unit[1], problem=problem)

    def _forwards(self, axis: Axis, samples: Samples, numbered: bool) -> tuple[Axis, Samples]:
        if not (np.diff(axis.values) < 0).all():
            return axis, samples
        if numbered:
            self.note("the time counts down while the samples count up, so the rows are taken in their order")
            return axis._replace(values=-axis.values), samples
        self.note("the time runs backwards, so the rows are taken from last to first")
        return axis._replace(values=axis.values[::-1], rows=axis.rows[::-1]), samples[::-1]

    def _stated_spacing(self, index: Axis | None, part: slice) -> Spacing:
        rate = self.settings.number("Hz", "sample_rate", "sampling_rate", "samplerate", "sampling_frequency")
        interval = self.interval or self.settings.number("s", *_INTERVAL_KEYS) or (1 / rate if rate else None)
        if not interval or interval < 0:
            raise InputError(
                f"{self.path}: the file has no time axis; give the time between samples, such as --interval 1us"
            )
        counted = Spacing(part.start, 1.0)
        if index:
            if not (spacing := index.spacing()):
                raise index.uneven()
            counted = spacing
        start = self.settings.number("s", "start", "t0", "xorg") or 0.0
        return Spacing(start + counted.start * interval, counted.step * interval)


def _problem(samples: Samples, rows: np.ndarray) -> str | None:
    if (usable := np.abs(samples) < OVERLOAD).all():
        return None
    at = int(usable.argmin())
    return f"row {rows[at]} " + (
        "has no value" if math.isnan(samples[at]) else "is over range, so the trace is clipped"
    )
