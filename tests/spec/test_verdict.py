import enum
import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil import Reading
from hil.spec.limits import Limits
from hil.spec.verdict import judge, unjudged

UID = 0xC0FFEE0012345678
TABLE = f"""id,conditions,min,typ,max,equals,unit,kind,source
rail,,1.71,1.8,1.89,,V,,Table 2
hot,TEMP=70..85,,,20,,uA,,
ripple,,,10,,,mVpp,,
vin,,2.7,,5.5,,V,stimulus,
part,,,,,0x0B7,-,,
uid,,,,,{UID},-,,
uid_range,,{UID},,{UID},,-,,
trim,,0x10,,0x2F,,-,,
firmware,,,,,3.10,-,,
locked,,,,,TRUE,-,,
build,,,,,'42',-,,
power,,-3,,1,,dBm,,
noise,,,,25,,uVrms,,
flow,,4,,6,,sccm,,
"""


@pytest.fixture
def every(load):
    limits = load(TABLE)
    return lambda id, value, present=None, **given: judge(limits, id, value, present or {}, **given)


@pytest.fixture
def one(every):
    def one(*arguments, **given):
        [judgement] = every(*arguments, **given)
        return judgement

    return one


def test_an_ordinary_number(one):
    found = one("rail", Reading(1.82, "V", 0.001, confirmed=False))
    assert found == ("pass", 1.82, "V", 1.71, 1.8, 1.89, 0.001, "", "Table 2", False, "", "", None)
    assert one("count", 3, max=5)[-3:] == ("", "", None)


@pytest.mark.parametrize(
    ("value", "given", "outcome", "ends"),
    [
        (2.5, {"min": "1.75 V"}, "fail", (1.75, 1.89)),
        (1.72, {"min": "1.75 V"}, "fail", (1.75, 1.89)),
        (1.8, {"min": "1750 mV", "max": 1.85}, "pass", (1.75, 1.85)),
        (1.0, {"max": "1.85 V"}, "fail", (1.71, 1.85)),
        (1.95, {"min": 0, "max": 5}, "fail", (1.71, 1.89)),
        (1.8, {"max": "1 V"}, "error", (1.71, 1.89)),
        (1.8, {"max": "5 A"}, "error", (1.71, 1.89)),
        (3, {"equals": 3}, "fail", (1.71, 1.89)),
        ("2.5 V", {"matches": ".*"}, "fail", (1.71, 1.89)),
    ],
)
def test_a_limit_in_place_only_narrows_its_row(one, value, given, outcome, ends):
    found = one("rail", value, **given)
    assert (found.outcome, (found.min, found.max)) == (outcome, ends)


def test_a_wider_limit_in_place_is_remarked_on(one):
    assert "the row's max holds" in one("rail", 1.8, max=5).note


def test_a_limit_in_place_is_no_way_around_a_rows_conditions(one):
    assert one("hot", "1 mA", {"TEMP": 25.0}, max="1 A").outcome == "error"
    swept = [one("hot", "1 mA", {"TEMP": 25.0}, max=end, sweeping=True).outcome for end in (None, "1 A", "1 uA")]
    assert swept == ["info", "pass", "fail"]


def test_a_row_that_is_only_reported_takes_a_limit_in_place(one):
    assert [one("ripple", 0.03, max=end).outcome for end in (None, "20 mV", "1 A")] == ["info", "fail", "error"]
    assert [one("vin", 9.0, min=end).outcome for end in (None, 3)] == ["info", "fail"]


@pytest.mark.parametrize("make", [int, np.uint64])
@pytest.mark.parametrize(
    ("id", "given"),
    [
        ("uid", {}),
        ("uid_range", {}),
        ("other", {"equals": UID}),
        ("other", {"equals": np.uint64(UID)}),
        ("other", {"min": UID, "max": UID}),
        ("other", {"min": np.uint64(UID), "max": str(UID)}),
    ],
)
def test_a_64_bit_id_that_is_off_by_one_fails(one, make, id, given):
    assert [one(id, make(UID + off), **given).outcome for off in (-1, 0, 1)] == ["fail", "pass", "fail"]
    found = one(id, make(UID + 1), **given)
    assert (found.value, found.text, found.expected) == (None, f"{UID + 1}", f"= {UID}")


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(-(2**256), 2**256), st.sampled_from([int, str, hex]))
def test_integers_of_any_size_are_exact(number, write):
    def outcome(value):
        return judge(Limits([]), "n", write(value), {}, min=write(number), max=write(number))[0].outcome

    assert [outcome(number + off) for off in (-1, 0, 1)] == ["fail", "pass", "fail"]


