"""Limits tables that were not written for hil. No limit in them may be lost in silence."""

import json

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hil import InputError
from hil.spec.limits import load_limits
from hil.spec.verdict import judge


def sides(limits):
    return [(row.id, *row.at({"VCC": 5.0}), row.unit) for row in limits.rows]


def outcomes(limits, id, *values):
    return [judge(limits, id, value, {})[0].outcome for value in values]


@pytest.fixture
def workbook(tmp_path):
    def load(*sheets, formats=()):
        book = openpyxl.Workbook()
        for rows in sheets:
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
            for cell, number_format in dict(formats).items():
                sheet[cell].number_format = number_format
        book.save(tmp_path / "limits.xlsx")
        return load_limits(tmp_path / "limits.xlsx")

    return load


@pytest.mark.parametrize(
    "header",
    [
        "id,Lo,Typ,Hi,Units",
        "Test,LTL,Nominal,UTL,UoM",
        "Name,LSL,Target,USL,Unit of measure",
        "Test Name,Low Limit,Nom.,High Limit,Units",
        "TEST,L_LIMIT,TYP,U_LIMIT,UNIT",
        "<StepName>,<LowLimitExpression>,Typical Value,<HighLimitExpression>,<Units>",
        "Step,Limits.Low,Expected,Limits.High,Units",
        "Parameter,Spec Min,Typ (1),Spec Max,Unit",
        "Symbol,Lower Spec Limit,Centre,Upper Spec Limit,Unit",
        "Item,Lower tolerance limit,Nominal,Upper tolerance limit,Unit",
        "Measurement,LoLim,typ,HiLim,unit",
        "Name,Untergrenze,Sollwert,Obergrenze,Einheit",
        "id,Min (mV),Typ [mV],Max/mV,unit",
        "Parameter,Limits,,,Unit\n,Min,Typ,Max,",
        "Test,Spec\n\nid,min,typ,max,unit",
    ],
)
def test_the_headings_that_engineers_use(load, header):
    assert sides(load(f"{header}\ncore,1140,1200,1260,mV")) == [("core", 1.14, 1.2, 1.26, "V")]


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("name,min_mV,max_mV\ncore,1140,1260", "V"),
        ("name,low,high\ncore,1140 mV,1.26 V", "V"),
        ("name,limit\ncore,1140 to 1260 mV", "V"),
        ("name,spec\ncore,1.2 V ± 5 %", "V"),
        ("name,high,low\ncore,1.26,1.14", ""),
        ("Symbol,Parameter,Min,Max,Unit\n,core,1.14,1.26,V", "V"),
        ("Test No.,Test Name,Min,Max,Unit,Soft Bin\n10,core,1.14,1.26,V,7", "V"),
    ],
)
def test_the_id_and_the_unit_are_found_where_they_stand(load, text, unit):
    [(id, low, _, high, base)] = sides(load(text))
    assert (id, low, high, base) == ("core", 1.14, 1.26, unit)


@pytest.mark.parametrize(
    ("headings", "cells", "low", "high"),
    [
        ("typ,tolerance", "2.5,4%", 2.4, 2.6),
        ("typ,tolerance", "-2.5,±4 %", -2.6, -2.4),
        ("nominal,Tol (%)", "2.5,4", 2.4, 2.6),
        ("nominal,Tol %", "2.5,+4/-2", 2.45, 2.6),
        ("nominal,Tol (mV)", "2.5,20", 2.48, 2.52),
        ("target,±", "2.5,0.05", 2.45, 2.55),
        ("value,+/- %", "2.5,1", 2.475, 2.525),
        ("expected,tol", "2.5,+/-50 mV", 2.45, 2.55),
        ("typ,tol", "2.5,200 ppm", 2.4995, 2.5005),
        ("typ,tol", "2.5,+0.2/-0.1", 2.4, 2.7),
        ("typ,tol", "2.5,-2% +4%", 2.45, 2.6),
        ("typ,Tol+,Tol-", "2.5,0.2,0.1", 2.4, 2.7),
        ("typ,-Tol %,+Tol %", "2.5,-2,4", 2.45, 2.6),
        ("typ,Upper tol,Lower tol", "2.5,0.2,", None, 2.7),
        ("typ,tol", "VCC/2,100 mV", 2.4, 2.6),
        ("typ,min,max,tol", "2.5,2.3,2.7,loose", 2.3, 2.7),
        ("typ", "2.5 ± 4%", 2.4, 2.6),
        ("nominal", "2.5 +0.2/-0.1", 2.4, 2.7),
        ("typ,target", "2.5,<=2.6", None, 2.6),
        ("limit", "≥ 2.4", 2.4, None),
        ("limit", "2.6 max", None, 2.6),
        ("limit", "±2", -2, 2),
        ("typ,spec", "2.5,2.4..2.6", 2.4, 2.6),
        ("low,high,comp", "2.6,,LE", None, 2.6),
        ("low,high,comp", "2.4,2.6,GELE", 2.4, 2.6),
        ("limit,operator", "2.5,==", 2.5, 2.5),
    ],
)
def test_a_limit_in_other_words(load, headings, cells, low, high):
    row = sides(load(f"id,{headings},unit\nref,{cells},V"))[0]
    assert (row[1], row[3]) == (low, high)


