"""Tests of the charge pump: its modes, output resistance, clock, ripple and efficiency."""

import pytest

from hil import Bench, Reading

from .driver import Check, LedDriver

# For each boundary: the gain below it and above it, and the rows for falling and rising VCC.
BOUNDARIES = {
    "low": (2.0, 1.5, "mode_1p5x_to_2x", "mode_2x_to_1p5x"),
    "high": (1.5, 1.0, "mode_1x_to_1p5x", "mode_1p5x_to_1x"),
}


def mode_threshold(bench: Bench, dut: LedDriver, boundary: str, falling: bool, resolution: float) -> Reading:
    """A pump draws its gain times what it delivers, so the mode shows in the input current.

    The tolerance is far wider than the hysteresis, so each threshold is approached from its own side.
    """
    below, above, *rows = BOUNDARIES[boundary]
    midway = dut.set_current() * len(dut.leds) * ((below + above) / 2)
    typical = bench.limit(rows[not falling], "typ")
    start, stop = (typical * 1.1, typical * 0.9) if falling else (typical * 0.9, typical * 1.1)
    return bench.threshold("VCC", start, stop, lambda: (dut.input_current() > midway) == falling, typical * resolution)


@pytest.mark.production
@pytest.mark.parametrize("direction", ["falling", "rising"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_mode_threshold(bench: Bench, dut: LedDriver, check: Check, boundary: str, direction: str) -> None:
    dut.enable()
    row = BOUNDARIES[boundary][2 if direction == "falling" else 3]
    check(row, mode_threshold(bench, dut, boundary, direction == "falling", 0.007))


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_mode_hysteresis(bench: Bench, dut: LedDriver, check: Check, boundary: str) -> None:
    dut.enable()
    falling, rising = (mode_threshold(bench, dut, boundary, falling, 0.0008) for falling in (True, False))
    check(f"hysteresis_{boundary}", rising - falling)


@pytest.mark.production
@pytest.mark.parametrize(("row", "gain", "vcc"), [("rout_1p5x", 1.5, "4 V"), ("rout_2x", 2.0, "2.9 V")])
def test_output_resistance(bench: Bench, dut: LedDriver, check: Check, row: str, gain: float, vcc: str) -> None:
    """With no LED the FB pins are low, so no feedback hides the resistance. What VCC itself sags is taken off."""

    def shortfall() -> Reading:
        return bench.voltage("VCC", within="0.5 mV") * gain - bench.voltage("VOUT", within="0.5 mV")

    bench.supply("VCC", vcc)
    bench.switch("leds_out")
    dut.enable()
    unloaded = shortfall()
    check("pump_gain", abs(unloaded) > Reading.of(vcc) / 4)  # also proves the path: a dead reading has no slope
    bench.load("VOUT", "90 mA")
    check(row, (shortfall() - unloaded) / -bench.current("VOUT", within="0.1 mA"))


def test_clock_and_ripple(bench: Bench, dut: LedDriver, check: Check) -> None:
    bench.supply("VCC", "3.8 V")  # the pump does not switch in 1x mode
    dut.enable()
    shot = bench.capture({"VOUT": "0.2 V", "C1+": ("0 V", "8 V")}, "10 us")
    check("pump_frequency", shot["C1+"].frequency())
    check("ripple", shot["VOUT"].ripple())


@pytest.mark.conditions(VCC="3.3 V")
@pytest.mark.parametrize("approach", ["3 V", "3.6 V"])
def test_efficiency(bench: Bench, dut: LedDriver, check: Check, approach: str) -> None:
    """3.3 V is within the tolerance of a mode threshold, so it is reached from both sides and the mode is recorded."""
    vcc = bench.conditions["VCC"]
    bench.supply("VCC", approach)
    dut.enable()
    bench.supply("VCC", vcc)
    currents = dut.led_currents()
    ends = bench.voltages([f"{end}{led}" for led in dut.leds for end in ("A", "FB")], within="2 mV")
    powers = [(anode - fb) * amps for anode, fb, amps in zip(ends[::2], ends[1::2], currents, strict=True)]
    drawn = dut.input_current()
    gain = round(2 * float(drawn / sum(currents, Reading(0.0, "A")))) / 2
    efficiency = sum(powers, Reading(0.0, "W")) / (bench.voltage("VCC", within="2 mV") * drawn)
    check("efficiency", efficiency.percent(), at={"MODE": f"{gain:g}x", "FROM": approach})
