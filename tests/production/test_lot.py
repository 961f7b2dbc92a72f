import csv
import json
import re
import signal
import sys
from collections import Counter
from itertools import islice
from xml.etree import ElementTree

import pytest
from pystdf import V4
from pystdf.IO import Parser

from hil.production.defects import draw_defect
from hil.production.serials import counted
from hil.spec.content import BUNDLED
from hil.spec.plan import Plan

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")


def stdf_parts(path):
    parts = []

    class Sink:
        def after_send(self, _, record):
            if record[0] is V4.prr:
                parts.append(dict(zip(V4.prr.fieldNames, record[1], strict=True)))

    with path.open("rb") as file:
        parser = Parser(inp=file)
        parser.addSink(Sink())
        parser.parse()
    return parts


def test_summary_csv_stdf_and_junit_agree(project):
    status, text = project.run("run adm8840 --sim --units 40 --lot L1 --defect-rate 0.3")
    folder, plan = project.folder, Plan(BUNDLED / "testplans" / "adm8840")
    for name in ("lot.csv", "lot.stdf"):
        assert project.run(f"export results --to {name}")[0] == 0
    summary = json.loads(project.run("summary results --json")[1])
    with open(folder / "lot.csv", newline="", encoding="utf-8") as file:
        in_csv = {row["serial"]: int(row["soft_bin"]) for row in csv.DictReader(file)}
    spoiled = {serial for serial in in_csv if any(draw_defect(plan, 0, serial, 0.3))}
    bad = len(spoiled)
    assert status == 1 and 5 < bad < 20
    assert list(in_csv) == [f"SIM-{n:04}" for n in range(1, 41)]
    assert {serial for serial, bin in in_csv.items() if bin != 1} == spoiled
    assert [(part["PART_ID"], part["SOFT_BIN"]) for part in stdf_parts(folder / "lot.stdf")] == list(in_csv.items())
    assert {bin["soft"]: bin["units"] for bin in summary["bins"]} == Counter(in_csv.values())
    for shown in (text, (folder / "results/report.html").read_text(encoding="utf-8")):
        assert f"40: {40 - bad} pass, {bad} fail, 0 error" in shown and "SIMULATED" in shown
    suite = ElementTree.parse(folder / "results/junit.xml").find("testsuite")
    assert (suite.get("tests"), len(suite), suite.get("failures")) == ("40", 40, str(bad))
    assert {case.get("name").split()[0] for case in suite if case.find("failure") is not None} == spoiled


def test_a_lot_is_the_same_in_one_process_as_over_the_cores(project):
    assert project.run("run widget --sim --units 40 --defect-rate 0.3 --seed 5 --out many")[0] == 1
    options = "--hil-sim --hil-units 40 --hil-defect-rate 0.3 --hil-seed 5 --hil-out one"
    status, text = project.run(f"testplans/widget {options}", module="pytest")
    assert status == 1 and "First-pass yield" in text
    many, one = (
        [(unit.serial, unit.about["injected"], unit.verdict, unit.soft_bin) for unit in project.units(out)]
        for out in ("many", "one")
    )
    assert many == one and len(one) == 40
    assert len({unit.about["pid"] for unit in project.units("one")}) == 1


@pytest.mark.parametrize("units", [12, 60], ids=["one process", "over the cores"])
def test_the_line_stops_at_exactly_n_failures_in_a_row(project, units):
    project.script("BAD", "BAD", "", "BAD", "ERROR", "BAD", "BAD")
    status, text = project.run(f"run widget --sim --units {units} --stop-after 3")
    assert [verdict for _, verdict in project.verdicts()] == ["fail", "fail", "pass", "fail", "error", "fail", "fail"]
    assert status == 3 and "the line stopped: 3 failures in a row; the last was SIM-0007" in text
    assert "16.67 % (1 of 6)" in text  # the bench error stays out of yield
    suite = ElementTree.parse(project.folder / "results/junit.xml").find("testsuite")
    assert [suite.get(name) for name in ("tests", "failures", "errors")] == ["7", "5", "1"]


def test_the_line_stops_when_the_bench_keeps_failing(project):
    project.script("ERROR", "", *["ERROR"] * 9)
    status, text = project.run("run widget --sim --units 60")
    assert status == 3 and "5 bench errors in a row" in text
    assert [unit.hard_bin for unit in project.units()] == [90, 1, 90, 90, 90, 90, 90]


def test_a_deadline_ends_one_part_and_a_mistake_in_the_plan_ends_the_lot(project):
    project.script("HOLD", "", "OVERDRIVE")
    status, text = project.run("run widget --sim --units 9 --deadline 2")
    assert [verdict for _, verdict in project.verdicts()] == ["aborted", "pass", "error"]
    assert status == 2 and "deadline" in text and "VIN" in text.splitlines()[-1]


def test_scanned_serials_retests_and_the_end_of_input(project):
    bench = project.serve()
    process = project.start("run widget --station station.toml --units 100 --lot L1")
    for serial, act, verdict in [("A 1", "BAD", "FAIL"), ("../B", "", "PASS"), ("A 1", "", "PASS")]:
        (project.folder / "script.json").write_text(json.dumps({serial: act}))
        print(f"\nbad\x1b[2J\n {serial}\t", file=process.stdin, flush=True)
        assert next(line for line in process.stdout if ": bin " in line).count(verdict) == 1
        assert bench.outputs_on() == []  # while the part is changed
    process.stdin.close()
    text = process.stdout.read()
    assert process.wait() == 1
    assert project.verdicts() == [("A 1", "fail"), ("../B", "pass"), ("A 1", "pass")]
    assert re.search(r"First-pass yield +50.00 % \(1 of 2\)\nFinal yield +100.00 % \(2 of 2\)", text)
    assert [one.on for one in bench.switched] == [True, False] * 3
    assert len((project.folder / "collected").read_text().split()) == 1
    assert "A 1 (attempt 2)" in (project.folder / "results/junit.xml").read_text()


