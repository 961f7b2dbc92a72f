"""Finds the low and high state of a trace that is not flat, from its histogram and from how long it stays."""

import math
from typing import NamedTuple

import numpy as np

from hil.analysis.samples import CHUNK, Level, Samples

_BINS = 256
_NEAREST_STATES = _BINS // 8  # states closer than this are ripple beside a pulse, not a step beside a spike
_WIDEST_PLATEAU = _BINS // 16  # to each side, with its ringing and ripple
_SURROUNDINGS = 5  # a plateau is judged against a band this many times as wide
_CREST = 0.1  # the share of the amplitude in which a rounded top must linger
_SHORTEST_CREST = 2.5  # samples; two equal ones may stand on either side of a far higher peak
_SHORTEST_PLATEAU = 6  # samples; fewer may fall close together by chance


class _Plateau(NamedTuple):
    centre: int
    radius: int


class _Histogram:
    """Places are bins. A range of them includes both ends and may reach outside."""

    def __init__(self, y: Samples, least: float, most: float, blur: float) -> None:
        self.least, self.width = least, (most - least) / (_BINS - 1e-3)
        self.sums, self.squares = np.zeros((2, _BINS))
        moves = np.zeros(_BINS * _BINS, np.intp)
        for at in range(0, len(y), CHUNK):
            part = y[max(at - 1, 0) : at + CHUNK] - least
            bins = (part * (1 / self.width)).astype(np.intp)
            moves += np.bincount(bins[:-1] * _BINS + bins[1:], minlength=len(moves))
            new = slice(1 if at else 0, None)
            self.sums += np.bincount(bins[new], part[new], _BINS)
            self.squares += np.bincount(bins[new], np.square(part[new]), _BINS)
        self.moves = moves.reshape(_BINS, _BINS)  # how often a sample in one bin is followed by one in another
        self.counts = self.moves.sum(axis=1).astype(float)
        self.counts[bins[-1]] += 1
        self.below = np.concatenate(([0.0], self.counts.cumsum()))
        self.half = min(int(blur / self.width) + 1, _BINS // 5)  # how far the noise smears one value
        self.smooth = self.around(self.half)

    def around(self, radius: int) -> Samples:
        at = np.arange(_BINS)
        return np.asarray(self.below[np.minimum(at + radius + 1, _BINS)] - self.below[np.maximum(at - radius, 0)])

    def count(self, first: int, last: int) -> float:
        return float(self.counts[max(first, 0) : max(last + 1, 0)].sum())

    def mean(self, first: int, last: int) -> float:
        return self.least + float(self.sums[max(first, 0) : last + 1].sum()) / self.count(first, last)

    def scatter(self, first: int, last: int) -> float:
        square = float(self.squares[max(first, 0) : last + 1].sum()) / self.count(first, last)
        return math.sqrt(max(square - (self.mean(first, last) - self.least) ** 2, 0.0))

    def visits(self, first: int, last: int) -> int:
        inside = slice(max(first, 0), last + 1)
        return int(self.counts[inside].sum() - self.moves[inside, inside].sum())

    def bulk(self) -> tuple[int, int]:
        """The range without the outermost hundredth of the samples at each end."""
        first, last = self.below[1:].searchsorted((0.01 * self.below[-1], 0.99 * self.below[-1])).tolist()
        return first, last


def state_levels(
    y: Samples, least: float, most: float, peaks: tuple[Level, Level], sigma: float, step: float
) -> tuple[Level, Level]:
    """The peak stands in for a state at which the trace does not rest."""
    histogram = _Histogram(y, least, most, max(2 * sigma, step))
    plateaus = _plateaus(histogram)
    first, last = _reach(histogram, plateaus, sigma)
    low = _state(histogram, plateaus, first, last, sigma) or _tip(least, peaks[0], sigma)
    high = _state(histogram, plateaus, last, first, sigma) or _tip(most, peaks[1], sigma)
    # Noise alone makes two halves of one hump, and its extremes lie further apart still.
    sigmas = 5 if low.rests and high.rests else 12
    if high.value - low.value <= max(sigmas * sigma, 2.5 * step):
        return peaks
    return _final(y, low, high, sigma), _final(y, high, low, sigma)


def _tip(sample: float, peak: Level, sigma: float) -> Level:
    return Level(sample, max(3 * sigma, peak.error), rests=False)


def _plateaus(histogram: _Histogram) -> list[_Plateau]:
    """Where the trace stays far longer than it takes to come and go, unlike at the turning point of a swing."""
    found: list[_Plateau] = []
    radius = histogram.half
    while radius <= max(_WIDEST_PLATEAU, histogram.half):
        reach = _SURROUNDINGS * radius
        inside = histogram.around(radius)
        lead = inside - 2 * (histogram.around(reach) - inside)
        for plateau in found:
            lead[max(plateau.centre - reach, 0) : plateau.centre + reach + 1] = 0
        while lead.max() > 0:
            centre = int(lead.argmax())
            # Samples that fall on the same spot of every edge pile up too, but one at a time.
            if lead[centre] >= _SHORTEST_PLATEAU * histogram.visits(centre - reach, centre + reach):
                found.append(_Plateau(centre, radius))
            lead[max(centre - reach, 0) : centre + reach + 1] = 0
        radius *= 2
    return found


def _reach(histogram: _Histogram, plateaus: list[_Plateau], sigma: float) -> tuple[int, int]:
    """The range that the states divide between them, which leaves out spikes and overshoot however large."""
    centres = [plateau.centre for plateau in plateaus]
    nearest = max(_NEAREST_STATES, 12 * sigma / histogram.width)
    if centres and max(centres) - min(centres) >= nearest:
        return min(centres), max(centres)
    if any(abs(centre / _BINS - 0.5) < 0.2 for centre in centres):
        return 0, _BINS - 1  # a baseline with spikes or bursts to both sides, however brief
    first, last = histogram.bulk()
    return (first, last) if last - first >= nearest else (0, _BINS - 1)


def _state(histogram: _Histogram, plateaus: list[_Plateau], end: int, other: int, sigma: float) -> Level | None:
    """The state at one `end` of the range. The middle fifth belongs to neither: it is the baseline of a burst."""
    inner = end + round(0.4 * (other - end))
    first, last = (0, inner) if end < other else (inner, _BINS - 1)
    half, side = histogram.half, histogram.smooth[first : last + 1]
    if not histogram.count(first, last):
        return None
    # The smoothed histogram finds the state; its fullest bin is the mode.
    begin = max(first + int(side.argmax()) - half, 0)
    mode = begin + int(histogram.counts[begin : begin + 2 * half + 1].argmax())
    if not first <= mode <= last:
        return None  # only the skirt of what lies in the middle
    if any(abs(plateau.centre - mode) <= plateau.radius + half for plateau in plateaus):
        doubt = 0.0
    elif (crest := _crest(histogram, mode, end, other)) is not None:
        doubt = crest
    else:
        return None
    near = (mode - half - 1, mode + half + 1)
    # With ripple or droop, other values are about as common as the mode. Further out, even a brief state counts.
    places = np.arange(first, last + 1)
    further_out = places < mode if end < other else places > mode
    rivals = places[side >= side.max() * np.where(further_out, 0.1, 0.5)]
    unsteady = max(int(np.abs(rivals - mode).max()) - 2 * half, 0) * histogram.width
    # The tail of an edge leans on one side of the window, which no amount of averaging removes.
    lean = max(0.8 * sigma, histogram.scatter(*near))
    error = math.hypot(2 * sigma / math.sqrt(histogram.count(*near)), lean, doubt, unsteady / 2)
    return Level(histogram.mean(*near), error)


def _crest(histogram: _Histogram, mode: int, end: int, other: int) -> float | None:
    """The error of a mode that is a rounded top, like a sine's. None for a corner, a spike or a lesser swing."""
    depth = max(round(_CREST * abs(end - other)), histogram.half)
    if end > other:
        top, flank = (mode - depth, _BINS), (mode - 2 * depth - 1, mode - depth - 1)
        short = end - mode
    else:
        top, flank = (0, mode + depth), (mode + depth + 1, mode + 2 * depth + 1)
        short = mode - end
    middle, reach = (end + other) // 2, max(abs(end - other) // 5, 1)
    passing = histogram.count(middle - reach + 1, middle + reach) / (2 * reach) * (2 * histogram.half + 1)
    stay = histogram.count(*top) / histogram.visits(*top)
    if (
        short > depth + histogram.half
        or histogram.smooth[mode] < 1.8 * passing
        or histogram.count(*top) < 1.4 * histogram.count(*flank)
        or stay < _SHORTEST_CREST
    ):
        return None
    # The true top lies beyond the mode, and between two samples.
    return math.hypot(max(short, histogram.half), depth / stay / 2) * histogram.width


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
