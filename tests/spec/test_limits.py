import math

import numpy as np
import openpyxl
import pytest

from hil import InputError, Reading
from hil.spec.limits import Limits, load_limits
from hil.spec.verdict import judge

CLEAN = """id,parameter,conditions,min,typ,max,unit
vout,Output,I_OUT=10 uA..5 mA,4.9,5.0,5.1,V
offset,Offset,,-7.5,,7.5,mV
leak,Leakage,,,,1.5,uA
ron,Switch,,,150,300,mohm
freq,Frequency,,,100,,kHz
"""
VALUES = [
    ("vout", 4.9, 5.0, 5.1, "V"),
    ("offset", -0.0075, None, 0.0075, "V"),
    ("leak", None, None, 1.5e-6, "A"),
    ("ron", None, 0.15, 0.3, "ohm"),
    ("freq", None, 1e5, None, "Hz"),
]


def values(limits):
    return [(row.id, *row.at({}), row.unit) for row in limits.rows]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("mohm", "mΩ"), "utf-16"),
        (CLEAN.replace("uA", "µA").replace("-7.5,,7.5", ",,±7.5"), "cp1252"),
        (CLEAN.replace(",", ";").replace("..", " to ").replace(".", ","), "utf-8"),
        ("Limits, rev. B\n\n" + CLEAN.replace("leak,", "\n,,,,,,\nDIGITAL INPUTS,,,,,,\nleak,"), "utf-8"),
        (
            CLEAN.replace(
                "id,parameter,conditions,min,typ,max,unit", " ID ,Parameter,Test Conditions,MIN.,Typ ,Maximum,Units"
            ),
            "utf-8",
        ),
        (CLEAN.replace("-7.5,,", "−7.5,–,").replace(",,100,,", ",TBD,100,tbd,"), "utf-8"),
        (CLEAN.replace("4.9,", "4900 mV,"), "utf-8"),
    ],
)
def test_files_as_people_save_them(load, text, encoding):
    assert values(load(text, encoding)) == VALUES


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    for line in CLEAN.splitlines():
        sheet.append([float(cell) if cell[-1:].isdigit() else cell or None for cell in line.split(",")])
    sheet.append(["fb", "Feedback", None, 1.216, None, 1.254, "V"])
    book.save(tmp_path / "limits.xlsx")
    assert values(load_limits(tmp_path / "limits.xlsx")) == [*VALUES, ("fb", 1.216, None, 1.254, "V")]
    book.copy_worksheet(sheet)
    book.save(tmp_path / "limits.xlsx")
    with pytest.raises(InputError, match="more than one sheet"):
        load_limits(tmp_path / "limits.xlsx")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ('x,,,"1,250",,,V', "ambiguous"),
        ("x,,,5,,4,V", "above max"),
        ("x,,,1,,,5V", "unknown unit"),
        ("x,,,1,,,", "unit is empty"),
        ("x,,,,,,V", "none of min"),
        ("x,,,1 A,,,V", "has A where V"),
        ("x,,,(7.5),,,V", "without brackets"),
        ("x,,,3.2-3.4,,,V", "range or a date"),
        ("x,,,,,2024-03-05,V", "range or a date"),
        ("x,,,nan,,,V", "not a limit"),
        ("x,,VCC=3..,1,,,V", "cannot read"),
        ("x,,TEMP=3 V,1,,,V", "wrong unit"),
        ("x,,,,5.0,±0.1,V", "does not include the typical"),
        ("vout,,I_OUT=5 mA..9 mA,4.8,,,V", "overlapping"),
        ("x,,,1,5,,2,5,V", "comma unquoted"),
    ],
)
def test_a_mistake_names_file_row_and_cause(load, row, cause):
    with pytest.raises(InputError, match=rf"limits\.csv, row 7.*{cause}"):
        load(CLEAN + row)


@pytest.mark.parametrize("header", ["maxx", "ceiling", ""])
def test_a_limit_under_an_unknown_header_is_not_dropped(load, header):
    with pytest.raises(InputError, match=f"unknown column '{header}'"):
        load(CLEAN.replace("max", header))


def test_an_oversized_file_is_refused(load):
    with pytest.raises(InputError, match="20 MB"):
        load(CLEAN + "\n" * 20_000_000)


def test_an_overlay_with_an_unknown_id_is_refused(load):
    with pytest.raises(InputError, match="did you mean 'vout'"):
        load(CLEAN).overlaid(load("id,max,unit\nvuot,5.05,V"))


def test_the_row_follows_the_conditions(load):
    limits = load("id,conditions,max,unit\nx,TEMP=0..85,1,V\nx,-40<=TEMP<0,2,V")

    def outcome(celsius, sweeping=False):
        return judge(limits, "x", 1.5, {"TEMP": celsius}, sweeping=sweeping)[0].outcome

    assert [outcome(t) for t in (85, 0, -0.1, -40, 86)] == ["fail", "fail", "pass", "pass", "error"]
    assert outcome(86, sweeping=True) == "info"


def in_place(value, low, high):
    (found,) = judge(Limits([]), "x", value, {}, min=low, max=high)
    return found.outcome


def test_a_typical_row_is_only_reported(load):
    assert judge(load(CLEAN), "freq", 1.0, {})[0].outcome == "info"


@pytest.mark.parametrize(
    "value",
    [
        9.9e37,
        -9.9e37,
        math.nan,
        math.inf,
        "1 A",
        "9.9e37 V",
        "",
        None,
        True,
        np.True_,
        np.complex128(3 + 9j),
        [],
        Reading(4.0, "A"),
    ],
)
def test_no_valid_reading_never_passes_a_minimum(value):
    assert in_place(value, "0.5 V", None) == "error"


@pytest.mark.parametrize(
    ("value", "outcome"),
    [
        ("3300 mV", "pass"),
        ("3400 mV", "pass"),
        (3.2, "pass"),
        (3.4000001, "fail"),
        ("−3.3 V", "fail"),
        (Reading(3.39, "V", 0.02), "marginal"),
        (Reading(3.37, "V", 0.02), "pass"),
        (Reading(3.41, "V", 0.02), "fail"),
        (Reading(3.3, "V", math.nan), "marginal"),
    ],
)
def test_limits_are_inclusive_and_guarded(value, outcome):
    assert in_place(value, "3.2 V", "3.4 V") == outcome


@pytest.mark.parametrize(("low", "high"), [("4 V", "3 V"), ("1 V", "5 A"), (math.nan, None), ("1,5 V", None)])
def test_a_bad_limit_in_place_is_an_error(low, high):
    assert in_place(3.5, low, high) == "error"
