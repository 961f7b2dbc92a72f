"""When a trace passes through a level, and whether it does so periodically. Times are in samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.analysis.samples import Samples

Times = NDArray[np.float64]
SAMPLING = 0.5  # a sharp edge lies anywhere between two samples
MAX_JITTER = 0.2  # of a period: more than any spread spectrum, less than a lost or an extra pulse


class Crossings(NamedTuple):
    """Rising and falling crossings take turns."""

    at: Times
    slowness: Times  # samples per unit of the signal there; negative when falling
    ledge: Times  # how long the trace hung about at the level, beyond what its slope explains

    def only(self, edge: str) -> "Crossings":
        if edge == "either" or not len(self.at):
            return self
        starts_with = "rising" if self.slowness[0] > 0 else "falling"
        return self.pick(slice(0 if edge == starts_with else 1, None, 2))

    def pick(self, which: slice | NDArray[np.intp] | NDArray[np.bool_]) -> "Crossings":
        return Crossings(self.at[which], self.slowness[which], self.ledge[which])

    def errors(self, doubt: float) -> Times:
        """The uncertainty of each time, given that of the level."""
        return np.hypot(np.hypot(SAMPLING, self.slowness * doubt), self.ledge / 2)


def error_between(first: float, second: float, blind: float) -> float:
    """The uncertainty of the time between two crossings, from theirs.

    `blind` is the sample interval if both edges may lie wholly between two samples, and else zero. Their two half
    samples are then bounds that often add up, so they are summed; the rest is added in squares.
    """
    return math.sqrt(first**2 + second**2 + 2 * (SAMPLING * blind) ** 2)


def crossings(y: Samples, level: float, hysteresis: float, doubt: float, from_start: bool = False) -> Crossings:
    """Where the trace passes right through the band of `hysteresis` on each side of `level`.

    With `from_start`, a first sample inside the band counts as outside if it is further than `doubt` from the level.
    """
    side = (y > level + hysteresis).view(np.int8) - (y < level - hysteresis).view(np.int8)
    if from_start and abs(y[0] - level) > doubt:
        side[0] = np.sign(y[0] - level)
    changes = (side[1:] != side[:-1]).nonzero()[0]
    ends, starts = changes[side[changes] != 0], changes[side[changes + 1] != 0] + 1
    if not side[0]:
        starts = starts[1:]  # the first visit to either side comes from nowhere
    ends = ends[: len(starts)]
    through = side[ends] != side[starts]
    before, after = ends[through], starts[through]
    if not len(before):
        return Crossings(np.empty(0), np.empty(0), np.empty(0))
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
    slowness = (after - before) / (y[after] - y[before])
    in_band = (side == 0).nonzero()[0]
    close = in_band[np.abs(y[in_band] - level) <= doubt]
    lingered = close.searchsorted(after) - close.searchsorted(before, "right")
    return Crossings(times, slowness, np.maximum(lingered - 1 - 3 * doubt * np.abs(slowness), 0.0))


def is_regular(at: Times) -> bool:
    """Whether like edges come at one rate. Sampling alone moves each by up to half a sample."""
    periods = np.diff(at)
    usual = float(np.median(periods))
    return bool(np.abs(periods - usual).max() <= max(MAX_JITTER * usual, 1.0))
