"""A captured trace and its measurements. Each is a Reading with an expanded uncertainty."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from typing import Concatenate, ParamSpec

import numpy as np

from hil.analysis import samples as estimate
from hil.analysis.samples import Crossings, Level, Samples
from hil.errors import InputError
from hil.spec.reading import OVERLOAD, Reading, Value, number
from hil.spec.units import combine, format_quantity

MIN_EDGE_INTERVALS = 2  # a perfect step that one sample happens to catch half-way already measures 1.6
MIN_EDGE_STEPS = 16  # with fewer ADC steps, 10 % of the amplitude cannot be told from the state beside it

P = ParamSpec("P")
Estimate = tuple[float, float]  # a value and its uncertainty


class _NotShown(Exception):
    """The trace is valid but lacks the feature."""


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
                if trace._problem:  # noqa: SLF001
                    return Reading(math.nan, unit(self), problem=trace._problem)  # noqa: SLF001
            for item in given:
                if isinstance(item, Reading) and not item.valid:
                    return Reading(math.nan, unit(self), 0.0, item.problem or "a setting is not valid", item.absent)
            try:
                if any(len(trace.samples) < 2 for trace in traces):
                    raise _NotShown("the trace has fewer than 2 samples")
                value, uncertainty = method(self, *args, **kwargs)
            except _NotShown as why:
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", np.asarray(self.samples, dtype=np.float64))
        if self.samples.ndim != 1 or not 0 < self.interval < math.inf:
            raise InputError("a waveform needs one row of samples and an interval above zero")

    def times(self) -> Samples:
        return self.start + self.interval * np.arange(len(self.samples), dtype=np.float64)

    def between(self, t0: Value, t1: Value) -> Waveform:
        """The part from `t0` to `t1`, inclusive."""
        if self._problem:
            return replace(self, problem=self._problem)
        first, last = max(math.ceil(self._index(t0) - 1e-6), 0), max(math.floor(self._index(t1) + 1e-6), -1)
        part = self.samples[first : last + 1]
        return replace(self, samples=part, start=self.start + first * self.interval, step=self._step)

    @_measurement(lambda self: self.unit)
    def low(self) -> Estimate:
        """The level at which the lower half of the trace rests. On a flat trace, its mean."""
        return self._absolute(self._state("low") if self._levels else self._mean)

    @_measurement(lambda self: self.unit)
    def high(self) -> Estimate:
        """The level at which the upper half of the trace rests. On a flat trace, its mean."""
        return self._absolute(self._state("high") if self._levels else self._mean)

    @_measurement(lambda self: self.unit)
    def amplitude(self) -> Estimate:
        """From low to high. The peak stands in for a level at which the trace does not rest."""
        return self._difference(*self._two_levels())

    @_measurement(lambda self: self.unit)
    def centre(self) -> Estimate:
        """Half-way up the amplitude. On a flat trace, its mean."""
        return self._absolute(self._threshold(0.5) if self._levels else self._mean)

    @_measurement(lambda self: self.unit)
    def mean(self) -> Estimate:
        return self._absolute(self._mean)

    @_measurement(lambda self: self.unit)
    def minimum(self) -> Estimate:
        return self._absolute(self._peaks[0])

    @_measurement(lambda self: self.unit)
    def maximum(self) -> Estimate:
        return self._absolute(self._peaks[1])

    @_measurement(lambda self: self.unit)
    def ripple(self) -> Estimate:
        """Peak to peak, without the scope's own noise."""
        low, high = self._peaks
        # Noise pushes both peaks outwards, so their errors add in full.
        return self._difference(Level(low.value, 0.0), Level(high.value, low.error + high.error))

    @_measurement(lambda self: self.unit)
    def at(self, t: Value) -> Estimate:
        index, y = self._index(t), self.samples
        if not -1e-6 <= index <= len(y) - 1 + 1e-6:
            raise _NotShown(f"the trace does not reach {format_quantity(number(t, 's'), 's')}")
        left = min(int(index), len(y) - 2)
        rise = y[left + 1] - y[left]
        slip = min(index - left, left + 1 - index) + self.time_error * abs(number(t, "s")) / self.interval
        return self._absolute(Level(y[left] + rise * (index - left), math.hypot(2 * self._noise, rise * slip)))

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
        bottom, top = self._two_levels()
        rate = (high - low) * (top.value - bottom.value) / seconds
        return rate, rate * math.hypot(error / seconds, self.gain_error)

    @_measurement(lambda self: "Hz")
    def frequency(self) -> Estimate:
        """The mean over all whole periods."""
        at, errors = self._periods
        periods = np.diff(at[::2])
        scatter = 2 * periods.std() * math.sqrt(len(periods)) if np.ptp(periods) > 4 * errors[::2].mean() else 0.0
        hertz = len(periods) / (at[-1] - at[0]) / self.interval
        return hertz, hertz * math.hypot(math.hypot(errors[0], errors[-1], scatter) / (at[-1] - at[0]), self.time_error)

    @_measurement(lambda self: "")
    def duty(self) -> Estimate:
        """The fraction of each whole period spent above the centre."""
        at, errors = self._periods
        first = float((at[1::2] - at[:-1:2]).sum() / (at[-1] - at[0]))
        period = (at[-1] - at[0]) / (len(at) // 2)
        return first if self._centre_crossings.slowness[0] > 0 else 1 - first, math.hypot(*errors[:2]) / period

    @_measurement(lambda self: "")
    def overshoot(self) -> Estimate:
        """Above the high level, as a fraction of the amplitude; below the low one if the trace only falls."""
        low, high = self._state("low"), self._state("high")
        self._require_steps()
        rises = len(self._centre_crossings.only("rising").at) > 0
        inner, outer = (high, self._peaks[1]) if rises else (self._peaks[0], low)
        size = high.value - low.value
        return max(outer.value - inner.value, 0.0) / size, math.hypot(inner.error, outer.error, self._step / 2) / size

    @_measurement(lambda self: "s")
    def crossing(self, level: Value | None = None, edge: str = "rising", after: Value | None = None) -> Estimate:
        """When the trace first crosses `level`, by default its centre."""
        time, error = self._first(level, edge, None if after is None else number(after, "s"))
        return time, math.hypot(error, time * self.time_error, self._scope_rise / 2)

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
        time, error = self._first(level, edge, cause)
        return time - cause, math.hypot(error, cause_error, (time - cause) * self.time_error, self._scope_rise / 2)

    @_measurement(lambda self: "s")
    def settling(self, band: Value, since: Value = 0.0) -> Estimate:
        """From `since` until the trace stays within `band` of its final value, the mean of its last tenth."""
        limit, origin = number(band, self.unit), self._index(since)
        if limit <= 0:
            raise InputError(f"the settling band must be above zero, not {band}")
        first = max(math.ceil(origin - 1e-6), 0)
        y = self.samples[first:]
        if len(y) < 20:
            raise _NotShown("too few samples to see the trace settle")
        # Average just enough samples for the noise to stay well inside the band.
        fuzz = self._scope_noise * estimate.noise_peak(len(y))
        width = max(math.ceil((2 * fuzz / limit) ** 2), 1)
        if width > len(y) // 20 or limit < self._step / 2:
            raise _NotShown(f"a band of {format_quantity(limit, self.unit)} is lost in the noise")
        if width > 1:
            first += len(y) % width
            y = y[len(y) % width :].reshape(-1, width).mean(axis=1)
        tenth = len(y) // 10
        final = y[-tenth:].mean()
        drift = abs(final - y[-2 * tenth : -tenth].mean())
        away = y - final
        np.abs(away, out=away)

        def settled(within: float) -> float:
            outside = away[::-1] > within
            back = int(outside.argmax())
            return first + (len(y) - back) * width - 0.5 - origin if outside[back] else 0.0

        if drift > limit / 2 or away[-tenth:].max() > limit:
            raise _NotShown("the trace has not settled by its end")
        doubt = math.hypot(fuzz / math.sqrt(width) * 0.75, drift, limit * self.gain_error)
        time = settled(limit)
        error = max(settled(limit - doubt) - time, time - settled(limit + doubt)) + width / 2
        seconds = time * self.interval
        return seconds, math.hypot(error * self.interval, seconds * self.time_error, self._scope_rise)

    @cached_property
    def _range(self) -> tuple[float, float]:
        return (float(self.samples.min()), float(self.samples.max())) if len(self.samples) else (0.0, 0.0)

    @cached_property
    def _problem(self) -> str | None:
        usable = self._range[0] > -OVERLOAD and self._range[1] < OVERLOAD
        return self.problem or (None if usable else "the trace holds an overload or a gap")

    @cached_property
    def _step(self) -> float:
        return self.step or estimate.adc_step(self.samples)

    @cached_property
    def _noise(self) -> float:
        return estimate.noise(self.samples, self._step)

    @property
    def _scope_noise(self) -> float:
        """What may be averaged away. Anything larger could be a signal that is too fast for the sample rate."""
        if self._step:
            return min(self._noise, 2 * self._step)
        return self._noise if self._noise < (self._range[1] - self._range[0]) / 4 else 0.0

    @property
    def _scope_rise(self) -> float:
        return 0.35 / self.bandwidth if self.bandwidth else 0.0

    @cached_property
    def _mean(self) -> Level:
        return Level(float(self.samples.mean()), 2 * self._noise / math.sqrt(len(self.samples)))

    @cached_property
    def _peaks(self) -> tuple[Level, Level]:
        return estimate.peaks(self.samples, *self._range, self._scope_noise)

    @cached_property
    def _levels(self) -> tuple[Level, Level] | None:
        return estimate.state_levels(self.samples, *self._range, self._noise, self._step)

    def _two_levels(self) -> tuple[Level, Level]:
        if not self._levels:
            raise _NotShown(f"{self.name or 'the trace'} is flat")
        return self._levels

    def _state(self, which: str) -> Level:
        level = self._two_levels()[which == "high"]
        if not level.rests:
            raise _NotShown(f"{self.name or 'the trace'} does not rest at a {which} level")
        return level

    def _threshold(self, fraction: float) -> Level:
        low, high = self._two_levels()
        error = math.hypot((1 - fraction) * low.error, fraction * high.error)
        return Level(low.value + fraction * (high.value - low.value), error)

    def _absolute(self, level: Level) -> Estimate:
        systematic = abs(level.value) * self.gain_error + self.offset_error
        return level.value, math.hypot(systematic, level.error, self._step / 2)

    def _difference(self, low: Level, high: Level) -> Estimate:
        size = max(high.value - low.value, 0.0)
        return size, math.hypot(size * self.gain_error, low.error, high.error, self._step / 2)

    def _index(self, t: Value) -> float:
        return (number(t, "s") - self.start) / self.interval

    def _require_steps(self) -> None:
        low, high = self._two_levels()
        size = high.value - low.value
        if size < MIN_EDGE_STEPS * self._step:
            raise _NotShown(f"the edge spans only {size / self._step:.0f} ADC steps; use a finer vertical scale")
        if size < MIN_EDGE_STEPS * self._noise:
            raise _NotShown(f"the edge is only {size / self._noise:.0f} times the noise")

    @cached_property
    def _found(self) -> dict[float, Crossings]:
        return {}

    def _crossings(self, fraction: float) -> Crossings:
        if fraction not in self._found:
            low, high = self._two_levels()
            size, room = high.value - low.value, min(fraction, 1 - fraction)
            hysteresis = min(max(3 * self._noise, 0.3 * room * size), 0.6 * room * size)
            self._found[fraction] = estimate.crossings(self.samples, low.value + fraction * size, hysteresis)
        return self._found[fraction]

    @property
    def _centre_crossings(self) -> Crossings:
        return self._crossings(0.5)

    @cached_property
    def _periods(self) -> tuple[Samples, Samples]:
        """The centre crossings that make whole periods, and their uncertainties, in samples."""
        at, slowness = self._centre_crossings
        if len(at) < 3:
            raise _NotShown("the trace holds no whole period")
        count = len(at) if len(at) % 2 else len(at) - 1
        return at[:count], np.hypot(0.5, slowness[:count] * math.hypot(2 * self._noise, self._threshold(0.5).error))

    def _first(self, level: Value | None, edge: str, after: float | None) -> Estimate:
        if edge not in ("rising", "falling", "either"):
            raise InputError(f"an edge is 'rising', 'falling' or 'either', not {edge!r}")
        if level is None:
            found, (value, doubt, _) = self._centre_crossings, self._threshold(0.5)
        else:
            value, doubt = self._absolute(Level(number(level, self.unit), 0.0))
            found = estimate.crossings(self.samples, value, 3 * self._scope_noise)
        at, slowness = found.only(edge)
        index = 0 if after is None else int(at.searchsorted(self._index(after) - 1e-6))
        if index == len(at):
            kind = "" if edge == "either" else f"{edge} "
            when = "" if after is None else f" after {format_quantity(after, 's', 4)}"
            through = format_quantity(value, self.unit, 4)
            raise _NotShown(f"{self.name or 'the trace'} has no {kind}edge through {through}{when}")
        error = math.hypot(0.5, slowness[index] * math.hypot(2 * self._noise, doubt))
        return self.start + at[index] * self.interval, error * self.interval

    def _transition(self, edge: str, low: float, high: float) -> Estimate:
        self._state("low"), self._state("high")
        return self._edge_time(edge, low, high)

    def _edge_time(self, edge: str, low: float, high: float) -> Estimate:
        if edge not in ("rising", "falling"):
            raise InputError(f"an edge is 'rising' or 'falling', not {edge!r}")
        if not 0 < low < high < 1:
            raise InputError(f"thresholds are fractions with 0 < low < high < 1, not {low} and {high}")
        self._require_steps()
        fractions = (low, high) if edge == "rising" else (high, low)
        leave, arrive = (self._crossings(fraction).only(edge) for fraction in fractions)
        # Each arrival belongs to the last departure before it. Further arrivals for that one are ringing.
        departure = leave.at.searchsorted(arrive.at) - 1
        whole = departure > np.concatenate(([-1], departure[:-1]))
        departure = departure[whole]
        count = len(departure)
        if not count:
            raise _NotShown(f"{self.name or 'the trace'} has no whole {edge} edge")
        lengths = np.sort(arrive.at[whole] - leave.at[departure])
        length = float(lengths[count // 2] + lengths[(count - 1) // 2]) / 2
        if length < MIN_EDGE_INTERVALS:
            raise _NotShown(f"the edge takes under {MIN_EDGE_INTERVALS} sample intervals; sample faster")
        blur = math.hypot(2 * self._noise / math.sqrt(count), self._step / 4)
        errors = (
            float(slowness.sum()) / count * math.hypot(blur, self._threshold(f).error)
            for slowness, f in zip((leave.slowness[departure], arrive.slowness[whole]), fractions, strict=True)
        )
        seconds = length * self.interval
        # The scope's own rise adds in quadrature. It is not taken off, because its shape is not known.
        own = self._scope_rise * math.log((1 - low) * high / (1 - high) / low) / math.log(81)
        slowed = seconds - math.sqrt(max(seconds**2 - own**2, 0.0))
        return seconds, slowed + math.hypot(math.hypot(0.5, *errors) * self.interval, seconds * self.time_error)
