"""A captured trace and its measurements. Each is a Reading with an expanded uncertainty."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Concatenate, ParamSpec

import numpy as np

from hil.analysis.crossings import crossings, error_between
from hil.analysis.samples import Level, Samples
from hil.analysis.settling import settling_time
from hil.analysis.shape import MIN_EDGE_STEPS, Estimate, NotShown, Shape, require_resolved
from hil.errors import InputError
from hil.spec.reading import OVERLOAD, Reading, Value, number
from hil.spec.units import combine, format_quantity

MAX_DUTY_ERROR = 0.25  # beyond it the reading says nothing

P = ParamSpec("P")
_OVERHANG = 0.02  # the share of a record by which a window may pass its ends


def _problem(trace: Waveform) -> str | None:
    usable = trace.shape.least > -OVERLOAD and trace.shape.most < OVERLOAD
    return trace.problem or (None if usable else "the trace holds an overload or a gap")


def _measurement(
    unit: Callable[[Waveform], str],
) -> Callable[[Callable[Concatenate[Waveform, P], Estimate]], Callable[Concatenate[Waveform, P], Reading]]:
    """Turns a method's estimate, or the reason that there is none, into a Reading."""

    def decorate(method: Callable[Concatenate[Waveform, P], Estimate]) -> Callable[Concatenate[Waveform, P], Reading]:
        @wraps(method)
        def measure(self: Waveform, /, *args: P.args, **kwargs: P.kwargs) -> Reading:
            given = [self, *args, *kwargs.values()]
            traces = [item for item in given if isinstance(item, Waveform)]
            for trace in traces:
                if problem := _problem(trace):
                    return Reading(math.nan, unit(self), problem=problem)
            for item in given:
                if isinstance(item, Reading) and not item.valid:
                    return Reading(math.nan, unit(self), 0.0, item.problem or "a setting is not valid", item.absent)
            try:
                if any(len(trace.samples) < 2 for trace in traces):
                    raise NotShown("the trace has fewer than 2 samples")
                value, uncertainty = method(self, *args, **kwargs)
            except NotShown as why:
                return Reading.missing(unit(self), str(why))
            return Reading(float(value), unit(self), float(uncertainty), confirmed=all(t.confirmed for t in traces))

        return measure

    return decorate


