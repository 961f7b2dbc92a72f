import math

import pytest
from pytest import approx

from hil.analysis.linearity import Linearity, extremes
from hil.errors import InputError
from hil.spec.reading import Reading


def volts(*values):
    return [Reading(value, "V", 0.001) for value in values]


def values(readings):
    return [reading.value for reading in readings]


def test_a_worked_example():
    # The end points make 0.1 V a code; the ideal is 0.08 V a code from zero.
    dac = Linearity(range(5), volts(0.02, 0.13, 0.21, 0.20, 0.42), lambda code: f"{80 * code} mV")
    assert (dac.lsb.value, dac.lsb.unit) == (approx(0.1), "V")
    assert values(dac.steps()) == approx([0.11, 0.08, -0.01, 0.22])
    assert values(dac.dnl()) == approx([0.1, -0.2, -1.1, 1.2])
    assert values(dac.inl()) == approx([0, 0.1, -0.1, -1.2, 0])
    assert values([dac.offset_error, dac.gain_error]) == approx([0.25, 1])
    assert {reading.unit for reading in [*dac.dnl(), *dac.inl(), dac.offset_error, dac.gain_error]} == {"LSB"}
    assert dac.dnl()[2].uncertainty == approx(math.sqrt(2) * 0.001 / 0.1, rel=0.01)
    assert values(extremes(dac.dnl())) == approx([-1.1, 1.2])


def test_major_carries_in_any_order_on_a_falling_output():
    dac = Linearity([127, 64, 63, 0], volts(0.0, 0.625, 0.64, 1.27))
    assert values(dac.dnl()) == approx([0.5])
    assert values(dac.inl()) == approx([0, 0, 0.5, 0])


def test_an_invalid_reading_or_a_dead_output_never_gives_a_figure():
    overload = Reading(math.nan, "V", problem="overload")
    low, high = extremes(Linearity(range(4), [*volts(0), Reading.missing("V", "silent"), overload, *volts(3)]).inl())
    assert low.problem == high.problem == "overload"
    assert extremes(Linearity(range(3), volts(1, 1, 1)).dnl())[1].absent


@pytest.mark.parametrize(("codes", "count"), [([0], 1), ([0, 1], 3), ([0, 1, 1], 3)])
def test_codes_must_match_the_readings(codes, count):
    with pytest.raises(InputError):
        Linearity(codes, volts(*range(count)))
