"""Turns a file's column of times into the even spacing that a waveform needs."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.analysis.samples import Samples
from hil.errors import InputError
from hil.spec.reading import OVERLOAD

MAX_RESAMPLED = 2_000_000  # a simulator's smallest step can be a billionth of its run
_VARIABLE = 0.2  # with a smaller share of odd steps, they are gaps in an even axis
_LOST_PEAK = 0.01  # of the trace's span


class Spacing(NamedTuple):
    start: float
    step: float


class Axis(NamedTuple):
    """A column of times or of indices."""

    path: Path
    name: str
    values: Samples
    rows: np.ndarray  # each value's row in the file

    def require_advance(self) -> None:
        if not (usable := np.abs(self.values) < OVERLOAD).all():
            raise InputError(f"{self.path}, row {self.rows[usable.argmin()]}: the {self.name} is missing")
        steps = np.diff(self.values)
        if steps.min() < 0 or not steps.any():
            raise InputError(
                f"{self.path}, row {self.rows[steps.argmin() + 1]}: the {self.name} does not advance; "
                "export one capture or segment a file"
            )

    def spacing(self) -> Spacing | None:
        """None unless the values are evenly spaced apart from rounding."""
        self.require_advance()
        values, steps = self.values, np.diff(self.values)
        step = float(values[-1] - values[0]) / len(steps)
        centred = np.arange(len(values)) - len(steps) / 2
        slope = float(centred @ values / (centred @ centred))
        stray = np.abs(values - values.mean() - slope * centred).max()
        odd = np.count_nonzero(np.abs(steps - step) > step / 4)
        # Times printed with too few digits are a staircase about a straight line, with many uneven steps.
        digit = 10.0 ** math.floor(math.log10(steps.max()) + 1e-6)
        if not odd:
            return Spacing(float(values[0]), step) if stray <= step else None  # or the rate changes on the way
        if self.name == "time" and odd > max(len(steps) / 50, 2) and stray <= 0.6 * digit < np.ptp(values) / 50:
            return Spacing(float(values.mean() + slope * centred[0]), slope)
        return None

    def has_variable_step(self) -> bool:
        """By design, as a simulator's or a logger's has, and not because rows are lost or repeated."""
        steps = np.diff(self.values)
        if not steps.all():
            return False
        usual = steps / np.median(steps)
        odd = np.abs(usual - 1) > 0.25
        lost_rows = np.abs(usual - np.maximum(usual.round(), 1)).max() < 0.01
        return not odd.any() or (odd.mean() > _VARIABLE and not lost_rows)

    def uneven(self) -> InputError:
        steps = np.diff(self.values)
        row = self.rows[np.abs(steps - np.median(steps)).argmax() + 1]
        return InputError(
            f"{self.path}, row {row}: the {self.name} is not evenly spaced; are rows missing or repeated?"
        )

    def resample(self, samples: Samples, simulated: bool) -> tuple[Spacing, Samples]:
        """Along straight lines between the points, which is how a simulator means them."""
        steps, length = np.diff(self.values), float(np.ptp(self.values))
        # Between measured points the signal is unknown, so the grid must not seem to resolve their largest jump.
        finest = steps[steps > 0].min() if simulated else steps[np.abs(np.diff(samples)).argmax()]
        count = max(round(min(length / finest, MAX_RESAMPLED)), 1)
        even = np.interp(np.linspace(self.values[0], self.values[-1], count + 1), self.values, samples)
        if simulated and np.ptp(even) < (1 - _LOST_PEAK) * np.ptp(samples):
            lost = samples.argmax() if samples.max() - even.max() > even.min() - samples.min() else samples.argmin()
            raise InputError(
                f"{self.path}, row {self.rows[lost]}: the peak is too brief for so long a trace; export a shorter span"
            )
        if not simulated:
            # No measured point may be lost between those of the grid: the extremes keep their height.
            for at in (samples.argmin(), samples.argmax()):
                even[round((self.values[at] - self.values[0]) / length * count)] = samples[at]
        return Spacing(float(self.values[0]), length / count), even
