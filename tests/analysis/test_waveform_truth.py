"""A valid reading lies within three uncertainties of the truth, for any shape, sample rate and noise.

Each signal is a formula of time in samples. Its truths follow from the formula, on a grid 32 times finer than the
samples where they have no closed form. A measurement that has no truth for a signal is not tried on it.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest

from hil.analysis.waveform import Waveform

SEEDS = range(150)
FINE = 32
LEAD = 0.37  # samples by which the reference of a delay comes before a crossing, at the least


@dataclass
class Signal:
    """About 0 to 1. `lows` and `highs` list what may fairly be called its states; by default its extremes."""

    at: object
    lows: tuple = ()
    highs: tuple = ()
    period: float | None = None
    two_states: bool = True  # so that its centre and edges are beyond doubt
    settles: bool = False


def spread(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def a_period(random, count, shortest):
    """Sometimes a whole number of samples, so that every period is sampled at the same spots."""
    period = spread(random, shortest, count / 2.5)
    return math.ceil(period) if random.random() < 0.3 else period


def repeating(cycle, shortest, **facts):
    def make(random, count):
        period, phase, knob = a_period(random, count, shortest), random.random(), random.random()
        return Signal(lambda t: cycle((t / period + phase) % 1, period, knob), period=period, **facts)

    return make


def trapezoid(phase, period, knob):
    edge = max(0.2 * knob**2 * period, 0.3)
    width = max((0.03 + knob * 997 % 0.7) * period, edge + 1.5)
    return np.clip(np.minimum(phase * period, width + edge - phase * period) / edge, 0, 1)


def shark_fin(phase, period, knob):
    rate = 2 + 20 * knob
    charged = -np.expm1(-rate * (phase % 0.5)) / -math.expm1(-rate / 2)
    return np.where(phase < 0.5, charged, 1 - charged)


def bump(phase, period, knob, centre=0.5):
    return np.exp(-0.5 * ((phase - centre) * period / max(0.03 * knob * period, 0.8)) ** 2)


def two_spikes(phase, period, knob):
    return (1 + bump(phase, period, knob, 0.4) - bump(phase, period, knob, 0.4 + 0.1 * knob + 3 / period)) / 2


def rippled_square(random, count):
    period, ripple, size = spread(random, 100, count / 2.5), spread(random, 3, 15), spread(random, 0.005, 0.1)

    def at(t):
        return trapezoid(t / period % 1, period, 0.3004) + size * np.sin(2 * np.pi * t / ripple)

    return Signal(at, (0,), (1,), period, two_states=False)


def rc_step(random, count):
    start, tau = random.uniform(0.1, 0.4) * count, spread(random, 0.3, count / 12)
    return Signal(lambda t: -np.expm1(-np.maximum(t - start, 0) / tau), (0,), (1,), settles=True)


def ringing_step(random, count):
    start, period, damping = random.uniform(0.1, 0.4) * count, spread(random, 5, count / 25), spread(random, 0.1, 0.8)

    def at(t):
        angle, ringing = 2 * np.pi * np.maximum(t - start, 0) / period, math.sqrt(1 - damping**2)
        return 1 - np.exp(-damping * angle) * np.sin(ringing * angle + math.acos(damping)) / ringing

    return Signal(at, (0,), (1,), settles=True)


def kicked_step(random, count):
    """Like a switch that opens on an inductor: the overshoot is up to four times the step."""
    start, width, kick = random.uniform(0.2, 0.5) * count, spread(random, 1, count / 40), random.uniform(0.5, 4)

    def at(t):
        x = (t - start) / width
        return np.clip(x / 2 + 1.5, 0, 1) + kick * np.exp(-(x**2))

    return Signal(at, (0,), (1,), settles=True)


def swinging(envelope):
    def make(random, count):
        start, period = random.uniform(0.05, 0.5) * count, spread(random, 4, count / 12)
        length = spread(random, 2 * period, count / 2)

        def at(t):
            return (1 + envelope((t - start) / length) * np.sin(2 * np.pi * (t - start) / period)) / 2

        fine = at(np.arange(0, count - 1, 1 / FINE))
        return Signal(at, (fine.min(), 0.5), (fine.max(), 0.5), period, two_states=False)

    return make


SHAPES = {
    "sine": repeating(lambda phase, *_: (1 + np.sin(2 * np.pi * phase)) / 2, 2.2),
    "trapezoid": repeating(trapezoid, 6),
    "triangle": repeating(lambda phase, *_: np.abs(2 * phase - 1), 4),
    "sawtooth": repeating(lambda phase, *_: np.minimum(phase / 0.95, (1 - phase) / 0.05), 6),
    "cusp": repeating(lambda phase, _, knob: np.abs(2 * phase - 1) ** (0.6 + 0.4 * knob), 12),
    "rectified sine": repeating(lambda phase, *_: np.sin(np.pi * phase), 5),
    "shark fin": repeating(shark_fin, 8),
    "spikes": repeating(bump, 12),
    "spikes of both signs": repeating(two_spikes, 20, two_states=False),
    "square with ripple": rippled_square,
    "RC step": rc_step,
    "ringing step": ringing_step,
    "kicked step": kicked_step,
    "burst": swinging(lambda x: np.clip(np.minimum(x, 1 - x) * 1e3, 0, 1)),
    "ring-down": swinging(lambda x: np.where(x > 0, np.exp(-3 * np.abs(x)), 0)),
}


def capture(random, ideal):
    """With no noise or up to 4 %, and with no ADC or one of 6 to 12 bits, whose step the waveform may not be told."""
    sigma = random.choice([0, spread(random, 1e-3, 0.04)], p=[0.2, 0.8]) * np.ptp(ideal)
    samples = ideal + random.normal(0, sigma, len(ideal))
    if random.random() < 0.3:
        return Waveform(samples, 1.0)
    step, offset = np.ptp(ideal) / spread(random, 50, 4000), random.random()
    told = random.random() < 0.5 or sigma < step / 2  # only noise shows the step of a trace that rests
    return Waveform((np.round(samples / step + offset) - offset) * step, 1.0, step=step if told else 0.0)


def passes(y, level, rising=True):
    """The times at which the fine grid crosses a level."""
    y, level = (y, level) if rising else (-y, -level)
    at = np.flatnonzero((y[:-1] < level) & (y[1:] >= level))
    return (at + (level - y[at]) / (y[at + 1] - y[at])) / FINE


def edge_time(y, begin, end):
    """Of the first whole edge from one level to another, from its last departure."""
    leaves, arrives = passes(y, begin, end > begin), passes(y, end, end > begin)
    arrives = arrives[arrives > leaves[0]] if len(leaves) else []
    return arrives[0] - leaves[leaves < arrives[0]][-1] if len(arrives) else math.nan


def trials(shape, seed):
    """Each measurement's name, its reading, and the values that would be true."""
    random = np.random.default_rng([seed, len(shape)])
    count = round(spread(random, 300, 4000))
    signal = SHAPES[shape](random, count)
    gain, offset = random.choice([-1, 1]) * spread(random, 0.05, 20), random.uniform(-5, 5)
    y = offset + gain * signal.at(np.arange((count - 1) * FINE + 1) / FINE)
    wave = capture(random, y[::FINE])
    lows, highs = ([offset + gain * state for state in states] for states in (signal.lows, signal.highs))
    if gain < 0:
        lows, highs = highs, lows
    lows, highs = lows or [y.min()], highs or [y.max()]
    moment = int(random.integers(len(y)))
    yield "low", wave.low(), lows
    yield "high", wave.high(), highs
    yield "mean", wave.mean(), [y[::FINE].mean()]
    yield "minimum", wave.minimum(), [y.min()]
    yield "maximum", wave.maximum(), [y.max()]
    yield "ripple", wave.ripple(), [np.ptp(y)]
    yield "at", wave.at(moment / FINE), [y[moment]]
    # The peak stands in for a state that the waveform does not find.
    lows, highs = lows if wave.low().valid else [y.min()], highs if wave.high().valid else [y.max()]
    yield "amplitude", wave.amplitude(), [high - low for low in lows for high in highs]
    yield "centre", wave.centre(), [(high + low) / 2 for low in lows for high in highs]
    yield "frequency", wave.frequency(), [1 / signal.period if signal.period else math.nan]
    if signal.two_states:
        yield from edge_trials(wave, signal, y, lows[0], highs[0])