def test_a_tolerance_is_in_the_rows_unit_and_decimal_mark(load):
    limits = load("id;nominal;tol;unit\na;120,5;2,5;uA\nb;VCC;100;mV\nc;50;5;%\nd;0x80;2;-")
    assert [(low, high) for _, low, _, high, _ in sides(limits)] == [(118e-6, 123e-6), (4.9, 5.1), (45, 55), (126, 130)]


def test_a_strict_limit_excludes_its_end(load):
    limits = load("id,min,max,unit,comp\nerrors,,<1,-,\ncode,0x10,0x20,-,GTLT")
    assert outcomes(limits, "errors", 0, 1) == ["pass", "fail"]
    assert outcomes(limits, "code", 16, 17, 31, 32) == ["fail", "pass", "pass", "fail"]


@pytest.mark.parametrize(
    ("headings", "cells", "cause"),
    [
        ("typ,Bas,Haut", "2.5,2.4,2.6", "unknown column 'Bas'.*\n.*unknown column 'Haut'"),
        ("min,typ,max,Accuracy", ",2.5,,1%", "unknown column 'Accuracy'"),
        ("min,max,foo", "2.4,,3", "unknown column 'foo'"),
        ("min,max,foo", "2.4,,< 2600 mV", "unknown column 'foo'"),
        ("min,max,Max over temp", "2.4,,VCC-0.3", "unknown column 'Max over temp'"),
        ("min,max,No more than", "2.4,,3", "unknown column 'No more than'"),
        ("min,max,Max code", "2.4,,3", "unknown column 'Max code'"),
        ("typ,target", "2.5,2.6", "not the typical value"),
        ("min,max,foo", "2.4,,2600 MV", "unknown column 'foo'"),
        ("min,max,Hi", "2.4,,2.6", "unknown column 'Hi'"),
        ("typ,,", "2.5,2.6,", r"unknown column '' \(column 3\)"),
        ("min,max,value", ",,2.5", "unknown column 'value'"),
        ("min,Max (25 C)", "2.4,2.6", r"unknown column 'Max \(25 C\)'"),
        ("typ,limit", "2.5,2.6", "which side"),
        ("typ,limit", "2.5,VCC", "which side"),
        ("typ,limit", "2.5,±0.1", "may be about 0"),
        ("min,target", "2.4,2.5-2.6", "range or a date"),
        ("Lo,LTL,max", "2.3,2.4,2.6", "appears twice"),
        ("min,Max (%)", "2.4,4", "is in %, but the row is in V"),
        ("min,max", ",>2.4", "points the other way"),
        ("low,high,comp", "2.4,2.6,LTGT", "cannot apply the comparison"),
        ("low,high,comp", "2.4,,NE", "cannot apply the comparison"),
        ("tol", "1%", "needs a typical or nominal"),
        ("typ,tol", "0,1%", "not 0"),
        ("typ,tol", "2.5,2", "is large"),
        ("typ,tol", "2.5,tight", "not a size"),
        ("typ,tol", "2.5,+0.1", "has one sign"),
        ("typ,tol", "2.5,+0.1/+0.2", "to one side"),
        ("typ,tol", "2.5,1 %FS", "has %FS where V"),
        ("typ,Lower tolerance,Upper tolerance", "2.5,2.4,2.6", "is large"),
        ("typ,min,tol", "2.5,2.0,1%", "given twice"),
        ("expected", "2.5", "needs a min and a max"),
        ("max,equals", "5,4", "either an equals"),
    ],
)
def test_a_limit_that_cannot_be_read_is_refused(load, headings, cells, cause):
    with pytest.raises(InputError, match=rf"limits\.csv, row [12]: .*{cause}"):
        load(f"id,{headings},unit\nref,{cells},V")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,typ,tol,unit\nduty,50,5%,%", "may be points"),
        ("name,max,Maat\nleak,5,uA", "'Maat' holds the unit 'uA'"),
        ("name,max,Result unit\nleak,5,uA", "'Result unit' holds the unit 'uA'"),
        ("id,Conds,max,unit\nleak,VCC=3 V,5,uA", "did you mean 'conditions'"),
        ("name,min,max\nleak,1,5 uA", "only some of the numbers"),
        ("id,min,max,unit\na,1,2,V\nid,max,min,unit\nb,,1,V", "row 3: a second header"),
        ("Test,Low Limit,High Limit,Unit,Min,Max\na,1,2,V,1.4,1.6", "appears twice"),
        ("band,gain_min,gain_max\nlow,18,22", "the column 'id'.*'band'"),
        ("id,min,max,unit\nmask,10,20,hex", "with 0x in front"),
    ],
)
def test_a_doubtful_table_is_refused(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Test #", "12"),
        ("Page", "4"),
        ("Type", "NumericLimitTest"),
        ("Spec page", "4"),
        ("Error code", "101"),
        ("Terminal", "J1"),
        ("HardBin", "3"),
        ("Rev", "1.2"),
        ("Timeout (s)", "0.5"),
        ("Signed off", "2025-01-31"),
        ("Package", "8-SOIC"),
        ("Operator", "night shift"),
        ("Spec", "datasheet"),
        ("Target", "as low as can be"),
        ("# Old max", "7"),
    ],
)
def test_a_column_that_holds_no_limit_is_passed_over(load, heading, cell):
    limits = load(f"id,min,max,unit,{heading}\nleak,,5,uA,{cell}")
    assert (sides(limits), limits.warnings) == ([("leak", None, None, 5e-6, "A")], [])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("id,min,max,unit,Rack\na,1,2,V,4\nb,,2,V,5", "row 3: the numbers in the column 'Rack' are not read"),
        ("id,min,max,unit,UTL\na,1,2,V,1.9", "the column 'UTL' are not read"),
        ("id,max,unit\na,2,sccm", "'sccm' is taken as a label"),
        ("id,nominal,unit\na,2,V", "none of them can fail a part"),
    ],
)
def test_what_is_passed_over_is_said(load, text, warning):
    [said] = load(text).warnings
    assert warning in said