@dataclass(frozen=True, eq=False)
class Waveform:
    samples: Samples
    interval: float
    start: float = 0.0
    name: str = ""
    unit: str = "V"
    step: float = 0.0  # of the ADC; 0 infers it from the samples
    gain_error: float = 0.0  # a fraction
    offset_error: float = 0.0  # in `unit`
    time_error: float = 0.0  # a fraction
    bandwidth: float | None = None
    problem: str | None = None  # why no measurement can be trusted, such as clipping
    confirmed: bool = True
    skew_error: float = 0.0  # seconds by which this channel may be early or late against the trigger's

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", np.asarray(self.samples, dtype=np.float64))
        if self.samples.ndim != 1 or not 0 < self.interval < math.inf:
            raise InputError("a waveform needs one row of samples and an interval above zero")

    def times(self) -> Samples:
        return self.start + self.interval * np.arange(len(self.samples), dtype=np.float64)

    def between(self, t0: Value, t1: Value) -> Waveform:
        """The part from `t0` to `t1`, inclusive."""
        if problem := _problem(self):
            return replace(self, problem=problem)
        first, last = max(math.ceil(self._index(t0) - 1e-6), 0), max(math.floor(self._index(t1) + 1e-6), -1)
        part = self.samples[first : last + 1]
        spare = max(_OVERHANG * len(self.samples), 2)
        if len(part) and (self._index(t0) < -spare or self._index(t1) > len(self.samples) + spare):
            return replace(self, problem=f"the record does not cover the time from {t0} to {t1}")
        return replace(self, samples=part, start=self.start + first * self.interval, step=self.shape.step)

    @_measurement(lambda self: self.unit)
    def low(self) -> Estimate:
        """The level at which the lower half of the trace rests. On a flat trace, its mean."""
        return self._absolute(self.shape.flat or self.shape.state("low"))

    @_measurement(lambda self: self.unit)
    def high(self) -> Estimate:
        """The level at which the upper half of the trace rests. On a flat trace, its mean."""
        return self._absolute(self.shape.flat or self.shape.state("high"))

    @_measurement(lambda self: self.unit)
    def amplitude(self) -> Estimate:
        """From low to high. The peak stands in for a level at which the trace does not rest."""
        return self._difference(*self.shape.levels)

    @_measurement(lambda self: self.unit)
    def centre(self) -> Estimate:
        """Half-way up the amplitude. On a flat trace, its mean."""
        return self._absolute(self.shape.flat or self.shape.threshold(0.5))

    @_measurement(lambda self: self.unit)
    def mean(self) -> Estimate:
        return self._absolute(self.shape.mean)

    @_measurement(lambda self: self.unit)
    def minimum(self) -> Estimate:
        return self._absolute(self.shape.peaks[0])

    @_measurement(lambda self: self.unit)
    def maximum(self) -> Estimate:
        return self._absolute(self.shape.peaks[1])

    @_measurement(lambda self: self.unit)
    def ripple(self) -> Estimate:
        """Peak to peak, without the scope's own noise."""
        low, high = self.shape.peaks
        # Noise pushes both peaks outwards, so their errors add in full.
        return self._difference(Level(low.value, 0.0), Level(high.value, low.error + high.error))

    @_measurement(lambda self: self.unit)
    def at(self, t: Value) -> Estimate:
        index, y = self._index(t), self.samples
        if not -1e-6 <= index <= len(y) - 1 + 1e-6:
            raise NotShown(f"the trace does not reach {format_quantity(number(t, 's'), 's')}")
        left = min(int(index), len(y) - 2)
        rise = y[left + 1] - y[left]
        slip = min(index - left, left + 1 - index) + self.time_error * abs(number(t, "s")) / self.interval
        # A curve or a corner between the samples leaves the chord, by up to a quarter of the bend there.
        bends = np.abs(np.diff(y[max(left - 1, 0) : left + 3], 2))
        sag = float(bends.max()) * (index - left) * (left + 1 - index) if len(bends) else 0.0
        error = math.hypot(2 * self.shape.noise, rise * slip, sag)
        return self._absolute(Level(y[left] + rise * (index - left), error))

    @_measurement(lambda self: "s")
    def rise_time(self, low: float = 0.1, high: float = 0.9) -> Estimate:
        """The median of all whole rising edges, between two fractions of the amplitude."""
        return self._transition("rising", low, high)

    @_measurement(lambda self: "s")
    def fall_time(self, low: float = 0.1, high: float = 0.9) -> Estimate:
        return self._transition("falling", low, high)

    @_measurement(lambda self: combine(self.unit, "s", True))
    def slew(self, edge: str = "rising", low: float = 0.2, high: float = 0.8) -> Estimate:
        """The slope between two fractions of the amplitude, positive for either edge."""
        seconds, error = self._edge_time(edge, low, high)
        rate = (high - low) * self.shape.size / seconds
        return rate, rate * math.hypot(error / seconds, self.gain_error)

    @_measurement(lambda self: "Hz")
    def frequency(self) -> Estimate:
        """The mean over all whole periods, which must be about equal."""
        at, errors, _, drift = self.shape.periods
        periods = np.diff(at[::2])
        scatter = 2 * periods.std() * math.sqrt(len(periods)) if np.ptp(periods) > 4 * errors[::2].mean() else 0.0
        hertz = len(periods) / (at[-1] - at[0]) / self.interval
        error = math.hypot(error_between(errors[0], errors[-1], self.shape.blind), scatter, drift) / (at[-1] - at[0])
        return hertz, hertz * math.hypot(error, self.time_error)

    @_measurement(lambda self: "")
    def duty(self) -> Estimate:
        """The fraction of each whole period spent above the centre."""
        at, errors, first_rises, _ = self.shape.periods
        first = float((at[1::2] - at[:-1:2]).sum() / (at[-1] - at[0]))
        period = (at[-1] - at[0]) / (len(at) // 2)
        begins, ends = errors[::2].mean(), errors[1::2].mean()
        if math.hypot(begins, ends) / period > MAX_DUTY_ERROR:
            raise NotShown(f"{self.shape.name} lingers at its centre, so it is neither high nor low")
        return first if first_rises else 1 - first, error_between(begins, ends, self.shape.blind) / period

    @_measurement(lambda self: "")
    def overshoot(self) -> Estimate:
        """Above the high level, as a fraction of the amplitude; below the low one if the trace only falls."""
        shape = self.shape
        low, high = shape.state("low"), shape.state("high")
        shape.require_size(MIN_EDGE_STEPS, MIN_EDGE_STEPS)
        rises = len(shape.crossings(0.75).only("rising").at) > 0  # the ringing after a fall may pass the centre
        inner, outer = (high, shape.peaks[1]) if rises else (shape.peaks[0], low)
        share = max(outer.value - inner.value, 0.0) / shape.size
        error = math.hypot(inner.error, outer.error, shape.step / 2, share * low.error, share * high.error)
        return share, error / shape.size

    @_measurement(lambda self: "s")
    def crossing(self, level: Value | None = None, edge: str = "rising", after: Value | None = None) -> Estimate:
        """When the trace first crosses `level`, by default its centre."""
        time, error = self._first(level, edge, None if after is None else number(after, "s"))
        return time, math.hypot(error, time * self.time_error, self._scope_rise / 2, self.skew_error)

    @_measurement(lambda self: "s")
    def delay(
        self,
        reference: Waveform,
        edge: str = "rising",
        reference_edge: str = "rising",
        level: Value | None = None,
        reference_level: Value | None = None,
    ) -> Estimate:
        """From the reference's first crossing to this trace's next one."""
        cause, cause_error = reference._first(reference_level, reference_edge, None)
        # Two edges at one instant may be measured in either order, which must not cost a whole period.
        skew = 0.0 if reference.name == self.name else max(self.skew_error, reference.skew_error)
        time, error = self._first(level, edge, cause, slack=cause_error + skew)
        blind = min(self.shape.blind * self.interval, reference.shape.blind * reference.interval)
        edges = error_between(error, cause_error, blind)
        return time - cause, math.hypot(edges, (time - cause) * self.time_error, self._scope_rise / 2, skew)

    @_measurement(lambda self: "s")
    def settling(self, band: Value, since: Value = 0.0) -> Estimate:
        """From `since` until the trace stays within `band` of its final value, the mean of its last tenth."""
        limit, origin = number(band, self.unit), self._index(since)
        if limit <= 0:
            raise InputError(f"the settling band must be above zero, not {band}")
        time, error = settling_time(self.shape, origin, limit, self.gain_error)
        seconds = time * self.interval
        return seconds, math.hypot(error * self.interval, seconds * self.time_error, self._scope_rise, self.skew_error)

    @cached_property
    def shape(self) -> Shape:
        """What the measurements share. It is no part of the stable interface."""
        return Shape(self.samples, self.step, self.name, self.unit)

    @property
    def _scope_rise(self) -> float:
        return 0.35 / self.bandwidth if self.bandwidth else 0.0

    def _absolute(self, level: Level) -> Estimate:
        systematic = abs(level.value) * self.gain_error + self.offset_error
        return level.value, math.hypot(systematic, level.error, self.shape.step / 2)

    def _difference(self, low: Level, high: Level) -> Estimate:
        size = max(high.value - low.value, 0.0)
        return size, math.hypot(size * self.gain_error, low.error, high.error, self.shape.step / 2)

    def _index(self, t: Value) -> float:
        return (number(t, "s") - self.start) / self.interval

    def _first(self, level: Value | None, edge: str, after: float | None, slack: float = 0.0) -> Estimate:
        if edge not in ("rising", "falling", "either"):
            raise InputError(f"an edge is 'rising', 'falling' or 'either', not {edge!r}")
        shape = self.shape
        if level is None:
            found, (value, error, _) = shape.centre_crossings, shape.threshold(0.5)
        else:
            value, error = self._absolute(Level(number(level, self.unit), 0.0))
            found = crossings(self.samples, value, 3 * shape.noise, shape.doubt(error))
        require_resolved(found)
        found = found.only(edge)
        at = found.at
        index = 0 if after is None else int(at.searchsorted(self._index(after - slack) - 1e-6))
        if index == len(at):
            kind = "" if edge == "either" else f"{edge} "
            when = "" if after is None else f" after {format_quantity(after, 's', 4)}"
            through = format_quantity(value, self.unit, 4)
            raise NotShown(f"{shape.name} has no {kind}edge through {through}{when}")
        return self.start + at[index] * self.interval, found.errors(shape.doubt(error))[index] * self.interval

    def _transition(self, edge: str, low: float, high: float) -> Estimate:
        self.shape.state("low")
        self.shape.state("high")
        return self._edge_time(edge, low, high)

    def _edge_time(self, edge: str, low: float, high: float) -> Estimate:
        if edge not in ("rising", "falling"):
            raise InputError(f"an edge is 'rising' or 'falling', not {edge!r}")
        if not 0 < low < high < 1:
            raise InputError(f"thresholds are fractions with 0 < low < high < 1, not {low} and {high}")
        length, error = self.shape.edge_length(edge, low, high)
        seconds = length * self.interval
        # The scope's own rise adds in quadrature. It is not taken off, because its shape is not known.
        own = self._scope_rise * math.log((1 - low) * high / (1 - high) / low) / math.log(81)
        slowed = seconds - math.sqrt(max(seconds**2 - own**2, 0.0))
        return seconds, slowed + math.hypot(error * self.interval, seconds * self.time_error)
