"""Expected values follow from the formula that makes each trace."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from hil.analysis.waveform import Waveform
from hil.errors import InputError
from hil.spec.reading import Reading

STEP = 0.02
PLAIN = (
    "low high amplitude centre mean minimum maximum ripple rise_time fall_time slew frequency duty overshoot crossing"
)


def rc(tau, count=2000):
    """3 V, starting at sample 200."""
    return 3 * (1 - np.exp(-np.maximum(np.arange(count) - 200, 0) / tau))


def pulses(period, duty, edge, count=2000):
    """3 V. The first rising edge starts at sample 50."""
    phase = (np.arange(count) - 50) % period
    return 3 * np.clip(np.minimum(phase, duty * period + edge - phase) / edge, 0, 1)


def captured(volts, seed=0, **more):
    """Through an 8-bit ADC with half a step of noise, a sample a microsecond."""
    random = np.random.default_rng(seed)
    offset = random.uniform()
    codes = np.round(volts / STEP + offset + random.normal(0, 0.5, len(volts)))
    return Waveform((codes - offset) * STEP, 1e-6, **more)


def everything(wave):
    return [getattr(wave, name)() for name in PLAIN.split()] + [wave.at(0), wave.delay(wave), wave.settling(0.1)]


def test_a_clean_trapezoid_is_measured_exactly():
    wave = Waveform(pulses(400, 0.25, 10) - 1, 1e-6, start=-50e-6)
    for reading, value, unit in [
        (wave.low(), -1, "V"),
        (wave.high(), 2, "V"),
        (wave.amplitude(), 3, "V"),
        (wave.centre(), 0.5, "V"),
        (wave.mean(), -0.25, "V"),
        (wave.minimum(), -1, "V"),
        (wave.maximum(), 2, "V"),
        (wave.ripple(), 3, "V"),
        (wave.at("2.5 us"), -0.25, "V"),
        (wave.rise_time(), 8e-6, "s"),
        (wave.fall_time(0.2, 0.8), 6e-6, "s"),
        (wave.slew("falling"), 3e5, "V/s"),
        (wave.frequency(), 2500, "Hz"),
        (wave.duty(), 0.25, ""),
        (wave.overshoot(), 0, ""),
        (wave.crossing(), 5e-6, "s"),
        (wave.crossing("-400 mV", "falling"), 108e-6, "s"),
        (wave.crossing(edge="either", after="200 us"), 405e-6, "s"),
    ]:
        assert (reading.value, reading.unit) == (approx(value), unit)


@pytest.mark.parametrize(
    ("volts", "measure", "truth", "widest"),
    [
        (rc(30), Waveform.rise_time, 30e-6 * math.log(9), 3e-6),
        (rc(280), Waveform.rise_time, 280e-6 * math.log(9), 25e-6),  # high only for the last fifth
        (3 - rc(280), Waveform.fall_time, 280e-6 * math.log(9), 25e-6),
        (rc(280), Waveform.high, 3, 0.03),
        (rc(280), lambda wave: wave.crossing(2.7), 200e-6 + 280e-6 * math.log(10), 20e-6),
        (rc(100), lambda wave: wave.settling("150 mV", "200 us"), 100e-6 * math.log(20), 50e-6),
        (pulses(333.3, 0.05, 3), Waveform.frequency, 1e6 / 333.3, 2),
        (pulses(333.3, 0.05, 3), Waveform.duty, 0.05, 0.003),
        (pulses(333.3, 0.95, 3), Waveform.duty, 0.95, 0.003),
        (pulses(1000, 0.5, 100), Waveform.slew, 3e4, 600),
        (pulses(400, 0.5, 10), Waveform.overshoot, 0, 0.01),
        (np.arange(2000) % 200 / 199 * 0.4, Waveform.ripple, 0.4, 0.06),
        (np.zeros(2000), Waveform.ripple, 0, 0.05),
    ],
)
def test_the_uncertainty_covers_the_truth_and_is_still_useful(volts, measure, truth, widest):
    readings = [measure(captured(volts, seed)) for seed in range(100)]
    assert sum(abs(float(r) - truth) <= r.uncertainty for r in readings) >= 90
    assert np.median([r.uncertainty for r in readings]) < widest


@pytest.mark.parametrize("tau", [400, 450, 500, 600, 900, 1500])
def test_a_ramp_cut_short_by_the_record_does_not_pass_for_a_faster_one(tau):
    readings = [captured(rc(tau), seed).rise_time() for seed in range(50)]
    assert sum(r.absent or abs(r.value - tau * 1e-6 * math.log(9)) <= r.uncertainty for r in readings) >= 42


def test_overshoot_of_a_second_order_step():
    damping, t = 0.3, np.maximum(np.arange(2000) - 200, 0) / 15
    ringing = math.sqrt(1 - damping**2)
    volts = 2 - 2 * np.exp(-damping * t) * np.sin(ringing * t + math.acos(damping)) / ringing
    for wave in (captured(volts), captured(-volts)):
        assert wave.overshoot().value == approx(math.exp(-math.pi * damping / ringing), abs=0.015)


def test_a_spike_keeps_its_height_and_leaves_the_levels_alone():
    volts = pulses(400, 0.5, 10) / 3
    volts[500] = 4
    wave = captured(volts)
    assert (wave.maximum().value, wave.high().value) == (approx(4, abs=0.04), approx(1, abs=0.01))


def test_ripple_too_fast_for_the_sample_rate_is_not_averaged_away():
    assert captured(np.arange(2000) % 2 * 0.5, step=STEP).ripple().value > 0.45


def test_offset_error_reaches_levels_but_not_differences():
    wave = Waveform(pulses(400, 0.5, 10) + 1, 1e-6, gain_error=0.02, offset_error=0.1, confirmed=False)
    assert wave.high().uncertainty == approx(4 * 0.02 + 0.1)
    assert wave.amplitude().uncertainty == approx(3 * 0.02)
    assert not wave.high().confirmed


def test_times_carry_the_timebase_and_the_bandwidth():
    assert Waveform(pulses(400, 0.5, 10), 1e-6, time_error=0.01).frequency().uncertainty == approx(25, rel=0.01)
    # A scope that rises in 6 us shows an 8 us edge as 10 us.
    rise = Waveform(pulses(400, 0.5, 12.5), 1e-6, bandwidth=0.35 / 6e-6).rise_time()
    assert (rise.value, rise.uncertainty) == (approx(10e-6), approx(2.5e-6))


def test_delay_between_traces():
    cause, effect = Waveform(pulses(400, 0.25, 10), 1e-6), Waveform(3 - pulses(400, 0.25, 10), 1e-6, start=7e-6)
    assert effect.delay(cause, "falling").value == approx(7e-6)
    assert effect.delay(cause).value == approx(107e-6)
    assert effect.delay(cause, "rising", "falling", "0.3 V", 2.7).value == approx(7e-6)


def test_between_keeps_the_time_axis():
    wave = Waveform(pulses(400, 0.25, 10), 1e-6)
    part = wave.between("400 us", "500 us")
    assert (len(part.samples), part.times()[-1], part.crossing().value) == (101, approx(500e-6), approx(455e-6))
    assert wave.between("1 s", "2 s").mean().absent
    assert wave.between("-2 s", "-1 s").mean().absent


@pytest.mark.parametrize(
    ("reading", "why"),
    [
        (captured(np.ones(2000)).frequency(), "flat"),
        (Waveform(np.convolve(np.random.default_rng(0).normal(size=4000), np.hanning(20)), 1).frequency(), "flat"),
        (captured(rc(30)).fall_time(), "no whole falling edge"),
        (captured(rc(30)).duty(), "no whole period"),
        (captured(rc(30)).crossing("4 V"), "no rising edge through 4 V"),
        (captured(rc(30)).at("1 s"), "does not reach"),
        (captured(pulses(400, 0.5, 1.5)).rise_time(), "sample faster"),
        (captured(rc(100) / 20).rise_time(), "ADC steps"),
        (captured(np.arange(2000) % 400 / 200).rise_time(), "does not rest"),
        (captured(np.arange(2000) // 400).rise_time(), "more than two levels"),
        (captured(rc(1500)).settling("50 mV"), "not settled"),
        (captured(rc(30)).settling("1 mV"), "lost in the noise"),
    ],
)
def test_what_the_trace_does_not_show_is_missing(reading, why):
    assert reading.absent and not reading.valid and why in reading.problem


def test_a_bad_capture_is_the_benchs_fault_in_every_measurement():
    clipped, good = captured(rc(30), problem="clipped"), captured(rc(30))
    readings = [*everything(clipped), good.delay(clipped), clipped.between(0, 1e-3).mean()]
    assert {(r.problem, r.absent, r.valid) for r in readings} == {("clipped", False, False)}
    assert not any(r.valid or r.absent for r in everything(Waveform(np.array([0, 1, 9.9e37]), 1)))
    assert good.crossing(Reading(math.nan, "V", problem="overload")).problem == "overload"


@pytest.mark.parametrize(
    "call",
    [lambda w: w.rise_time(10, 90), lambda w: w.crossing(edge="up"), lambda w: w.at("1 V"), lambda w: w.settling(0)],
)
def test_bad_settings_are_refused(call):
    with pytest.raises(InputError):
        call(captured(rc(30)))


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(-128, 127) | st.floats(-1e3, 1e3, width=32), st.integers(1, 60)), max_size=30))
def test_any_trace_gives_a_finite_reading_or_a_reason(runs):
    for reading in everything(Waveform([value for value, length in runs for _ in range(length)], 1e-6)):
        assert reading.absent or (reading.valid and 0 <= reading.uncertainty < math.inf)


def sine(period, count=2000):
    return 2.5 * np.sin(2 * np.pi * np.arange(count) / period)


AGE = np.maximum(np.arange(2000) - 700, 0)


@pytest.mark.parametrize(
    "volts",
    [
        sine(8),
        sine(7.7),
        sine(3.1),
        sine(8) * (AGE > 0) * (AGE < 80),
        sine(40) * (AGE > 0) * np.exp(-AGE / 60),
        2.5 * ((np.arange(2000) == 300) * 1.0 - (np.arange(2000) == 1500)),
        np.random.default_rng(0).choice([-2.5, 2.5], 2000),
        np.tile([-2.5, 2.5], 1000),
        np.repeat([-2.5, 0, 2.5], 600),
        2.5 * np.sin(np.arange(2000) ** 2 / 2000),
    ],
    ids=["sine", "odd sine", "fast sine", "burst", "ring-down", "glitches", "data", "clock", "stairs", "chirp"],
)
@pytest.mark.parametrize("record", [captured, lambda volts: Waveform(volts, 1e-6)], ids=["8 bits", "ideal"])
def test_a_trace_that_swings_is_never_flat(volts, record):
    wave = record(volts)
    assert wave.amplitude().value == approx(np.ptp(volts), rel=0.03)
    assert wave.high().absent or wave.high().value == approx(volts.max(), rel=0.03)
    assert wave.low().absent or wave.low().value == approx(volts.min(), rel=0.03)


def test_a_sine_gives_its_peaks_or_asks_for_more_samples():
    assert captured(sine(61.3)).high().value == approx(2.5, abs=0.05)
    assert "sample faster" in captured(sine(8)).high().problem
    assert captured(sine(8)).frequency().value == approx(125e3, rel=1e-3)
    assert "sample faster" in captured(sine(2.3)).frequency().problem


@pytest.mark.parametrize("smoothing", [1, 5, 20])
@pytest.mark.parametrize("step", [0, 0.002, 0.02])
def test_noise_about_one_level_is_flat(smoothing, step):
    for seed in range(30):
        noise = np.convolve(np.random.default_rng(seed).normal(size=4000), np.ones(smoothing), "valid")
        volts = 3.3 + 0.01 * noise / math.sqrt(smoothing)
        wave = Waveform(np.round(volts / step) * step if step else volts, 1e-6)
        assert wave.low() == wave.high() and wave.high().value == approx(3.3, abs=0.004)
        assert "flat" in wave.frequency().problem


@pytest.mark.parametrize("kick", [0.8, 2, 4])
@pytest.mark.parametrize("width", [4, 40])
def test_an_overshoot_larger_than_the_step_is_not_a_state(kick, width):
    x = (np.arange(2000) - 600) / width
    wave = captured(3 * (np.clip(x / 2 + 1.5, 0, 1) + kick * np.exp(-(x**2))))
    assert (wave.low().value, wave.high().value) == (approx(0, abs=0.02), approx(3, abs=0.02))
    assert wave.overshoot().value == approx(kick, rel=0.02)


def test_a_slow_stretch_of_a_slope_is_not_a_state():
    wave = captured(1 + 3 * np.abs(np.arange(2000) % 400 / 200 - 1) ** 0.6)
    assert "does not rest at a high level; its tip is 4" in wave.high().problem
    assert wave.low().absent


def test_spikes_of_both_signs_have_a_frequency_but_no_duty():
    phase = np.arange(2000) % 125
    wave = captured(np.where(phase == 60, 1.0, 0) - np.where(phase == 62, 1.0, 0))
    assert wave.frequency().value == approx(8e3, rel=1e-3)
    assert wave.duty().absent


@pytest.mark.parametrize(
    "starts",
    [[100, 140, 1300, 1340], [100, 140], [100, 400, 700, 1300, 1600, 1900], [100, 400, 550, 700, 1000, 1300]],
    ids=["pairs", "one pair", "a lost pulse", "an extra pulse"],
)
def test_uneven_pulses_have_no_frequency(starts):
    wave = captured(sum(3.0 * (np.abs(np.arange(2000) - start) < 10) for start in starts))
    assert "not periodic" in wave.frequency().problem and wave.duty().absent
    assert wave.high().value == approx(3, abs=0.02)


@pytest.mark.parametrize("way", [1, -1])
def test_modulated_pulses_are_timed_by_their_steady_edge(way):
    widths = np.random.default_rng(1).integers(10, 90, 20).repeat(100)
    wave = captured(3.0 * (np.arange(2000) % 100 < widths)[::way])
    assert wave.frequency().value == approx(1e4, rel=1e-3)


def test_edges_at_one_instant_are_not_a_period_apart():
    delays = [captured(pulses(400, 0.5, 10), seed).delay(captured(pulses(400, 0.5, 10), 99)) for seed in range(20)]
    assert [delay.value for delay in delays] == approx([0] * 20, abs=0.3e-6)


def test_averaging_does_not_hide_a_late_glitch_from_settling():
    volts = rc(10)
    volts[1200] += 0.12
    assert captured(volts).settling("40 mV").value == approx(1200e-6, abs=2e-6)


@pytest.mark.parametrize(("rise", "fall"), [(10.02, 30.98), (10.98, 30.02)])
def test_the_time_between_sharp_edges_may_be_a_whole_sample_out(rise, fall):
    """Each edge is just short of a sample, or just past one, so the two errors add up."""
    phase = np.arange(2000) % 400

    def pulse(begin, end, name="a"):
        return Waveform(((phase > begin) & (phase < end)) * 2.0, 1e-9, name=name)

    duty = pulse(rise, fall).duty()
    assert abs(duty.value - (fall - rise) / 400) <= duty.uncertainty
    delay = pulse(fall, 300, "b").delay(pulse(rise, 300))
    assert abs(delay.value - (fall - rise) * 1e-9) <= delay.uncertainty