def test_an_integer_beyond_any_float(one):
    found = one("key", 10**5000 + 1, equals=10**5000)
    assert (found.outcome, found.value, found.text) == ("fail", None, "1" + "0" * 4999 + "1")
    assert one("key", 10**5000, min=0).outcome == "pass"


@pytest.mark.parametrize("value", [float(2**63 + 1), Reading.of(2**63 + 1), np.float64(2**63 + 1)])
def test_an_id_that_went_through_a_float_does_not_pass(one, value):
    assert one("other", value, min=2**63, max=2**63).outcome == "error"
    assert one("other", value, equals=2**63).outcome == "error"
    assert one("other", 2**63, min=value, max=value).outcome == "error"


def test_an_overload_that_went_through_int_does_not_pass(one):
    assert one("other", int(9.9e37), min=1).outcome == "error"


@pytest.mark.parametrize(
    ("id", "value", "outcome", "text", "expected"),
    [
        ("part", 183, "pass", "0x0B7", "= 0x0B7"),
        ("part", np.uint8(182), "fail", "0x0B6", "= 0x0B7"),
        ("trim", 47, "pass", "0x2F", "0x10 to 0x2F"),
        ("trim", "0x30", "fail", "0x30", "0x10 to 0x2F"),
        ("firmware", "3.10", "pass", "3.10", "= 3.10"),
        ("firmware", "3.1", "fail", "3.1", "= 3.10"),
        ("firmware", 3.1, "error", "", "= 3.10"),
        ("locked", np.True_, "pass", "True", "= True"),
        ("locked", False, "fail", "False", "= True"),
        ("locked", 1, "error", "1", "= True"),
        ("build", "42", "pass", "42", "= 42"),
        ("build", 42, "error", "42", "= 42"),
    ],
)
def test_exact_rows(one, id, value, outcome, text, expected):
    found = one(id, value)
    assert (found.outcome, found.text, found.expected) == (outcome, text, expected)


def test_equals_in_place_cannot_replace_the_rows(one):
    assert [one("part", 5, equals=5).outcome, one("part", 5, max=9).outcome] == ["error", "fail"]
    assert one("firmware", "9.9", matches=r"\d\.\d+").outcome == "fail"


class Mode(enum.IntEnum):
    RUN = 2


@pytest.mark.parametrize(
    ("value", "equals", "outcome"),
    [
        (0, 0, "pass"),
        (1, 0, "fail"),
        (True, False, "fail"),
        ("x", "", "fail"),
        (Mode.RUN, 2, "pass"),
        (np.str_("ok"), "ok", "pass"),
        ("OK", "ok", "fail"),
        (bytearray(b"\x01\xff"), b"\x01\xff", "pass"),
        (b"\x01\xff\x00", b"\x01\xff", "fail"),
        (1, True, "error"),
        (True, 1, "error"),
        ("1", 1, "error"),
        (1.0, 1, "error"),
        (b"ok", "ok", "error"),
        (None, "None", "error"),
        (3.3, 3.3, "error"),
        (1, [1], "error"),
        (Reading.missing("", "silent"), 0, "error"),
    ],
)
def test_equals_is_exact_in_type_and_value(one, value, equals, outcome):
    assert one("other", value, equals=equals).outcome == outcome


def test_a_difference_that_is_hard_to_see_is_pointed_out(one):
    assert one("other", "v2\r\n", equals="v2").note == r"the text is 'v2\r\n'"
    found = one("other", b"\x0a\x0b\x0c", equals=b"\x0a\x0b\xff")
    assert (found.text, found.expected) == ("0A 0B 0C", "= 0A 0B FF") and "offset 2" in found.note