def edge_trials(wave, signal, y, low, high):
    def level(fraction):
        return low + fraction * (high - low)

    rises = bool(signal.period) or y[-1] > y[0]
    edge = "rising" if rises else "falling"
    ends = (level(0.2), level(0.8)) if rises else (level(0.8), level(0.2))
    yield "rise_time", wave.rise_time(), [edge_time(y, level(0.1), level(0.9))]
    yield "fall_time", wave.fall_time(), [edge_time(y, level(0.9), level(0.1))]
    yield "slew", wave.slew(edge), [0.6 * (high - low) / edge_time(y, *ends)]
    yield "overshoot", wave.overshoot(), [(y.max() - high if rises else low - y.min()) / (high - low)]
    # A record that starts at the level may or may not show that crossing.
    close = 2 if abs(y[0] - level(0.5)) < 0.2 * (high - low) else 1
    yield "crossing", wave.crossing(edge=edge), passes(y, level(0.5), rises)[:close]
    times = passes(y, level(0.4), rises)
    cause = max(times[-1 if signal.period else 0] - (signal.period or 10) / 4 - LEAD, 2)
    reference = Waveform(np.clip(np.arange(len(wave.samples)) - cause, -1, 1), 1.0)
    yield "delay", wave.delay(reference, edge, level=level(0.4)), times[times > cause][:1] - cause
    if signal.period:
        yield "duty", wave.duty(), [np.mean(y[: round(signal.period * FINE)] > level(0.5))]
    if signal.settles:
        band = 0.05 * (high - low)
        yield "settling", wave.settling(band), [np.flatnonzero(np.abs(y - y[-1]) > band)[-1] / FINE]


def is_true(reading, truths):
    rounding = 1e-9 * max(abs(reading.value), 1)
    return any(abs(reading.value - truth) <= 3 * reading.uncertainty + rounding for truth in truths)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_valid_reading_is_within_three_uncertainties_of_the_truth(shape):
    wrong, valid = [], Counter()
    for seed in SEEDS:
        for name, reading, truths in trials(shape, seed):
            assert "flat" not in (reading.problem or ""), seed
            if reading.valid:
                valid[name] += 1
                if not is_true(reading, truths):
                    wrong.append(f"seed {seed}: {name} is {reading.value} +/- {reading.uncertainty}, not {truths}")
    assert not wrong
    # Declining everything would be true as well.
    expected = ["low", "high", "overshoot", "settling"] if "step" in shape else ["frequency"]
    assert valid["amplitude"] == valid["ripple"] == len(SEEDS)
    assert all(valid[name] > len(SEEDS) / 3 for name in expected), valid
