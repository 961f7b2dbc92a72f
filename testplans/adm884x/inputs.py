"""Tests of CTRL1 and CTRL2: the truth table, PWM, thresholds and leakage."""

from collections.abc import Sequence

import pytest

from hil import Bench, Reading

from .driver import CONTROLS, Check, LedDriver


@pytest.mark.production
def test_truth_table(dut: LedDriver, check: Check) -> None:
    """An LED is wrong when it is nearer to another third of full current than to its own."""
    dut.enable()
    full = dut.set_current()
    for state, shares in dut.truth_table.items():
        dut.select(state)
        pairs = zip(dut.led_currents(), shares, strict=True)
        wrong = sum(abs(current - full * share) > full / 6 for current, share in pairs)
        check("truth_table", wrong, at=dict(zip(("CTRL1_LEVEL", "CTRL2_LEVEL"), state, strict=True)))


def pwm(bench: Bench, dut: LedDriver, check: Check, end: str, entries: Sequence[dict[int, tuple[str, float]]]) -> None:
    """An entry gives each LED to be read its control pin and that pin's duty. Duties of 0 and 1 are steady levels.

    Keep the others from 0.2 to 0.8, so that an LED that is dark or stuck on is well outside the window of pwm_error.
    """
    leds, hertz = list(entries[0]), bench.limit("pwm_frequency", end)
    dut.enable()
    full = dut.led_currents(leds, "1 mV")
    for entry in entries:
        for pin, duty in entry.values():
            if duty in (0, 1):
                bench.drive(pin, int(duty))
                bench.release(pin)
            else:
                bench.square(pin, hertz, "0 V", bench.conditions["VCC"], duty)
        bench.wait("5 ms")
        means = dut.led_currents(leds, "1 mV", over=2 / float(hertz))
        for led, mean, most in zip(leds, means, full, strict=True):
            duty = entry[led][1]
            check("pwm_error", (mean / most - duty).percent(), at={"PIN": f"FB{led}", "DUTY": duty, "PWM": hertz})


def thresholds(bench: Bench, dut: LedDriver, check: Check, pin: str) -> None:
    """The other pin stays high, so the pump keeps running and this pin's level shows in the input current."""
    drawn: list[Reading] = []
    dut.select((1, 1))
    for level in (0, 1):
        bench.drive(pin, level)
        drawn.append(dut.input_current())

    def reads_high() -> bool:
        now = dut.input_current()
        return abs(now - drawn[1]) < abs(now - drawn[0])

    vcc = float(bench.conditions["VCC"])
    check("vih", bench.threshold(pin, 0.0, vcc, reads_high, vcc / 60), at={"PIN": pin})
    check("vil", bench.threshold(pin, vcc, 0.0, lambda: not reads_high(), vcc / 60), at={"PIN": pin})


@pytest.mark.conditions(VCC=["2.6 V", "5.5 V"])
@pytest.mark.parametrize("pin", CONTROLS)
def test_thresholds(bench: Bench, dut: LedDriver, check: Check, pin: str) -> None:
    thresholds(bench, dut, check, pin)


@pytest.mark.production
def test_one_threshold(bench: Bench, dut: LedDriver, check: Check) -> None:
    """The inputs share one design, so production measures one; the truth table exercises both at full swing."""
    thresholds(bench, dut, check, "CTRL1")


@pytest.mark.production
@pytest.mark.conditions(VCC="5.5 V")
def test_input_current(bench: Bench, check: Check) -> None:
    for pin in CONTROLS:
        for level in (bench.conditions["VCC"], 0.0):  # high first: that is where an open relay shows
            bench.force(pin, level, "100 uA")
            check("input_current", abs(bench.current(pin)), at={"PIN": pin})
        bench.release(pin)
