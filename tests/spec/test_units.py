from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import InputError, Reading
from hil.spec.formula import MAX_DEPTH, Formula
from hil.spec.reading import InvalidReading
from hil.spec.units import format_quantity, parse_quantity

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=300)
PREFIXES = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}


@pytest.mark.parametrize(
    ("text", "value", "unit"),
    [
        ("3300 mV", 3.3, "V"),
        ("−3 V", -3.0, "V"),
        ("3 MV", 3e6, "V"),
        ("4.7kΩ", 4700.0, "ohm"),
        ("150 m\u2126", 0.15, "ohm"),
        ("2.5 Ohm's", 2.5, "ohm"),
        ("200 KHz", 2e5, "Hz"),
        ("40 V/µs", 4e7, "V/s"),
        ("160 uS", 160e-6, "S"),
        ("160 us", 160e-6, "s"),
        ("0.42 V/A", 0.42, "ohm"),
        ("-0.08 %/V", -0.08, "%/V"),
        ("10 mV p-p", 0.01, "V"),
        ("85 °C", 85.0, "degC"),
        ("1e-3", 0.001, ""),
    ],
)
def test_quantities(text, value, unit):
    assert parse_quantity(text) == (value, unit)


@pytest.mark.parametrize(
    "text", ["1,5 V", "", "V", "3.3.3 V", "3 volts", "1 000 V", "nan V", "1e999 V", "--3 V", "3 mv/"]
)
def test_what_is_not_certain_is_refused(text):
    with pytest.raises(InputError):
        parse_quantity(text)


@seeded
@given(st.decimals(-(10**6), 10**6, places=4), st.sampled_from(list(PREFIXES)), st.sampled_from(["V", "A", "s", "Hz"]))
def test_a_prefix_moves_the_point_exactly(number, prefix, unit):
    assert parse_quantity(f"{number} {prefix}{unit}") == (float(number * Decimal(10) ** PREFIXES[prefix]), unit)


@seeded
@given(st.floats(1e-12, 1e11), st.sampled_from(["V", "ohm", "%", "V/s"]))
def test_what_is_printed_reads_back(value, unit):
    assert parse_quantity(format_quantity(value, unit)) == (pytest.approx(value, rel=1e-5), unit)


@seeded
@given(st.text("0123456789.,eE+-−±*/()[] xVmAk%Ω_", max_size=20) | st.text(max_size=10))
def test_any_text_gives_a_finite_number_or_a_message(text):
    for parse in (lambda: parse_quantity(text)[0], lambda: Formula(text, "V").constant or 0.0):
        try:
            value = parse()
        except InputError:
            continue
        assert abs(value) < float("inf")


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("0.7*VCC", "V", 2.31),
        ("0.3 x VCC", "V", 0.99),
        ("VCC - 100 mV", "V", 3.2),
        ("VCC - 100", "mV", 3.2),
        ("-(VCC + 0.7)/2", "V", -2.0),
        ("VCC / 1 kohm", "mA", 0.0033),
        ("2 * [5VOUT]", "V", 10.0),
    ],
)
def test_formulas(text, unit, value):
    assert Formula(text, unit)({"VCC": 3.3, "5VOUT": 5.0}) == value


terms = st.recursive(
    st.integers(1, 99).map(str),
    lambda inner: st.tuples(inner, st.sampled_from("+-*"), inner).map(lambda t: "({} {} {})".format(*t)),
    max_leaves=6,
)


@seeded
@given(st.lists(terms, min_size=1, max_size=3), st.sampled_from([" + ", " - ", " * "]))
def test_formulas_agree_with_python(parts, operator):
    text = operator.join(parts)
    if abs(expected := eval(text)) < 1e30:
        assert Formula(text, "").constant == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "VCC + 1 A",
        "2 ** 8",
        "1/0",
        "VCC VCC",
        "(1",
        "(" * (MAX_DEPTH + 2) + "1" + ")" * (MAX_DEPTH + 2),
        "1+" * 300 + "1",
    ],
)
def test_bad_formulas_are_refused(text):
    with pytest.raises(InputError):
        Formula(text, "V")


def test_uncertainties_add_in_quadrature():
    difference = Reading(5.0, "V", 0.003) - Reading(2.0, "V", 0.004)
    assert (difference.value, difference.uncertainty) == (3.0, pytest.approx(0.005))
    ohms = Reading(10.0, "V", 0.3) / Reading(2.0, "A", 0.08)  # 3 % and 4 % make 5 %
    assert (ohms.value, ohms.unit, ohms.uncertainty) == (5.0, "ohm", pytest.approx(0.25))


def test_an_overload_survives_arithmetic_and_cannot_steer_a_decision():
    overload = Reading(9.9e37, "V")
    assert not (overload - overload).valid
    assert not (Reading(1.0, "V") / overload).valid
    with pytest.raises(InvalidReading):
        _ = overload > "1 V"
