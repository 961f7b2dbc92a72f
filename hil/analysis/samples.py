"""Tells the signal in a bare array of samples from what the scope added: ADC step, noise, flatness and peaks."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.floating[Any]]
CHUNK = 1 << 16  # work in pieces that stay in the processor's cache
_FEW_VALUES = 8  # so few could be the states of a noiseless signal instead of an ADC's codes
_COARSEST_STEP = 0.25  # of 8 bits at 5 V a division, with some room
_SPECTRUM = 4096  # samples; enough to part a few dozen harmonics from the floor between them


class Level(NamedTuple):
    value: float
    error: float
    rests: bool = True  # False where the trace only turns round, like the tip of a ramp


def _excerpt(y: Samples) -> Samples:
    """Rows of consecutive samples from all over the trace: enough for statistics, whatever its length."""
    if len(y) <= CHUNK:
        return y[None]
    return y[: len(y) // 64 * 64].reshape(64, -1)[:, : CHUNK // 64]


def adc_step(y: Samples) -> float:
    """The spacing of the values, or 0 if they do not look quantised. Quantised data rests on many values."""
    rows = _excerpt(y)
    values = np.unique(rows)
    if len(values) < 2:
        return 0.0
    step = float(np.diff(values).min())
    repeats = rows[:, 1:] == rows[:, :-1]
    if len(values) >= _FEW_VALUES:
        return step if len(np.unique(rows[:, 1:][repeats])) >= 3 else 0.0
    # An ADC flickers between neighbouring codes at random, which a signal's states do not.
    runs = np.diff(np.flatnonzero(~repeats))
    flickers = np.count_nonzero(runs <= 2) >= 4 and len(np.unique(runs)) >= 4
    return step if flickers and step <= _COARSEST_STEP else 0.0


def noise(y: Samples, step: float) -> float:
    """The RMS noise. Each of three estimates takes some kind of signal for noise, but no signal fools all three."""
    rows, floor = _excerpt(y), step / math.sqrt(12)
    if rows.size < 18:
        return floor
    sigma = _noise_from_bends(rows)
    if sigma <= step:
        return max(sigma, floor)
    other = min(_noise_from_spectrum(rows), _noise_from_crowding(rows, step))
    # The others scatter more, so they count only when they show that the first is mostly signal.
    return max(other if other < sigma / 2 else sigma, floor)


def _noise_from_bends(rows: Samples) -> float:
    """Second differences cancel a slow signal, and leaving out the largest fifth leaves out its corners."""
    bends = np.abs(np.diff(rows, 2)).ravel()
    keep = len(bends) * 4 // 5
    bends.partition(keep)
    # For normal noise a second difference has sqrt(6) sigma, and its smaller 80 % average 0.5585 of that.
    return float(bends[:keep].sum()) / keep / (0.5585 * math.sqrt(6))


def _noise_from_spectrum(rows: Samples) -> float:
    """A fast signal that repeats is a few lines, which leave the median of the spectrum alone."""
    rows = rows[:, :_SPECTRUM]
    window = np.blackman(rows.shape[1])
    power = np.abs(np.fft.rfft((rows - rows.mean()) * window)) ** 2
    return math.sqrt(float(np.median(power)) / math.log(2) / float(window @ window))


def _noise_from_crowding(rows: Samples, step: float) -> float:
    """Fast data has no lines, but its values crowd at its states. A quarter of normal noise spans 0.637 sigma."""
    ordered, quarter = np.sort(rows, axis=None), max(rows.size // 4, 12)
    return (float((ordered[quarter:] - ordered[:-quarter]).min()) + step) / 0.637


def noise_peak(count: int) -> float:
    """How many sigmas the largest of so many noise samples seldom exceeds."""
    return math.sqrt(2 * math.log(30 * count))


def flat_level(y: Samples, least: float, most: float, sigma: float, step: float) -> Level | None:
    """The mean, if the trace is nothing but noise about it. Its error covers a signal that the noise could hide."""
    if least == most:
        return Level(least, 0.0)
    mean = float(y.mean())
    rows = _excerpt(y) - mean
    spread = math.sqrt(float(np.mean(rows**2)))
    if max(most - mean, mean - least) > (noise_peak(len(y)) + 0.5) * spread + step:
        return None  # something stands out, if only for one sample
    if spread <= max(1.5 * sigma, step) or _is_smooth_noise(rows / spread):
        return Level(mean, 2 * spread)
    return None


def _is_smooth_noise(scores: Samples) -> bool:
    """Noise behind a bandwidth limit escapes `noise`. It is still normal, and has no strong line."""
    power = (np.abs(np.fft.rfft(scores)) ** 2).sum(axis=0)
    kurtosis = float(np.mean(np.square(scores**2)))  # 3 for normal noise, 1.5 for a sine, far more for bursts
    if not 2.5 < kurtosis < 3.7 or power.max() > power.sum() / 8:
        return False
    # A burst that fills half the record has the same kurtosis, but noise is as strong in each part.
    strengths = [float(np.mean(part**2)) for part in np.array_split(scores.ravel(), 8)]
    return min(strengths) > 0.2


def peaks(y: Samples, least: float, most: float, sigma: float, removable: float) -> tuple[Level, Level]:
    """The signal's extremes without the noise on top, of which only `removable` is surely not signal.

    The trace is averaged over ever longer blocks. Each extreme is taken from the length at which it stands furthest
    out of the noise, so a spike of one sample keeps its height and a plateau loses its fuzz.
    """
    fuzz = sigma * noise_peak(len(y))
    missed_low, missed_high = (_between_samples(y, int(at), fuzz) for at in (y.argmin(), y.argmax()))
    margin = removable * noise_peak(len(y))
    kept = sigma / removable if removable else 1.0
    low, high = Level(least, margin, rests=False), Level(most, margin, rests=False)
    while len(y) >= 128 and margin > 1e-4 * (most - least):
        y = y[: len(y) // 4 * 4]
        y = (y[::4] + y[1::4] + y[2::4] + y[3::4]) / 4
        removable /= 2
        margin = removable * noise_peak(len(y))
        low = min(low, Level(float(y.min()), margin, rests=False), key=lambda peak: peak.value + peak.error)
        high = max(high, Level(float(y.max()), margin, rests=False), key=lambda peak: peak.value - peak.error)

    def widened(peak: Level, missed: float) -> Level:
        # Averaging may also have taken off a real peak as small as the noise.
        return peak._replace(error=math.hypot(max(peak.error * kept, fuzz / 4), missed))

    return widened(low, missed_low), widened(high, missed_high)


def _between_samples(y: Samples, at: int, fuzz: float) -> float:
    """How far the signal may pass its extreme sample unseen: half a sample of its gentler flank, none on a plateau."""
    flanks = [flank for flank in (y[max(at - 2, 0) : at], y[at + 1 : at + 3]) if len(flank)]
    drop = min(float(np.abs(flank - y[at]).max()) for flank in flanks)
    return max(drop - fuzz, 0.0) / 4
