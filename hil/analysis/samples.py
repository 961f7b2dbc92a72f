"""Estimates from a bare array of samples: ADC step, noise, state levels, peaks and threshold crossings."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.floating[Any]]
_BINS = 256
_CHUNK = 1 << 16  # work in pieces that stay in the processor's cache


def _excerpt(y: Samples) -> Samples:
    """Rows of consecutive samples from all over the trace: enough for statistics, whatever its length."""
    if len(y) <= _CHUNK:
        return y[None]
    return y[: len(y) // 64 * 64].reshape(64, -1)[:, : _CHUNK // 64]


def adc_step(y: Samples) -> float:
    """The spacing of the values, or 0 if they do not look quantised. Quantised data rests on many values."""
    rows = _excerpt(y)
    held = np.unique(rows[:, 1:][rows[:, 1:] == rows[:, :-1]])
    return float(np.diff(np.unique(rows)).min()) if len(held) >= 3 else 0.0


def noise(y: Samples, step: float) -> float:
    """The RMS noise. Second differences cancel the signal, and leaving out the largest fifth leaves out its corners."""
    rows = _excerpt(y)
    slopes = rows[:, 1:] - rows[:, :-1]
    bends = np.abs(slopes[:, 1:] - slopes[:, :-1]).ravel()
    if len(bends) < 16:
        return step / math.sqrt(12)
    keep = len(bends) * 4 // 5
    bends.partition(keep)
    # For normal noise a second difference has sqrt(6) sigma, and its smaller 80 % average 0.5585 of that.
    return max(float(bends[:keep].sum()) / keep / (0.5585 * math.sqrt(6)), step / math.sqrt(12))


class Level(NamedTuple):
    value: float
    error: float
    rests: bool = True  # False where the trace only turns round, like the tip of a ramp


def state_levels(y: Samples, least: float, most: float, sigma: float, step: float) -> tuple[Level, Level] | None:
    """The low and high state by the histogram's two modes, or None if the trace has only one level."""
    span = most - least
    if span <= max(7 * sigma, 2.5 * step):
        return None
    scale = (_BINS - 1e-3) / span
    counts, sums = np.zeros(_BINS), np.zeros(_BINS)
    for at in range(0, len(y), _CHUNK):
        part = y[at : at + _CHUNK] - least
        bins = (part * scale).astype(np.intp)
        counts += np.bincount(bins, minlength=_BINS)
        sums += np.bincount(bins, part, _BINS)
    total = counts.cumsum()
    first, last = total.searchsorted((0.01 * len(y), 0.99 * len(y))).tolist()
    if last - first < max(_BINS / 8, 12 * sigma * scale):  # a narrow pulse, not a spike beside two states
        first, last = 0, _BINS - 1
    middle, reach = (first + last) // 2, max((last - first) // 5, 1)
    density = float(total[middle + reach] - total[middle - reach]) / (2 * reach)
    half = min(int(max(2 * sigma, step) * scale) + 1, reach)
    window = np.convolve(counts, np.ones(2 * half + 1), "same")
    if density * (2 * half + 1) > 2 * max(window[: middle - 2 * reach + 1].max(), window[middle + 2 * reach :].max()):
        return None  # one hump in the middle: noise that is too smooth for `noise` to see

    def level(begin: int, end: int, peak: float) -> Level:
        centre = begin + int(window[begin:end].argmax())
        if window[centre] < max(1.8 * density * (2 * half + 1), 2):
            return Level(peak, 3 * sigma, rests=False)
        # The smoothed histogram finds the state; its fullest bin is the mode.
        begin = max(centre - half, 0)
        centre = begin + int(counts[begin : centre + half + 1].argmax())
        near = slice(max(centre - half - 1, 0), centre + half + 2)
        count = float(counts[near].sum())
        # The tail of an edge leans on one side of the window, which no amount of averaging removes.
        return Level(least + float(sums[near].sum()) / count, math.hypot(2 * sigma / math.sqrt(count), 0.8 * sigma))

    low, high = level(0, middle, least), level(middle + 1, _BINS, most)
    if high.value - low.value <= max((5 if low.rests and high.rests else 12) * sigma, 2.5 * step):
        return None
    return _final(y, low, high, sigma), _final(y, high, low, sigma)


