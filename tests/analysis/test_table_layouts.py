"""The same values, under the headings and in the layouts that people use."""

import json
import math
from itertools import product

import openpyxl
import pytest
from pytest import approx

from hil.analysis.layout import Across, Choices
from hil.analysis.series import collect
from hil.analysis.studies import capability_study, grr_study
from hil.analysis.table_points import read_points
from hil.errors import InputError

TWO_TESTS = {"vout": [3.1, 3.3, 3.2], "vref": [1.2, 1.1, 1.3]}
LONG = "{},value\nvout,3.1\nvref,1.2\nvout,3.3\nvref,1.1\nvout,3.2\nvref,1.3\n"
WIDE = "A1,3.1,1.2\nA2,3.3,1.1\nA3,3.2,1.3\n"
# Each part and operator reads 1 below and 1 above its mean. By hand, gauge variance is 101 of a total of 851.
MEANS = {(1, "A"): 5, (2, "A"): 35, (1, "B"): -5, (2, "B"): 45}
EACH = "".join(f"{part},{who},{mean + error}\n" for ((part, who), mean), error in product(MEANS.items(), (-1, 1)))
BY_TRIAL = "".join(f"{part},{who},{mean - 1},{mean + 1}\n" for (part, who), mean in MEANS.items())
BY_PART = "A,1,4,34\nA,2,6,36\nB,1,-6,44\nB,2,-4,46\n"
BY_OPERATOR = "1,1,4,-6\n1,2,6,-4\n2,1,34,44\n2,2,36,46\n"
BY_BOTH = "1,4,6,-6,-4\n2,34,36,44,46\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **choices):
        (tmp_path / "data.csv").write_text(text, "utf-8")
        return collect(read_points(tmp_path / "data.csv", Choices(**choices), read.notes.append))

    read.notes = []
    return read


def by_id(every):
    return {series.subject.id: series.values for series in every}


@pytest.mark.parametrize(
    "text",
    [
        *(LONG.format(heading) for heading in ("Test Name", "TEST", "Parameter", "name", "Measurement", "id")),
        LONG.format("Test").replace("value", "Result").replace(",", "  "),
        "```\n" + LONG.format("Test") + "```\n",
        "Serial,vout,vref\n" + WIDE,
        "Lot 7\nOperator,Ann\n\nSerial,vout (V),vref [V]\n" + WIDE,
        "Serial,vout,vref\n,V,V\n" + WIDE,
        ("Board,vout,vref\n" + WIDE).replace(",", ";").replace(".", ","),
        ("# board vout vref\n" + WIDE).replace(",", "   "),
        "Site,Bin,vout,vref\n1,1,3.1,1.2\n2,1,3.3,1.1\n1,1,3.2,1.3\n",
    ],
)
def test_tests_are_never_pooled(read, text):
    assert by_id(read(text)) == TWO_TESTS


def test_one_row_for_each_test_is_not_one_series(read):
    assert by_id(read("Test,value\nvout,3.1\nvref,1.2\n")) == {"vout": [3.1], "vref": [1.2]}


@pytest.mark.parametrize("heading", ["id", "test", "Test No", "name"])
def test_a_column_that_numbers_the_rows_names_no_test(read, heading):
    assert by_id(read(f"{heading},value\n1,3.1\n2,3.3\n3,3.2\n")) == {"": [3.1, 3.3, 3.2]}


def test_an_accent_stored_apart_is_the_same_name(read):
    assert by_id(read("test,value\nr\u00e9f,1\nre\u0301f,2\n")) == {"r\u00e9f": [1, 2]}


def test_an_unknown_column_that_divides_the_values_is_pointed_out(read):
    assert len(read(LONG.format("Netz"))) == 1 and "separate groups by 'Netz'" in read.notes[0]
    assert by_id(read(LONG.format("Netz"), ids=("netz",))) == TWO_TESTS