def test_a_guessed_encoding_is_named(load):
    text = "id,max,unit,note\nleak,5,uA,Ρεύμα διαρροής"
    [warning] = load(text, "cp1253").warnings
    assert "line 2" in warning and "Windows-1252" in warning
    assert load(text).warnings == []
    with pytest.raises(InputError, match="unknown unit"):  # its micro sign would become another letter
        load("id,max,unit\nleak,5,μA", "cp1253")


def test_a_stray_byte_in_utf_8_is_located(tmp_path):
    (tmp_path / "limits.csv").write_bytes("id,max,unit,note\na,5,µA,\n".encode() + b"b,1,V,d\xe9j\xe0")
    with pytest.raises(InputError, match=r"row 2: unknown unit.*\n.*line 3: not UTF-8.*'déjà'"):
        load_limits(tmp_path / "limits.csv")


def test_pasted_and_full_width_characters(load):
    assert sides(load("id,max,unit\ncore\u00a0rail\u200b,１．５,Ｖ")) == [("core rail", None, None, 1.5, "V")]


def test_an_overlay_that_lifts_a_limit_says_so(load):
    limits = load("id,min,max,unit\na,1,2,V").overlaid(load("id,max,unit\na,1.9,V"))
    assert [warning.split(": ")[-1] for warning in limits.warnings] == ["'a' no longer has the plan's min"]


def test_words_of_headings_in_a_row_make_no_header(load):
    limits = load(
        "id,parameter,conditions,typ,unit,kind\nhigh,Tolerance,low,2,%,typical\nID,PARAMETER,CONDITIONS,TYP,UNIT,KIND"
    )
    assert sides(limits) == [("high", None, 2, None, "%")]


def test_a_testers_log_as_limits(load):
    limits = load("TEST,STATUS,VALUE,U_LIMIT,L_LIMIT\nNEST,0,7,N/A,N/A\nRAIL,0,5.02,5.25,4.75")
    assert sides(limits) == [("NEST", None, None, None, ""), ("RAIL", 4.75, None, 5.25, "")]


def test_every_faulty_row_is_reported_at_once(load):
    with pytest.raises(InputError) as error:
        load("id,min,max,unit\na,2,1,V\nb,1,2,V\nc,1,2,ua\nd,1,2,5,V\nb,1,3,V\n,1,2,V")
    rows = [line.split(", row ")[1][0] for line in str(error.value).splitlines()]
    assert sorted(rows) == ["2", "4", "5", "6", "7"]