@pytest.mark.parametrize(
    ("module", "words"),
    [
        ("hil", "run widget --station station.toml --units 5 --serial SN09"),
        ("pytest", "testplans --hil-station station.toml --hil-units 5 --hil-serial SN09"),
    ],
    ids=["hil", "pytest"],
)
def test_a_first_serial_counts_up_and_waits_for_enter(project, module, words):
    project.serve()
    status, text = project.run(words, stdin="\n\n", module=module)
    assert status == 0 and "Put SN11 in the socket" in text
    assert project.verdicts() == [("SN09", "pass"), ("SN10", "pass")]


def test_a_served_simulator_needs_nobody_and_numbering_goes_on(project):
    project.serve(attended=False)
    assert project.run("run widget --sim --units 2 --lot L1")[0] == 0
    status, text = project.run("run widget --station station.toml --units 2 --lot L1")
    assert status == 0 and "(4 of 4)" in text
    assert [unit.serial for unit in project.units()] == ["SIM-0001", "SIM-0002", "SIM-0003", "SIM-0004"]


def test_overdue_calibration_blocks_a_lot_until_the_override_is_recorded(project):
    bench, path = project.serve(attended=False), project.folder / "station.toml"
    path.write_text(path.read_text().replace("[dmm]", "[dmm]\ncalibration_due = 2001-02-03"))
    for command in ("run widget --units 2 --lot L1", "station widget --port 0"):
        status, text = project.run(f"{command} --station station.toml")
        assert status == 3 and "dmm (due 2001-02-03)" in text and not bench.switched
    assert project.run("run widget --station station.toml --units 2 --lot L1 --allow-overdue", "waiver 7")[0] == 0
    assert [unit.about["calibration_override"] for unit in project.units()] == ["waiver 7"] * 2


def test_calibration_that_falls_due_during_a_lot_ends_it(project):
    project.serve(attended=False)
    path = project.folder / "station.toml"
    path.write_text(path.read_text().replace("[dmm]", "[dmm]\ncalibration_due = 2999-01-01"))
    (project.plan / "test_zz_calendar.py").write_text(
        "import datetime, types, hil.bench.rig\n"
        "def test_time_flies():\n"
        "    hil.bench.rig.date = types.SimpleNamespace(today=lambda: datetime.date(2999, 1, 2))\n"
    )
    status, text = project.run("run widget --station station.toml --units 3 --lot L1")
    assert status == 3 and "overdue: dmm (due 2999-01-01)" in text
    assert project.verdicts() == [("SIM-0001", "pass")]


@posix
def test_ctrl_c_removes_power_and_still_reports(project):
    bench = project.serve(attended=False)
    project.script("", "HOLD")
    process = project.start("run widget --station station.toml --units 9")
    project.wait_for("holding-SIM-0002")
    assert bench.outputs_on() == ["supply.1"]
    process.send_signal(signal.SIGINT)
    status, text = project.finish(process)
    assert status == 3 and bench.outputs_on() == [] and "aborted: Ctrl-C" in text
    for shown in (text, (project.folder / "results/report.html").read_text(encoding="utf-8")):
        assert "2: 1 pass, 0 fail, 0 error, 1 aborted" in shown


@pytest.mark.parametrize(
    ("first", "serials"),
    [("SN099", "SN099 SN100"), ("W3-9b", "W3-9b W3-10b"), ("reel", "reel-1 reel-2")],
)
def test_counting(first, serials):
    assert list(islice(counted(first), 2)) == serials.split()


def test_the_mix_of_defects(project):
    plan = Plan(project.plan)
    drawn = [draw_defect(plan, 1, f"S{n}", 0.1) for n in range(10_000)]
    values = [changes["vout"] for changes, _ in drawn if changes]
    # Binomial, within four sigma: 800 +- 109 parametric and 200 +- 56 named.
    assert 691 < len(values) < 909 and 144 < sum(defects == ["half"] for _, defects in drawn) < 256
    # The limits are 3.3 V +- 0.1 V.
    assert all(0.1 < abs(value - 3.3) < 0.15 for value in values) and min(values) < 3.3 < max(values)
    assert drawn[:100] != [draw_defect(plan, 2, f"S{n}", 0.1) for n in range(100)]


def test_no_defect_is_drawn_for_an_option_that_is_off():
    def drawn(*options):
        plan = Plan(BUNDLED / "testplans" / "adm8840", options=options)
        return {name for n in range(3000) for name in draw_defect(plan, 0, f"S{n}", 1)[0]}

    assert drawn("current_boost") - drawn() == {"vout_p15_boost", "vout_n15_boost"}


def test_a_report_that_cannot_be_replaced_costs_neither_the_status_nor_junit(project):
    (project.folder / "results/report.html").mkdir(parents=True)  # as unyielding as an open file is on Windows
    status, text = project.run("run widget --sim --units 2")
    (spare,) = (project.folder / "results").glob("report-*.html")
    assert status == 0 and f"Report: {spare}" in text and "report.html is NOT of this run" in text
    assert 'tests="2"' in (project.folder / "results/junit.xml").read_text(encoding="utf-8")
