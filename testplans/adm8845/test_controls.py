"""The PWM entries of the ADM8845's truth table, Figure 7."""

import pytest

from ..adm884x.inputs import pwm

# The two duties differ, so that a display that follows the wrong pin shows.
SUB, MAIN = 0.4, 0.6


def entry(ctrl1, ctrl2):
    """The first LED of the main display and of the sub display."""
    return {1: ("CTRL2", ctrl2), 5: ("CTRL1", ctrl1)}


def test_slowest_pwm(bench, dut, check):
    """With the other pin low, only the timeout keeps the pump running between pulses."""
    pwm(bench, dut, check, "min", [entry(0, MAIN), entry(0.2, 0), entry(SUB, MAIN)])


def test_fastest_pwm_on_one(bench, dut, check):
    pwm(bench, dut, check, "max", [entry(1, MAIN), entry(SUB, 1)])


@pytest.mark.production
def test_fastest_pwm_on_both(bench, dut, check):
    pwm(bench, dut, check, "max", [entry(SUB, MAIN)])