def _final(y: Samples, level: Level, other: Level, sigma: float) -> Level:
    """Corrects the level that a single edge ends at, for an exponential still creeping at the end of the record."""
    count, size = len(y) // 20, level.value - other.value
    if count < 4 or not level.rests or (y[0] - other.value) / size > 0.5 or (y[-1] - other.value) / size < 0.5:
        return level
    beyond = np.greater if size > 0 else np.less
    left, arrived = beyond(y, other.value + 0.2 * size), beyond(y, other.value + 0.7 * size)
    arrival = int(arrived.argmax())
    if arrival > len(y) - 2 * count or not left[arrival:].all():
        return level
    earlier, last = (y[-2 * count :].reshape(2, count).sum(axis=1) / count).tolist()
    blur = 2 * sigma / math.sqrt(count)
    # An exponential takes one time constant from 20 to 70 %, and still has its slope times that to go.
    blocks = (np.count_nonzero(left) - np.count_nonzero(arrived)) / count
    to_go = max((last - earlier) * math.copysign(blocks, size), 0.0)
    if to_go - 1.5 * blur * blocks > 0.02 * abs(size):
        return Level(last, 2 * to_go, rests=False)
    value = last if 0 < (last - level.value) / size < 0.1 else level.value
    return Level(value, math.hypot(level.error, blur, 2 * to_go))


def noise_peak(count: int) -> float:
    """How many sigmas the largest of so many noise samples seldom exceeds."""
    return math.sqrt(2 * math.log(30 * count))


def peaks(y: Samples, least: float, most: float, sigma: float) -> tuple[Level, Level]:
    """The signal's extremes without the noise on top.

    The trace is averaged over ever longer blocks. Each extreme is taken from the length at which it stands furthest
    out of the noise, so a spike of one sample keeps its height and a plateau loses its fuzz.
    """
    margin = sigma * noise_peak(len(y))
    low, high = Level(least, margin), Level(most, margin)
    while len(y) >= 128 and margin > 1e-4 * (most - least):
        y = y[: len(y) // 4 * 4]
        y = (y[::4] + y[1::4] + y[2::4] + y[3::4]) / 4
        sigma /= 2
        margin = sigma * noise_peak(len(y))
        low = min(low, Level(float(y.min()), margin), key=lambda peak: peak.value + peak.error)
        high = max(high, Level(float(y.max()), margin), key=lambda peak: peak.value - peak.error)
    return low, high


class Crossings(NamedTuple):
    """Rising and falling crossings take turns."""

    at: NDArray[np.float64]  # in samples
    slowness: NDArray[np.float64]  # samples per unit of the signal there; negative when falling

    def only(self, edge: str) -> "Crossings":
        if edge == "either" or not len(self.at):
            return self
        first = int((self.slowness[0] > 0) != (edge == "rising"))
        return Crossings(self.at[first::2], self.slowness[first::2])


def crossings(y: Samples, level: float, hysteresis: float) -> Crossings:
    """Where the trace passes right through the band of `hysteresis` on each side of `level`."""
    side = (y > level + hysteresis).view(np.int8) - (y < level - hysteresis).view(np.int8)
    changes = (side[1:] != side[:-1]).nonzero()[0]
    ends, starts = changes[side[changes] != 0], changes[side[changes + 1] != 0] + 1
    if not side[0]:
        starts = starts[1:]  # the first visit to either side comes from nowhere
    ends = ends[: len(starts)]
    through = side[ends] != side[starts]
    before, after = ends[through], starts[through]
    if not len(before):
        return Crossings(np.empty(0), np.empty(0))
    # Noise crosses the level several times on one edge. Adding and subtracting those times in turn counts how long
    # the trace stayed on the old side, which favours neither the first nor the last of them.
    above = y >= level
    raw = (above[1:] != above[:-1]).nonzero()[0]
    left = y[raw]
    times = raw + (level - left) / (y[raw + 1] - left)
    if len(raw) > len(before):
        times[1::2] *= -1
        running = np.concatenate(([0.0], times.cumsum()))
        times = np.abs(running[raw.searchsorted(after)] - running[raw.searchsorted(before)])
    return Crossings(times, (after - before) / (y[after] - y[before]))
