import json
import os
import select
import signal
import subprocess
import sys
from itertools import pairwise

import psutil
import pytest

from hil.production.console import Console
from hil.safety.signals import detached

# Logs each message to an instrument and each start and end of a turn. Appending keeps the order across processes.
SPY = """
import os
from hil.bench.rig import Rig
from hil.visa.link import Link

def log(what):
    with open("traffic", "a") as file:
        file.write(f"{os.getpid()} {what}\\n")

def _write(self, *arguments, write=Link._write):
    log(self.name.split()[0])
    write(self, *arguments)

def end_turn(self, end=Rig.end_turn):
    log("done")
    end(self)

Link._write, Rig.end_turn = _write, end_turn
"""


def test_own_instruments_overlap_and_shared_ones_take_turns(project):
    (project.plan / "conftest.py").write_text(SPY)
    project.script("MEET PRINT", "MEET")  # each waits, powered, until the other is too
    status, text = project.run("run widget --sim --sites 2 --units 30")
    units = project.units()
    assert status == 0 and "a word from the plan" in text and "(30 of 30)" in text
    assert sorted(unit.serial for unit in units) == [f"SIM-{n:04}" for n in range(1, 31)]
    assert len({unit.run for unit in units}) == 1
    assert {(unit.site, *sorted(unit.about["instruments"])) for unit in units} == {
        (1, "dmm", "mux", "smu", "supply"),
        (2, "dmm", "mux2", "smu", "supply2"),
    }
    holder, holders = None, []
    for process, what in map(str.split, (project.folder / "traffic").read_text().splitlines()):
        if what in ("dmm", "smu"):
            assert holder in (None, process)
            holders.append(holder := process)
        elif what == "done" and holder == process:
            holder = None
    assert any(a != b for a, b in pairwise(holders))


def test_a_site_that_crashes_leaves_the_rest_of_the_lot_to_the_other(project):
    project.script("CRASH")
    status, text = project.run("run widget --sim --sites 2 --units 6")
    assert status == 3 and "site 1: its process ended unexpectedly, with status 9" in text
    assert sorted((unit.site, unit.verdict) for unit in project.units()) == [(1, "aborted")] + [(2, "pass")] * 5


def test_a_site_that_keeps_failing_stops_alone(project):
    project.script("BAD", "HOLD", "BAD")
    process = project.start("run widget --sim --sites 2 --units 6 --stop-after 2")
    assert any("site 1: the line stopped: 2 failures in a row" in line for line in process.stdout)
    project.release("SIM-0002")
    assert project.finish(process)[0] == 3
    assert sorted((unit.site, unit.verdict) for unit in project.units()) == [(1, "fail")] * 2 + [(2, "pass")] * 4


def test_a_site_with_a_dead_instrument_does_not_hold_up_the_other(project):
    project.serve()
    project.serve_second_site().inject("supply", "refused")
    status, text = project.run("run widget --station station.toml --sites 2 --units 9", stdin="A\nASK\nyes\n")
    assert status == 3 and "site 2: did not start: supply2" in text and "site 1: Is the <b>lamp</b> lit?" in text
    assert project.verdicts() == [("A", "pass"), ("ASK", "pass")]


def test_a_site_that_the_fixture_lacks_is_refused_before_any_part(project):
    status, text = project.run("run widget --sim --sites 3")
    assert status == 2 and "widget.toml" in text and "there is no site 3" in text
    assert project.units() == []


def test_sites_under_pytest(project):
    assert project.run("testplans --hil-sim --hil-sites 2", module="pytest")[0] == 0
    assert sorted((unit.site, unit.verdict) for unit in project.units()) == [(1, "pass"), (2, "pass")]


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_the_end_of_the_command_reaches_every_site(project, ended, name):
    benches = [project.serve(attended=False), project.serve_second_site()]
    project.script("HOLD", "HOLD")
    process = project.start("run widget --station station.toml --sites 2 --units 9")
    project.wait_for("holding-SIM-0001", "holding-SIM-0002")
    assert [bench.outputs_on() for bench in benches] == [["supply.1"]] * 2
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(getattr(signal, name))
    status, text = project.finish(process)
    project.until(lambda: all(map(ended, children)))
    assert [bench.outputs_on() for bench in benches] == [[], []]
    assert [(unit.verdict, bool(unit.finished)) for unit in project.units()] == [("aborted", True)] * 2
    assert name == "SIGKILL" or (status == 3 and "2 aborted" in text)


