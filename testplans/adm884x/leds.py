"""Tests of the current sinks: accuracy, compliance, and the three ways of setting the current at ISET."""

import pytest

from hil import Bench, Reading, extremes

from .driver import Check, LedDriver


@pytest.mark.conditions(VCC=["2.6 V", "3.8 V", "5.5 V"])
@pytest.mark.production(VCC="3.8 V")
def test_accuracy(bench: Bench, dut: LedDriver, check: Check) -> None:
    dut.enable()
    ideal, currents = dut.set_current(), {}
    for led in dut.leds:
        dut.hold_sink(led)
        currents[f"FB{led}"] = bench.current(f"FB{led}", within="20 uA")
        dut.release_sink(led)
    mean = sum(currents.values(), Reading(0.0, "A")) / len(currents)
    lowest, highest = extremes(currents.values())
    check("led_matching", ((highest - lowest) / mean).percent())
    for pin, current in currents.items():
        check("led_accuracy", (current / ideal - 1).percent(), at={"PIN": pin})
    check("iset_ratio", mean / ideal * bench.limit("iset_ratio", "typ"))


@pytest.mark.production
def test_iset_voltage(bench: Bench, dut: LedDriver, check: Check) -> None:
    dut.enable()
    volts = bench.voltage("ISET")
    check("iset_voltage", volts)
    check("iset_window", volts)


def compliance(bench: Bench, dut: LedDriver, check: Check, led: int) -> None:
    pin = f"FB{led}"
    dut.hold_sink(led)
    least = bench.current(pin, within="0.1 mA") * 0.95
    found = bench.threshold(
        pin, "0.4 V", "0.02 V", lambda: bench.current(pin, within="0.1 mA") < least, "12 mV", limit="50 mA"
    )
    check("compliance", found, at={"PIN": pin})
    dut.release_sink(led)


@pytest.mark.production
def test_first_compliance(bench: Bench, dut: LedDriver, check: Check) -> None:
    """The sinks share one design, so production searches one. test_accuracy proves them all at 0.4 V."""
    dut.enable()
    compliance(bench, dut, check, dut.leds[0])


def test_other_compliances(bench: Bench, dut: LedDriver, check: Check) -> None:
    dut.enable()
    for led in dut.leds[1:]:
        compliance(bench, dut, check, led)


def against_formula(bench: Bench, dut: LedDriver, iset: Reading) -> Reading:
    """The first LED's current less 120 x ISET."""
    return dut.led_currents([1], "0.3 mV")[0] - iset * bench.limit("iset_ratio", "typ")


@pytest.mark.production
def test_low_rset_current(bench: Bench, dut: LedDriver, check: Check) -> None:
    bench.switch("rset_5ma")
    dut.enable()
    iset = bench.voltage("ISET", within="0.5 mV") / (bench.part("rset") + bench.part("rset_series"))
    check("led_current", against_formula(bench, dut, iset))


def test_highest_rset_current(bench: Bench, dut: LedDriver, check: Check) -> None:
    """One LED only: all of them at 30 mA would be too much above 70 C."""
    for led in dut.leds[1:]:
        bench.switch(f"led{led}_out")
    bench.switch("rset_30ma")
    dut.enable()
    vset = bench.voltage("ISET", within="0.5 mV")
    check("led_current", against_formula(bench, dut, vset / bench.part("rset") + vset / bench.part("rset_parallel")))


def dimmed_iset(bench: Bench, control: Reading, resistance: Reading) -> Reading:
    """The formula under Figure 10."""
    vset = bench.voltage("ISET", within="0.5 mV")
    return vset / bench.part("rset_dimming") + (vset - control) / resistance


def test_dc_dimming(bench: Bench, dut: LedDriver, check: Check) -> None:
    bench.switch("dimming")
    dut.enable()
    for volts in ("0.4 V", "1.2 V", "2.2 V"):
        bench.force("VBRIGHT", volts, "10 mA")
        iset = dimmed_iset(bench, bench.voltage("VBRIGHT", within="1 mV"), bench.part("r_bright"))
        check("led_current", against_formula(bench, dut, iset))


def test_filtered_pwm_dimming(bench: Bench, dut: LedDriver, check: Check) -> None:
    """Figure 9's formula is Figure 10's with the wave's mean as the control voltage, if ISET is at exactly 1.18 V.

    This form also holds for a part whose ISET is not.
    """
    bench.switch("dimming")
    bench.switch("filter")
    dut.enable()
    for duty in (0.2, 0.4, 0.6):
        bench.square("VPWM", "10 kHz", "0 V", "2.5 V", duty)
        bench.wait("30 ms")  # eight time constants of the filter
        iset = dimmed_iset(bench, Reading(2.5 * duty, "V", 0.025 * duty), bench.part("r_filter") * 2)
        check("led_current", against_formula(bench, dut, iset), at={"DUTY": duty})
