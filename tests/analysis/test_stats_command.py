import json
import math

import openpyxl
import pytest
from pytest import approx

from hil.analysis.layout import Choices
from hil.analysis.series import collect
from hil.analysis.table_points import read_points
from hil.errors import InputError
from hil.results.records import CheckRecord, UnitRecord
from hil.results.store import Store

CLEAN = "value\n3.1\n3.3\n3.2\n"  # mean 3.2, sigma 0.1, mean moving range 0.15


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "data.csv").write_text(text, encoding)
        return collect(read_points(tmp_path / "data.csv", **options))

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(".", ","),
        "Line 3, µ test\n\n Value ;Sample\n3,1;a\n;\n3,3;a\n3,2;a\n",
        "id\tValue (mV)\n1\t3100\n2\t3300\n3\t3200\n",
        "value,unit\n3100,mV\n3.3,V\n,V\n3200000 µV,V\n",
    ],
)
def test_tables_as_people_save_them(read, text, encoding):
    (series,) = read(text, encoding)
    assert series.values == [3.1, 3.3, 3.2]


def test_a_workbook_and_a_named_column(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Lot 7"], ["value", "Bore [mm]"], [0, 1.25], [0, 1.125]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    (series,) = collect(read_points(tmp_path / "a.xlsx", Choices(("bore",))))
    assert (series.values, series.unit) == ([1.25, 1.125], "mm")


def test_a_bare_limit_is_in_the_files_unit(read):
    (series,) = read("Value (mV)\n3100\n3300\n")
    assert series.limits("3000", "3.4 V") == (3.0, 3.4)
    with pytest.raises(InputError, match="not in V"):
        series.limits("3 A", None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n", "no header"),
        ("value\n", "no values"),
        ("value\n1\nn/a\n", "row 3: 'n/a' is not a number"),
        ("value\n1\n2024-01-03\n", "row 3: .* is not a number"),
        ("value\n1,250\n1,300\n", "row 2: '1,250' is ambiguous"),
        ("value\n1\n9.9e37\n", "row 3: .* overload"),
        ("value\n1 V\n2 A\n", "row 2 is in V but row 3 is in A"),
        ("sample,value\n1,2\n,3\n", "row 3: the sample is empty"),
        ("sample,value\n1,2\n1,3\nTotal,5\n", "row 4: 'Total' looks like a summary"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_capability_of_a_table(hil, tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN)
    done = hil("stats", "capability", "a.csv", "--min", "2.6", "--max", "3500 mV", "--json", "--plot", "a.png")
    assert json.loads(done.stdout) == approx({"cp": 1.128, "cpk": 1.128 / 1.5, "pp": 1.5, "ppk": 1}, rel=5e-4)
    assert "fewer than 30" in done.stderr
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    done = hil("stats", "capability", "a.csv")
    assert done.returncode == 2 and "give --min" in done.stderr


def test_the_aiag_example(hil, reference, tmp_path):
    done = hil("stats", "grr", reference / "aiag_msa_10x3x3.csv", "--json", "--plot", "a.html")
    assert json.loads(done.stdout) == {"grr_percent": approx(27.86, abs=0.005), "ndc": 4}
    assert "p = 0.974, pooled" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [(CLEAN, "needs the columns part"), ("part,operator,trial,value\n1,A,1,2\n1,A,1,3\n", "row 3 repeats")],
)
def test_a_table_that_is_no_gauge_study(hil, tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    done = hil("stats", "grr", "a.csv")
    assert done.returncode == 2 and message in done.stderr


@pytest.fixture(params=["results", "export.csv"])
def source(request, hil, tmp_path):
    """Two parts, twice on each of two stations. By hand, gauge variance is 101 of a total of 851."""
    means = {("1", "A"): 5, ("2", "A"): 35, ("1", "B"): -5, ("2", "B"): 45}
    with Store(tmp_path / "results", create=True) as store:
        for n, ((serial, station), error) in enumerate((cell, error) for error in (-1, 1) for cell in means):
            store.begin(unit := UnitRecord(f"u{n}", "run", "chip", serial, "L1", station, True, n))
            value = means[serial, station] + error
            checks = [("vout", value, 3.0, "pass"), ("vout", value + 10, 5.0, "pass"), ("iq", None, 3.0, "error")]
            for number, (id, value, vcc, outcome) in enumerate(checks):
                record = CheckRecord("test_a", id, value, "V", -100, None, 100, 0.1, outcome, n, {"VCC": vcc})
                store.add_check(unit.key, number, record)
    if request.param != "results":
        assert hil("export", "results", "--to", request.param).returncode == 0
    return request.param


def test_capability_of_results_takes_each_check_and_condition_apart(hil, source):
    done = hil("stats", "capability", source, "--json")
    first, second, broken = json.loads(done.stdout)
    assert [(found["id"], found["conditions"], found["simulated"]) for found in (first, second)] == [
        ("vout", {"VCC": 3.0}, True),
        ("vout", {"VCC": 5.0}, True),
    ]
    sigma = 50 / math.sqrt(2)  # of the last attempts, -4 and 46
    assert [first["pp"], first["ppk"], second["ppk"]] == approx([200 / 6 / sigma, 79 / 3 / sigma, 69 / 3 / sigma])
    assert broken["cpk"] is None and "for want of a valid reading: 8" in done.stderr
    text = hil("stats", "capability", source, "--id", "vout", "--all-attempts", "--max", "50").stdout
    assert "SIMULATED" in text and "8 values, 2 outside min -100 V, max 50 V" in text
    assert "pick it with --id" in hil("stats", "capability", source, "--max", "50").stderr
    assert "did you mean 'vout'" in hil("stats", "capability", source, "--id", "vot").stderr


def test_gauge_study_of_results(hil, source):
    found = json.loads(hil("stats", "grr", source, "--id", "vout", "--json").stdout)
    assert [study["grr_percent"] for study in found] == approx([100 * math.sqrt(101 / 851)] * 2)


def test_a_named_operator_comes_before_the_station(hil, tmp_path):
    with Store(tmp_path, create=True) as store:
        for n in range(12):
            about = {"operator": f"shift {n % 3}"}
            store.begin(unit := UnitRecord(f"u{n}", "run", "chip", str(n % 2), "", "one", False, n, about=about))
            store.add_check(unit.key, 0, CheckRecord("t", "v", n, "V", None, None, None, None, "info", n, {}))
    assert "2 parts x 3 operators x 2 trials" in hil("stats", "grr", ".").stdout