def test_a_killed_site_leaves_a_shared_source_to_the_site_that_has_it(project):
    first, second = project.serve(attended=False), project.serve_second_site()
    project.script("SHARE", "HOLD")
    process = project.start("run widget --station station.toml --sites 2")
    project.wait_for("sharing-SIM-0001", "holding-SIM-0002")
    project.kill_site_testing("SIM-0002")
    project.until(lambda: not second.outputs_on())  # the last thing that its guardian switches off
    assert sorted(first.outputs_on()) == ["smu.1", "supply.1"]
    project.release("SIM-0001")
    assert project.finish(process)[0] == 3
    assert sorted(project.verdicts()) == [("SIM-0001", "pass"), ("SIM-0002", "aborted")]


def test_a_site_killed_in_its_turn_is_cleared_away_before_the_next_turn(project):
    first, second = project.serve(attended=False), project.serve_second_site()
    project.script("HOLD SHARE", "SHARE")
    process = project.start("run widget --station station.toml --sites 2")
    project.wait_for("holding-SIM-0001", "sharing-SIM-0002")
    assert second.world.instruments["mux"].closed
    project.release("SIM-0001")  # it now waits for the SMU
    project.kill_site_testing("SIM-0002")
    project.wait_for("sharing-SIM-0001")
    assert not second.world.instruments["mux"].closed and not second.outputs_on()
    assert project.finish(process)[0] == 3
    assert [one.on for one in first.switched if one.terminal == "smu.1"] == [True, False, True, False]


def test_one_serial_cannot_be_on_two_sites(project):
    project.serve()
    project.serve_second_site()
    (project.folder / "script.json").write_text(json.dumps({"A": "HOLD", "B": "OWN"}))
    process = project.start("run widget --station station.toml --sites 2")
    print("A\nA\nB", file=process.stdin, flush=True)
    assert any("A is being tested on another site" in line for line in process.stdout)
    project.release("A")
    assert project.finish(process)[0] == 0
    assert sorted((unit.site, unit.serial) for unit in project.units()) == [(1, "A"), (2, "B")]


def test_in_the_terminal_a_scan_for_one_site_is_no_answer_for_the_other(project):
    project.serve()
    project.serve_second_site()
    (project.folder / "script.json").write_text(json.dumps({"A": "HOLD ASK", "B": "OWN"}))
    process = project.start("run widget --station station.toml --sites 2")
    print("A\nB", file=process.stdin, flush=True)
    assert any("site 2: widget B" in line for line in process.stdout)
    project.release("A")
    status, text = project.finish(process, "NEXT\n1: yes\n")
    assert status == 0 and "'NEXT' is no answer for site 1" in text


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_scan_that_comes_before_its_question_is_dropped(monkeypatch, capsys):
    keyboard, terminal = os.openpty()
    with open(terminal) as stdin, open(keyboard, "w") as keys:

        def answer(_):
            print("ASKED", file=keys, flush=True)
            return stdin.readline().strip()

        monkeypatch.setattr(sys, "stdin", stdin)
        monkeypatch.setattr("builtins.input", answer)
        console = Console()
        assert console.ask("Scan:") == "ASKED"
        print("EARLY", file=keys, flush=True)
        select.select([stdin], [], [])
        assert console.ask("Scan:") == "ASKED"
    assert "NOT used" in capsys.readouterr().out


def test_a_site_may_print_what_the_code_page_lacks(project):
    project.script("PRINT")
    project._environment["PYTHONIOENCODING"] = "cp1252"
    status, text = project.run("run widget --sim --sites 2")
    assert status == 0 and r"5 \u03a9" in text


def test_on_windows_a_site_gets_a_console_with_no_window(monkeypatch):
    # The values are those of winbase.h.
    for name, value in {
        "CREATE_NEW_PROCESS_GROUP": 0x200,
        "CREATE_NO_WINDOW": 0x8000000,
        "DETACHED_PROCESS": 8,
    }.items():
        monkeypatch.setattr(subprocess, name, value, raising=False)
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        flags = detached()
    assert flags == {"creationflags": 0x8000200}