def test_a_wide_workbook_with_rows_of_units_and_limits(tmp_path):
    book = openpyxl.Workbook()
    rows = [["Lot 7"], ["SN", "vout", "iq"], ["Unit", "V", "uA"], ["LSL", 3, None], ["Upper limit", 3.5, 90]]
    for row in [*rows, ["A1", 3.1, 50], ["A2", 3.3, 60]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    vout, iq = collect(read_points(tmp_path / "a.xlsx"))
    assert (vout.values, vout.unit, vout.limits(None, None)) == ([3.1, 3.3], "V", (3, 3.5))
    assert (iq.values, iq.unit, iq.limits(None, None)) == ([50e-6, 60e-6], "A", (None, 90e-6))


def test_limits_under_their_own_unit(read):
    (series,) = read("Value (V),Lower Limit (mV),USL\n3.1,3000,3.5\n")
    assert series.limits(None, None) == (3, 3.5)


def test_a_unit_in_capitals_is_not_taken_for_mega(read):
    (series,) = read("VALUE (MV)\n3100\n3300\n")
    assert (series.values, series.limits("3000", None)) == ([3100, 3300], (3000, None))
    with pytest.raises(InputError, match="not in MV"):
        series.limits("3 V", None)


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("Subgroups,value\n1,1\n1,3\n2,2\n2,6\n", {}),
        ("Hour,value\n1,1\n1,3\n2,2\n2,6\n", {"roles": {"sample": "hour"}}),
        ("x1,x2,mean,min,max\n1,3,2,1,3\n2,6,4,2,6\n", {}),
        ("left,right\n1,3\n2,6\n", {"across": Across.TRIAL}),
        ("width sample\n1 1\n3 1\n2 2\n6 2\n", {}),
    ],
)
def test_subgroups(read, text, choices):
    (series,) = read(text, **choices)
    assert series.limits(None, None) == (None, None)
    study = capability_study(series, "0", "18")
    assert study.figures["cp"] == approx(18 / 6 / (3 / 1.128), rel=1e-3)  # a mean range of 3, and d2 for pairs
    assert "the ranges of 2 subgroups" in study.method


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("Parts,Operators,Readings\n" + EACH, {}),
        ("Part No.,Appraiser,Bore (mm)\n" + EACH, {}),
        ("Sample,Inspector,Measurement\n" + EACH, {}),
        ("Teil,Prüfer,Wert\n" + EACH, {"roles": {"part": "Teil", "operator": "prüfer"}}),
        ("part,operator,trial1,trial2\n" + BY_TRIAL, {}),
        ("Part,Operator,1,2\n" + BY_TRIAL, {}),
        ("Part,Operator,1st trial,2nd trial,Range\n" + BY_TRIAL.replace("\n", ",2\n"), {}),
        ("Part,Operator,early,late\n" + BY_TRIAL, {"across": Across.TRIAL}),
        ("Appraiser,Trial,1,2\n" + BY_PART, {}),
        ("Appraiser,Trial,Part 1,Part 2\n" + BY_PART, {}),
        ("Part,Trial,Operator A,Operator B\n" + BY_OPERATOR, {}),
        ("Part,Trial,Operator 1,Operator 2\n" + BY_OPERATOR, {}),
        ("Part,Trial,Day,Night\n" + BY_OPERATOR, {"across": Across.OPERATOR}),
        ("Part,A1,A2,B1,B2\n" + BY_BOTH, {}),
        ("Part,Op 1 Trial 1,Op 1 Trial 2,Op 2 Trial 1,Op 2 Trial 2\n" + BY_BOTH, {}),
    ],
    ids=lambda value: value.partition("\n")[0] if isinstance(value, str) else "",
)
def test_gauge_studies(read, text, choices):
    (series,) = read(text, gauge=True, **choices)
    study = grr_study(series, None, None, 0.05)
    assert study.lines[0] == "2 parts x 2 operators x 2 trials"
    assert study.figures["grr_percent"] == approx(100 * math.sqrt(101 / 851))


@pytest.mark.parametrize("names", [("CH1", "CH2"), ("vout", "iq")])
def test_columns_of_different_tests_are_not_taken_for_trials(read, names):
    assert tuple(by_id(read(f"part,operator,{','.join(names)}\n" + BY_TRIAL, gauge=True))) == names


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        ("Serial,vout,vref\n" + WIDE, {"values": ("vot",)}, "--column: .*did you mean 'vout'"),
        (LONG.format("Test"), {"roles": {"part": "Teil"}}, "--part-column: no single column 'Teil'"),
        (LONG.format("Test"), {"values": ("value",), "ids": ("value",)}, "named twice"),
        (LONG.format("Test") + "Total,13.2\n", {}, "row 8: 'Total' looks like a summary"),
        (LONG.format("Test") + ",3.2\n", {}, "row 8: the test is empty"),
        ("Serial,vout,vref\n" + WIDE + "Std. dev.,0.1,0.1\n", {}, "row 5: .* summary"),
        ("Serial,vout,vref\nA0,n/a,n/a\n" + WIDE, {}, "row 2: 'n/a' is not a number .column 'vout'"),
        ("a b\n1 2\n3 4\n5\n", {}, "row 4: 1 cells under 2 columns"),
        ("part,operator,a,b\n" + BY_TRIAL, {"across": Across.PART}, "already names the part"),
    ],
)
def test_a_doubtful_layout_is_refused(read, text, choices, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(text, **choices)


def test_the_command_gives_a_series_for_each_name_and_says_its_sigma(hil, tmp_path):
    (tmp_path / "a.csv").write_text(LONG.format("Netz"))
    options = ["stats", "capability", "a.csv", "--id-column", "Netz", "--min", "2.9"]
    done = hil(*options, "--json")
    assert {found["id"]: found["ppk"] for found in json.loads(done.stdout)} == approx({"vout": 1, "vref": -17 / 3})
    assert "the same limits" in done.stderr and "the moving range" in done.stderr
    assert "the moving range" in hil(*options, "--id", "vout").stdout


def test_the_command_takes_the_names_of_a_gauge_studys_columns(hil, tmp_path):
    (tmp_path / "a.csv").write_text("Teil,Wer,früh,spät,Temperatur\n" + BY_TRIAL.replace("\n", ",23\n"), "utf-8")
    names = ["--part-column", "Teil", "--operator-column", "Wer", "--column", "früh", "--column", "spät"]
    done = hil("stats", "grr", "a.csv", *names, "--across", "trial", "--json")
    assert json.loads(done.stdout)["grr_percent"] == approx(100 * math.sqrt(101 / 851))