@pytest.mark.parametrize(
    ("cell", "unit", "value"),
    [
        ("4.7k", "ohm", 4700),
        ("4k7", "Ω", 4700),
        ("2R2", "kohm", 2.2),
        ("1M", "ohm", 1e6),
        ("100n", "F", 1e-7),
        ("10K", "Hz", 1e4),
        ("12k", "rpm", 12000),
        ("300K", "K", 300),
        ("VCC - 250m", "V", 4.75),
        ("0x1F", "-", 31),
        ("0b101", "-", 5),
        ("0xFFFF_FFFF", "counts", 4294967295),
        ("281474976710655", "-", 2**48 - 1),
        ("3 V/us", "V/ms", 3e6),
    ],
)
def test_ways_to_write_a_number(load, cell, unit, value):
    assert sides(load(f"id,max,unit\na,{cell},{unit}"))[0][3] == value


@pytest.mark.parametrize(
    ("cell", "unit"),
    [
        ("4.7k", "kohm"),
        ("2K", "degC"),
        ("5M", "A"),
        ("5m", "mm"),
        ("0x10", "mV"),
        ("0xZZ", "-"),
        ("5 mVpp", "mVrms"),
        ("9007199254740993.0", "-"),
    ],
)
def test_a_number_that_could_mean_two_things_is_refused(load, cell, unit):
    with pytest.raises(InputError, match="row 2: max: "):
        load(f"id,max,unit\na,{cell},{unit}")


def test_an_expected_column_alone_is_exact(load):
    limits = load("Test,Expected,Unit\nfw,1.2.3,\nrev,2B,\nlot,007,\nid,0x3C,")
    assert [row.equals.value for row in limits.rows] == ["1.2.3", "2B", "007", 60]


def test_a_workbooks_percent_formats(workbook):
    rows = [["Name", "Nominal", "Tolerance", "Unit"], ["a", 2.5, 0.04, "V"], ["b", 2.5, 4, "V"]]
    limits = workbook(rows, formats={"C2": "0%", "C3": '0"%"'})
    assert sides(limits) == [("a", 2.4, 2.5, 2.6, "V"), ("b", 2.4, 2.5, 2.6, "V")]


@pytest.mark.parametrize("column", ["equals", "max"])
@pytest.mark.parametrize("number", [1234567890123456, 2**63 + 1])
def test_a_workbook_keeps_a_long_id_only_as_text(workbook, column, number):
    assert outcomes(workbook([["id", column, "unit"], ["a", str(number), "-"]]), "a", number, number + 1) == [
        "pass",
        "fail",
    ]
    with pytest.raises(InputError, match=r"row 2.*text"):
        workbook([["id", column, "unit"], ["a", number, "-"]])


def test_a_version_that_a_workbook_made_a_number_is_refused(workbook):
    with pytest.raises(InputError, match=r"made a number of '2\.1'"):
        workbook([["id", "equals"], ["fw", 2.10]])


def test_another_sheet_that_looks_like_limits(workbook):
    ours, theirs = [["id", "max", "unit"], ["a", 1, "V"]], [["Test", "Low", "High"], ["b", 1, 2]]
    assert "looks like limits too" in workbook(theirs, ours).warnings[0]
    with pytest.raises(InputError, match="more than one sheet"):
        workbook(theirs, theirs)


HEADINGS = [
    "min",
    "Hi",
    "typ",
    "Nominal",
    "Expected",
    "equals",
    "Tol",
    "Tol %",
    "Tol+",
    "Tol-",
    "Spec",
    "Comp",
    "unit",
    "foo",
    "",
]
PIECES = [
    "0",
    "2",
    "3.3",
    "1e999",
    "0x1F",
    "-",
    "+",
    "±",
    "/",
    "<",
    "=",
    "%",
    " ",
    "k",
    "mV",
    "V",
    "..",
    "VCC",
    "LE",
    "TBD",
]
cell = st.lists(st.sampled_from(PIECES), max_size=4).map("".join)


@settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=500,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.dictionaries(st.sampled_from(HEADINGS), cell, min_size=1, max_size=4))
def test_any_row_is_read_in_order_or_refused_by_name(load, cells):
    try:
        [row] = load(f"id,{','.join(cells)}\na,{','.join(cells.values())}").rows
    except InputError as error:
        assert "limits.csv" in str(error)
    else:
        low, high = (side.constant if side else None for side in (row.min, row.max))
        assert low is None or high is None or low <= high


def test_the_command_shows_exact_limits_and_warnings(hil, tmp_path):
    path = tmp_path / "limits.csv"
    path.write_bytes(b"id,min,max,equals,unit,note\npart,,,0x3C,-,d\xe9j\xe0\nuid,0x0F,18446744073709551615,,-,")
    shown, listed = hil("limits", str(path)), hil("limits", str(path), "--json")
    assert "= 0x3C" in shown.stdout and "0xFFFFFFFFFFFFFFFF" in shown.stdout and "Windows-1252" in listed.stderr
    part, uid = json.loads(listed.stdout)
    assert (part["equals"], uid["min"], uid["max"]) == (60, 15, 2**64 - 1)