@pytest.mark.parametrize(
    ("value", "pattern", "outcome"),
    [
        ("A1", "[A-F][0-9]", "pass"),
        ("a1", re.compile("[A-F][0-9]", re.IGNORECASE), "pass"),
        ("A12", "[A-F][0-9]", "fail"),
        ("A1\n", "^[A-F][0-9]$", "fail"),
        ("OK, not", "OK|FINE", "fail"),
        ("A1", "", "fail"),
        (12, "[0-9]+", "error"),
        (b"A1", ".*", "error"),
        ("A1", "[A-", "error"),
    ],
)
def test_matches_takes_the_whole_text(one, value, pattern, outcome):
    assert one("other", value, matches=pattern).outcome == outcome


@pytest.mark.parametrize(
    "make", [list, tuple, iter, np.array, pd.Series, lambda v: np.array([v]), lambda v: [v[:1], v[1:]]]
)
def test_a_list_is_checked_element_by_element(every, make):
    found = every("rail", make([1.8, 1.9, math.nan]))
    assert [(one.outcome, one.value) for one in found] == [("pass", 1.8), ("fail", 1.9), ("error", None)]
    assert found[1].note == "element 2 of 3"


@pytest.mark.parametrize(
    "value",
    [
        [],
        iter(()),
        np.array([]),
        [[]],
        {1.8: 9.0},
        pd.DataFrame({1.8: [9.0]}),
        np.ma.array([1.8], mask=[True]),
        b"\x02",
    ],
)
@pytest.mark.filterwarnings("ignore:.*masked")
def test_a_list_with_nothing_to_judge_is_an_error(one, value):
    assert one("rail", value).outcome == "error"


def test_a_row_with_no_limit_does_not_decide_on_a_silent_chip(one):
    silent = Reading.missing("V", "the output never rose")
    found = one("ripple", silent)
    assert (found.outcome, found.value, found.note) == ("info", None, "the output never rose")
    assert one("rail", silent).outcome == one("ripple", silent, max=1).outcome == "error"
    for fault in (Reading(0.0, "V", problem="the supply is in its limit"), Reading(9.9e37, "V")):
        assert one("ripple", fault).outcome == "error"


def test_bare_numbers_are_in_the_unit_of_a_reading_made_by_hand(one):
    assert one("other", Reading(3500, "mV"), max=3400).outcome == "fail"
    assert one("other", 3100, min=Reading(3200, "mV")).outcome == "fail"


def test_a_search_that_ran_past_the_limit_fails(one):
    assert one("rail", Reading(2.0, "V", problem="never tripped", absent=True))[:2] == ("fail", 2.0)


@pytest.mark.parametrize(
    ("id", "value", "outcome"),
    [
        ("power", "-1.5 dBm", "pass"),
        ("power", "2dBm", "fail"),
        ("power", -1.5, "pass"),
        ("power", Reading(-21.0, "dBm") + 20, "pass"),
        ("power", "0 dB", "error"),
        ("power", "1 mW", "error"),
        ("flow", "5 sccm", "pass"),
        ("flow", Reading(2.5, "sccm") * 2, "pass"),
        ("flow", "5 SCCM", "error"),
        ("noise", Reading(20e-6, "V"), "pass"),
        ("noise", Reading(30, "uVrms"), "fail"),
        ("noise", "20 uV RMS", "pass"),
        ("noise", "20 uVpp", "error"),
        ("noise", 20, "fail"),
    ],
)
def test_labels_must_match(one, id, value, outcome):
    assert one(id, value).outcome == outcome


@pytest.mark.parametrize("end", ["2 MA", "2 ma", [1, 2], np.array([1, 2]), "4.7k", object(), 10**400])
def test_a_doubtful_limit_in_place_is_an_error(one, end):
    assert one("other", 0.001, max=end).outcome == "error"


@pytest.mark.parametrize(
    ("value", "number", "text"),
    [("3.10", None, "3.10"), ("1A", None, "1A"), ("20 mA", 0.02, "20 mA"), (b"\x5a", None, "5A"), (7, 7.0, "")],
)
def test_a_value_that_is_only_kept(value, number, text):
    [found] = unjudged(value)
    assert (found.outcome, found.value, found.text) == ("info", number, text)
