"""When a trace comes to stay within a band about its final value."""

import math

import numpy as np

from hil.analysis.samples import Samples, noise_peak
from hil.analysis.shape import Estimate, NotShown, Shape
from hil.spec.units import format_quantity

_FEWEST_BLOCKS = 20  # so that the last tenth and the one before it have two each


def settling_time(shape: Shape, origin: float, band: float, gain_error: float) -> Estimate:
    """In samples from `origin`. The final value is the mean of the last tenth."""
    first = max(math.ceil(origin - 1e-6), 0)
    raw = shape.y[first:]
    if len(raw) < _FEWEST_BLOCKS:
        raise NotShown("too few samples to see the trace settle")
    # Average just enough samples for the noise to stay well inside the band.
    fuzz = shape.scope_noise * noise_peak(len(raw))
    width = max(math.ceil((2 * fuzz / band) ** 2), 1)
    if width > len(raw) // _FEWEST_BLOCKS or band < shape.step / 2:
        raise NotShown(f"a band of {format_quantity(band, shape.unit)} is lost in the noise")
    blocks = raw[len(raw) % width :].reshape(-1, width)
    y = blocks @ np.full(width, 1 / width) if width > 1 else raw
    tenth = len(y) // 10
    final = y[-tenth:].mean()
    drift = abs(final - y[-2 * tenth : -tenth].mean())

    def last_outside(values: Samples, within: float, width: int) -> float:
        outside = ((values > final + within) | (values < final - within))[::-1]
        back = int(outside.argmax())
        return len(shape.y) - back * width - 0.5 - origin if outside[back] else 0.0

    # Averaging must not hide a glitch or fast ringing that noise cannot explain.
    all_noise = shape.noise * noise_peak(len(raw))
    surely_until = last_outside(raw, band + all_noise, 1)
    time = max(last_outside(y, band, width), surely_until)
    if drift > band / 2 or time > len(shape.y) - tenth * width - origin:
        raise NotShown("the trace has not settled by its end")
    blur = all_noise / math.sqrt(width) * 0.75
    doubt = math.hypot(blur, drift, band * gain_error, shape.step / 4)
    earliest = max(last_outside(y, band + doubt, width), surely_until)
    # Ringing may leave the band unseen: inside a block, or between two samples.
    since = max(int((time + origin - first) / width) - 2, 0)
    unseen = _swing(blocks[since:], shape.noise) if width > 1 else _bulge(raw[since:], all_noise)
    latest = last_outside(final + np.abs(y[since:] - final) + unseen, band - doubt, width)
    return time, max(latest - time, time - earliest) + width / 2


def _swing(blocks: Samples, sigma: float) -> Samples:
    """The amplitude of a sine that would explain each block's variance, where noise does not."""
    variance = blocks.var(axis=1)
    chance = 1 + noise_peak(len(blocks)) * 2 / math.sqrt(blocks.shape[1])
    return np.where(variance > chance * sigma**2, np.sqrt(2 * variance), 0.0)


def _bulge(y: Samples, fuzz: float) -> Samples:
    """How far a turning point beside each sample may lie beyond it: an eighth of the bend there."""
    bends = np.abs(np.diff(y, 2))
    bends[bends < 2.5 * fuzz] = 0  # noise alone bends by up to sqrt(6) times its peak
    return np.pad(bends / 8, 1)
