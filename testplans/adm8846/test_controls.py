"""The ADM8846's brightness levels, Figure 8, and PWM between its shutdown and full entries."""

import pytest

from ..adm884x.inputs import pwm


@pytest.mark.production
def test_brightness_levels(dut, check):
    """On the first LED; the truth table sees that the others follow."""
    dut.enable()
    [full] = dut.led_currents([1], "0.3 mV")
    for row, state in (("one_third", (1, 0)), ("two_thirds", (1, 1))):
        dut.select(state)
        check(row, (dut.led_currents([1], "0.3 mV")[0] / full).percent())


def test_slowest_pwm(bench, dut, check):
    pwm(bench, dut, check, "min", [{1: ("CTRL2", duty)} for duty in (0.2, 0.5, 0.8)])


@pytest.mark.production
def test_fastest_pwm(bench, dut, check):
    pwm(bench, dut, check, "max", [{1: ("CTRL2", 0.5)}])
