import pytest

from hil import Reading
from hil.spec.limits import Limits
from hil.spec.reading import InvalidReading
from hil.spec.verdict import judge

READING = Reading(0.04567, "V", 0.0001)


@pytest.mark.parametrize(
    ("spec", "text"),
    [
        ("", "45.67 mV"),
        (">12", "    45.67 mV"),
        ("*<10", "45.67 mV**"),
        (".3f", "0.046"),
        ("+8.1e", "+4.6e-02"),
        ("06.2f", "000.05"),
    ],
)
def test_a_format_spec(spec, text):
    assert format(READING, spec) == text


def test_an_invalid_reading_is_never_shown_as_a_number():
    assert f"{Reading.missing('V', 'no edge'):.3f}" == "no reading (no edge)"
    assert f"{Reading(9.9e37, 'V'):.3f}".startswith("no reading")


def test_rounding():
    assert (round(READING, 2).value, round(READING, 2).unit, round(Reading(2.6, "V"))) == (0.05, "V", 3)
    assert not round(Reading(9.9e37, "V"), 2).valid
    with pytest.raises(InvalidReading):
        round(Reading(9.9e37, "V"))


def test_rounding_onto_a_limit_earns_no_pass():
    assert judge(Limits([]), "v", round(Reading(1.894, "V"), 2), {}, max="1.89 V")[0].outcome == "marginal"
