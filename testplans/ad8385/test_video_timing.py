"""The video outputs on the scope: slew, delay, settling, overshoot, and what disturbs a quiet output."""

from dataclasses import replace

import pytest

from hil import Reading

from .driver import VIDEO, video_level
from .probes import LOGIC, LOGIC_LEVEL, mean_of, settling, smoothed

PAIRS = list(zip(VIDEO[::2], VIDEO[1::2], strict=True))  # two outputs fit on the scope at a time
EACH_PAIR = pytest.mark.parametrize(
    "pair", [pytest.param(PAIRS[0], marks=pytest.mark.production), *PAIRS[1:]], ids="-".join
)
SHOTS = {"data": 6, "invert": 6}  # one shot's noise comes too near the 1 % band


def capture(bench, windows, span, stimulus):
    pins = {"CLK": LOGIC} | windows
    return bench.capture(pins, span, trigger="CLK", level=LOGIC_LEVEL, before=0.2, stimulus=stimulus, points=4000)


def step_to(bench, dut, pair, state, ends, span):
    """One shot of a 5 V step. A state is a code and INV; `ends` has the lower and the upper one."""
    white = bench.conditions["VRL"]
    window = tuple(video_level(*end, white, 2 * (bench.conditions["VRH"] - white)) for end in ends)
    dut.show(*state, hold=True)
    return capture(bench, dict.fromkeys(pair, window), span, dut.tick)


def switching(bench, dut, check, kind, pair, ends, span):
    dut.show(*ends[0])
    shots = [step_to(bench, dut, pair, state, ends, span) for state in [ends[1], ends[0]] * SHOTS[kind]]
    for edge, state, repeats in (("rising", ends[1], shots[::2]), ("falling", ends[0], shots[1::2])):
        clock = mean_of([shot["CLK"] for shot in repeats])
        for pin in pair:
            trace, at = mean_of([shot[pin] for shot in repeats]), {"PIN": pin, "EDGE": edge, "INV": state[1]}
            check(f"{kind}_slew", trace.slew(edge), at=at)
            check(f"{kind}_delay", trace.delay(clock, edge), at=at)
            # Settling counts from the foot of the ramp, found by extending the first half of it.
            size, first_half = trace.amplitude(), (0.1, 0.5) if edge == "rising" else (0.5, 0.9)
            began = trace.crossing(edge=edge) - size / 2 / trace.slew(edge, *first_half)
            if kind == "invert":
                check("invert_overshoot", smoothed(trace, 4).overshoot() * size, at=at)
                # The band is half an ADC step, but the mean of 6 shots and 64 samples has under 1 mV of noise.
                check("invert_settling_fine", settling(smoothed(trace, 64), size * 0.0025) - began, at=at)
            trace = smoothed(trace, 16 if kind == "invert" else 2)  # an inversion's tail creeps through the band
            check(f"{kind}_settling", settling(trace, size * 0.01) - began, at=at)


@EACH_PAIR
def test_data_switching(bench, dut, check, pair):
    dut.start()
    switching(bench, dut, check, "data", pair, [(0, 0), (1023, 0)], "100 ns")


@pytest.mark.production
def test_data_delay_with_inv_high(bench, dut, check):
    """Note 4 asks for both states of INV. One shot is enough for a delay, and it finds a slow output."""
    ends = [(1023, 1), (0, 1)]
    dut.start()
    dut.show(*ends[0])
    for pair, (edge, state) in zip(PAIRS, [("rising", ends[1]), ("falling", ends[0])] * 3, strict=True):
        shot = step_to(bench, dut, pair, state, ends, "100 ns")
        for pin in pair:
            check("data_delay", shot[pin].delay(shot["CLK"], edge), at={"PIN": pin, "EDGE": edge, "INV": 1})


@EACH_PAIR
def test_invert_switching(bench, dut, check, pair):
    dut.start()
    switching(bench, dut, check, "invert", pair, [(512, 0), (512, 1)], "2 us")


def between_quiet_outputs(bench, stimulus):
    """Notes 2 and 3: the difference between two outputs."""
    shot = capture(bench, {"VID5": "70 mV", "VID6": "70 mV"}, "200 ns", stimulus)
    one, other = shot["VID5"], shot["VID6"]
    return replace(one, samples=one.samples - other.samples, problem=one.problem or other.problem)


def test_feedthrough(bench, dut, check):
    dut.start()
    dut.show(512)
    check("feedthrough", between_quiet_outputs(bench, lambda: dut.parallel.write([1023, 0] * 2)).ripple())


@pytest.mark.parametrize("invert", [0, 1])
def test_crosstalk(bench, dut, check, invert):
    dut.start()
    dut.show([0] * 5 + [512] * 2 + [0] * 5, invert)
    dut.show([1023] * 5 + [512] * 2 + [1023] * 5, invert, hold=True)
    trace = between_quiet_outputs(bench, dut.tick)
    check("crosstalk", trace.ripple(), at={"INV": invert})
    check("crosstalk_duration", abs(trace.crossing(edge="falling") - trace.crossing()), at={"INV": invert})


def test_glitch_energy(bench, dut, check):
    dut.start()
    dut.show(511)
    dut.show(512, hold=True)
    trace = capture(bench, {"VID0": "70 mV"}, "250 ns", dut.tick)["VID0"]
    # The area between the trace and a clean step at the typical delay.
    step, window = bench.limit("data_delay", "typ"), Reading.of("80 ns")
    before, after = trace.between("-50 ns", 0).mean(), trace.between(window, "200 ns").mean()
    check("glitch_energy", abs(trace.between(0, window).mean() * window - before * step - after * (window - step)))
