"""What the samples of one trace show, each thing worked out once: noise, levels, edges and periods."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hil.analysis import samples as estimate
from hil.analysis.crossings import SAMPLING, Crossings, Times, crossings, is_regular
from hil.analysis.levels import state_levels
from hil.analysis.samples import Level, Samples
from hil.spec.units import format_quantity

MIN_EDGE_INTERVALS = 2  # a perfect step that one sample happens to catch half-way already measures 1.6
MIN_EDGE_STEPS = 16  # with fewer ADC steps, 10 % of the amplitude cannot be told from the state beside it
MIN_SWING = 6  # times the noise; with less, the noise itself crosses the centre
MAX_UNSTEADY = 0.1  # of the amplitude; a state that is less certain reaches past the 10 % threshold
MIN_PERIOD = 3  # samples; nearer to the Nyquist rate, whole cycles slip through between them

Estimate = tuple[float, float]  # a value and its uncertainty


class NotShown(Exception):
    """The trace is valid but lacks the feature."""


class Periods(NamedTuple):
    """The centre crossings that make whole periods, in samples."""

    at: Times
    errors: Times
    first_rises: bool
    drift: float  # how far the edges have slid, because the centre lies ever higher or lower on the swing


def require_resolved(found: Crossings) -> None:
    if len(found.at) >= 3 and float(np.median(np.diff(found.at[::2]))) < MIN_PERIOD:
        raise NotShown(f"a period takes under {MIN_PERIOD} samples; sample faster")


class Shape:
    """Times are in samples, and errors are those of noise, quantisation and sampling alone."""

    def __init__(self, y: Samples, step: float, name: str, unit: str) -> None:
        self.y, self.name, self.unit = y, name or "the trace", unit
        self.least, self.most = (float(y.min()), float(y.max())) if len(y) else (0.0, 0.0)
        self._stated_step = step
        self._found: dict[float, Crossings] = {}

    @cached_property
    def step(self) -> float:
        return self._stated_step or estimate.adc_step(self.y)

    @cached_property
    def noise(self) -> float:
        return estimate.noise(self.y, self.step)

    @property
    def scope_noise(self) -> float:
        """What may be averaged away. Anything larger could be a signal that is too fast for the sample rate."""
        if self.step:
            return min(self.noise, 2 * self.step)
        return self.noise if self.noise < (self.most - self.least) / 4 else 0.0

    @cached_property
    def mean(self) -> Level:
        return Level(float(self.y.mean()), 2 * self.noise / math.sqrt(len(self.y)))

    @cached_property
    def peaks(self) -> tuple[Level, Level]:
        return estimate.peaks(self.y, self.least, self.most, self.noise, self.scope_noise)

    @cached_property
    def flat(self) -> Level | None:
        return estimate.flat_level(self.y, self.least, self.most, self.noise, self.step)

    @cached_property
    def levels(self) -> tuple[Level, Level]:
        if self.flat:
            raise NotShown(f"{self.name} is flat")
        return state_levels(self.y, self.least, self.most, self.peaks, self.noise, self.step)

    @property
    def size(self) -> float:
        return self.levels[1].value - self.levels[0].value

    def state(self, which: str) -> Level:
        level = self.levels[0] if which == "low" else self.levels[1]
        if level.rests:
            return level
        why = f"{self.name} does not rest at a {which} level; its tip is {format_quantity(level.value, self.unit, 4)}"
        if level.error > max(0.02 * self.size, self.noise * estimate.noise_peak(len(self.y))):
            why += "; sample faster to see its shape"
        raise NotShown(why)

    def threshold(self, fraction: float) -> Level:
        low, high = self.levels
        error = math.hypot((1 - fraction) * low.error, fraction * high.error)
        return Level(low.value + fraction * self.size, error)

    def require_size(self, steps: float, sigmas: float) -> None:
        if self.size < steps * self.step:
            raise NotShown(f"the edge spans only {self.size / self.step:.0f} ADC steps; use a finer vertical scale")
        if self.size < sigmas * self.noise:
            raise NotShown(f"the edge is only {self.size / self.noise:.0f} times the noise")

    def doubt(self, error: float) -> float:
        """How far one sample may lie from a level with this error, and still be at it."""
        return math.hypot(2 * self.noise, error)

    def crossings(self, fraction: float) -> Crossings:
        """Of a fraction of the amplitude."""
        if fraction not in self._found:
            self._found[fraction] = self._cross(fraction, from_start=False)
        return self._found[fraction]

    @cached_property
    def centre_crossings(self) -> Crossings:
        """With one that the record catches only just."""
        if abs(self.y[0] - self.threshold(0.5).value) > self._hysteresis(0.5):
            return self.crossings(0.5)
        return self._cross(0.5, from_start=True)

    def _cross(self, fraction: float, from_start: bool) -> Crossings:
        self.require_size(2.5, MIN_SWING)
        level = self.threshold(fraction)
        return crossings(self.y, level.value, self._hysteresis(fraction), self.doubt(level.error), from_start)

    def _hysteresis(self, fraction: float) -> float:
        room = min(fraction, 1 - fraction) * self.size
        return min(max(3 * self.noise, 0.3 * room), 0.6 * room)

    @cached_property
    def blind(self) -> float:
        """One sample if an edge takes under two, so that interpolation cannot place it. Else zero."""
        steps = np.diff(self.y)
        largest = max(steps.max(initial=0.0), -steps.min(initial=0.0))
        return 1.0 if largest > (self.most - self.least) / 2 else 0.0

    @cached_property
    def periods(self) -> Periods:
        found = self.crossings(0.5)
        if len(found.at) < 3:
            raise NotShown("the trace holds no whole period")
        errors = found.errors(self.doubt(self.threshold(0.5).error))
        # One edge keeps time where the other is modulated, or drifts in from a baseline.
        firsts = [first for first in (0, 1) if len(found.at) >= first + 3 and is_regular(found.at[first::2])]
        firsts = [first for first in firsts if errors[first::2].mean() <= 3 * errors[1 - first :: 2].mean()] or firsts
        require_resolved(found)
        if not firsts:
            raise NotShown(f"{self.name} is not periodic: its edges come at uneven times")
        count = (len(found.at) - firsts[0] - 1) // 2
        whole = slice(firsts[0], firsts[0] + 2 * count + 1)
        at = found.at[whole]
        # One period proves nothing if there was room for the next and it did not come.
        if count == 1 and max(found.at[0], len(self.y) - found.at[-1]) > 1.5 * (at[-1] - at[0]):
            raise NotShown(f"{self.name} is not periodic: its one period does not repeat")
        widths = np.diff(found.at)[::2]
        drift = abs(widths[-1] - widths[0]) / 2 if len(firsts) == 2 else 0.0
        return Periods(at, errors[whole], bool(found.slowness[firsts[0]] > 0), drift)

    def edge_length(self, edge: str, low: float, high: float) -> Estimate:
        """The median of all whole edges, between two fractions of the amplitude."""
        self.require_size(MIN_EDGE_STEPS, MIN_EDGE_STEPS)
        fractions = (low, high) if edge == "rising" else (high, low)
        if any(level.rests and level.error > MAX_UNSTEADY * self.size for level in self.levels):
            raise NotShown(f"{self.name} has more than two levels, so its edges have no clear ends")
        leave, arrive = (self.crossings(fraction).only(edge) for fraction in fractions)
        # Each arrival belongs to the last departure before it. Further arrivals for that one are ringing.
        departure = leave.at.searchsorted(arrive.at) - 1
        whole = departure > np.concatenate(([-1], departure[:-1]))
        leave, arrive = leave.pick(departure[whole]), arrive.pick(whole)
        if not len(arrive.at):
            raise NotShown(f"{self.name} has no whole {edge} edge")
        length = float(np.median(arrive.at - leave.at))
        if length < MIN_EDGE_INTERVALS:
            raise NotShown(f"the edge takes under {MIN_EDGE_INTERVALS} sample intervals; sample faster")
        centre = self.crossings(0.5).at
        if len(centre) >= 5 and length > float(np.median(np.diff(centre[::2]))):
            raise NotShown("the samples miss most of the peaks; sample faster")
        blur = math.hypot(2 * self.noise / math.sqrt(len(arrive.at)), self.step / 4)
        errors = [SAMPLING]
        for end, fraction in zip((leave, arrive), fractions, strict=True):
            errors.append(float(end.slowness.mean()) * math.hypot(blur, self.threshold(fraction).error))
            errors.append(float(np.median(end.ledge)) / 2)
            # Noise that passes the hysteresis cuts every edge short, most where it flattens out towards a state.
            errors.append(max(3 * self.noise - self._hysteresis(fraction), 0.0) * 2 * length / self.size)
        return length, math.hypot(*errors)
