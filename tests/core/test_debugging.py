"""-v, --pdb, a plan's output, and mistakes in a model."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from hil import ChipModel, InputError
from hil.results.store import Store
from hil.run.output import CUT, Transcript
from hil.safety.signals import Interrupts
from hil.sim.circuit import Circuit
from hil.sim.clock import VirtualClock
from hil.sim.solver import Drive

HIL = ("hil", "run", "demo", "--sim")
PYTEST = ("pytest", "--disable-plugin-autoload", "-p", "hil.plugin", "--hil-sim", "testplans/demo")
HTML = ("-p", "pytest_metadata.plugin", "-p", "pytest_html.plugin")
both = pytest.mark.parametrize("command", [HIL, PYTEST], ids=["hil", "pytest"])


@pytest.fixture
def plan(tmp_path):
    """Give the demo part, which puts out 2.5 V while it is enabled, these tests."""
    shutil.copytree(Path(__file__).parents[1] / "bringup/project", tmp_path, dirs_exist_ok=True)
    return (tmp_path / "testplans/demo/test_demo.py").write_text


@pytest.fixture
def start(tmp_path):
    def start(*command):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        command = [sys.executable, "-m", *command]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, encoding="utf-8", **pipes)

    return start


@pytest.fixture
def run(start):
    def run(*command, keys=""):
        process = start(*command)
        return process.communicate(keys)[0], process.returncode

    return run


def until_prompt(process):
    seen = ""
    while not seen.endswith("(Pdb) "):
        more = process.stdout.read(1)
        assert more, seen
        seen += more


def stops(text):
    return re.findall(r"> \S*/(\w+\.py)\((\d+)\)(\w+)\(\)", text)


GOOD = """
def test_output(bench, dut, check):
    dut.enable()
    check("out", bench.voltage("OUT", within="5 mV"))
"""
ACTIONS = r"bench\.drive\('EN', 1\)\n.*ftdi write 80 .*wait 0\.002 s.*bench\.voltage\('OUT', within='5 mV'\)\n"
TRAFFIC = r".*?dmm write [^\n]*READ\?.*?dmm read -> \+2\.[45].*?  = 2\.[45]\d* V\n"


def test_verbose_shows_a_lot_and_changes_neither_values_nor_a_recording(plan, run, tmp_path, stored):
    plan(GOOD)
    text, status = run(*HIL, "-v", "--units", "2", "--record", "tape.jsonl")
    first, second = text.split("--- test_demo.py::test_output of SIM-0002")
    assert status == 0 and re.search(ACTIONS + TRAFFIC, first, re.S) and re.search(ACTIONS + TRAFFIC, second, re.S)
    assert "output" not in stored()[0].about
    quiet, _ = run(*HIL, "--units", "2", "--record", "quiet.jsonl", "--out", "quiet")
    assert "bench.drive" not in quiet
    assert stored("quiet")[1][0].value == stored()[1][0].value
    tapes = [re.findall(r'.*"who":"(?!run).*', (tmp_path / name).read_text()) for name in ("tape.jsonl", "quiet.jsonl")]
    assert tapes[0] == tapes[1] != []


def test_verbose_gets_past_pytests_capture_and_shows_ports_and_refusals(plan, run):
    plan(GOOD + "    bench.parallel([], 'EN').write([])\n    bench.supply('VIN', '60 V')\n")
    text, _ = run(*PYTEST, "--hil-verbose")
    assert re.search(ACTIONS + TRAFFIC, text, re.S)
    assert re.search(r"parallel\.write\(\[\]\).*supply\('VIN', '60 V'\)\n[^\n]*raised InterlockError", text, re.S)


WRONG = """
def helper(bench, check):
    check("low", bench.voltage("OUT"), max="1 V")
def test_check(bench, dut, check):
    dut.enable(); mine = "check"
    helper(bench, check)
    bench.drive("EN", 0)
def test_assert(bench, dut):
    dut.enable(); mine = "assert"
    assert bench.voltage("OUT") < "1 V"
def test_refused(bench, dut):
    dut.enable(); mine = "refused"
    bench.supply("VIN", "60 V")
"""


@both
def test_pdb_stops_once_in_each_tests_own_frame_with_the_part_still_enabled(plan, run, stored, command):
    plan(WRONG)
    text, _ = run(*command, "--pdb", keys="p mine, round(bench.voltage('OUT').value, 1)\nc\n" * 3)
    places = [("6", "test_check"), ("10", "test_assert"), ("13", "test_refused")]
    assert stops(text) == [("test_demo.py", *place) for place in places]
    assert re.findall(r"\('(\w+)', 2.5\)", text) == ["check", "assert", "refused"]
    unit, _ = stored()
    assert (unit.verdict, "output" in unit.about) == ("error", False)
    assert "a debugger was used in test_demo.py::test_check" in unit.about["warnings"]


def test_after_a_check_the_debugger_goes_down_and_steps_on_and_a_large_lot_stays_in_one_process(plan, run):
    plan(WRONG)
    text, status = run(*HIL, "--pdb", "--units", "50", keys="down\nup\nnext\nquit\n")
    assert [line for _, line, _ in stops(text)] == ["6", "3", "6", "7"]
    assert (status, "the lot was aborted: the debugger was quit" in text) == (3, True)


@pytest.mark.parametrize(
    ("command", "keys"), [((*HIL, "-v"), ""), ((*PYTEST, "--hil-verbose"), "c\nq\n")], ids=["end of input", "quit"]
)
def test_quitting_the_debugger_switches_off_and_aborts(plan, run, stored, command, keys):
    plan(WRONG)
    text, status = run(*command, "--pdb", keys=keys)
    unit, _ = stored()
    assert (status, unit.verdict, unit.about["aborted"]) == (3, "fail", "the debugger was quit")
    after = text.rpartition("(Pdb)")[2]
    assert re.search(r"supply write \S*OUTP\S* (OFF|0)", after) and "test_refused" not in text


def test_a_test_that_is_not_hils_keeps_pytests_own_stop(plan, run, tmp_path):
    plan(GOOD)
    (tmp_path / "test_other.py").write_text("def inner():\n    assert False\ndef test_other():\n    inner()\n")
    text, _ = run(*PYTEST, "test_other.py", "--pdb", keys="c\n")
    assert stops(text) == [("test_other.py", "2", "inner")]
    assert "1 failed, 1 passed" in text


def test_pdb_is_refused_with_several_sites(plan, run):
    text, status = run(*HIL, "--pdb", "--sites", "2")
    assert (status, "debug with one site" in text) == (2, True)


def test_the_deadline_waits_at_a_breakpoint_and_strikes_after_it(plan, start, stored):
    plan("import time\n" + GOOD + "    breakpoint()\n    check('later', 1, min=0)\n    time.sleep(600)\n")
    process = start(*HIL, "--deadline", "2")
    until_prompt(process)
    time.sleep(2.5)
    text, _ = process.communicate("c\n")
    unit, checks = stored()
    assert (unit.verdict, [check.id for check in checks]) == ("aborted", ["out", "later"])
    assert "deadline" in unit.reason and "(Pdb)" not in text


def test_a_question_from_inside_the_debugger_does_not_start_the_deadline_again():
    interrupts = Interrupts()
    interrupts.deadline(5)
    with interrupts.paused():
        with interrupts.paused():
            pass
        assert interrupts._deadline[0] == float("inf")
    assert interrupts._deadline[0] < float("inf")


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_a_signal_at_the_prompt_ends_the_run(plan, start, stored):
    plan(WRONG)
    with start(*PYTEST, "--pdb") as process:
        until_prompt(process)
        while psutil.Process(process.pid).status() == psutil.STATUS_RUNNING:
            time.sleep(0.01)  # Python does not act on a signal that comes just before a read begins
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 3
    assert (stored()[0].verdict, stored()[0].about["aborted"]) == ("fail", "SIGTERM")


TALKS = """
import logging, sys
def test_talk(bench, check):
    print("<b>printed</b>")
    print("to stderr", file=sys.stderr)
    logging.getLogger(__name__).info("logged %d", 7)
    logging.debug("too fine")
    check("one", 1, min=0)
"""
SAID = ["<b>printed</b>", "INFO: logged 7", "to stderr"]


@pytest.mark.parametrize("command", [HIL, (*PYTEST, *HTML), (*PYTEST, *HTML, "-s")], ids=["hil", "pytest", "pytest -s"])
def test_output_reaches_the_record_and_the_page_once(plan, run, stored, tmp_path, command):
    plan(TALKS)
    text, status = run(*command)
    with Store(tmp_path / "results") as store:
        ((name, output),) = ((test.name, test.output) for test in store.tests(stored()[0].key))
    assert (status, name, sorted(output.splitlines())) == (0, "test_demo.py::test_talk", SAID)
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert [page.count(words) for words in ("printed", "logged 7", "to stderr", "<b>printed")] == [1, 1, 1, 0]
    if command == HIL:
        assert [text.count(line) for line in SAID] == [1, 1, 1]


def test_a_lots_page_has_the_output_and_no_prompt(plan, run, tmp_path):
    plan(TALKS + "    bench.prompt('Ready?')\n")
    text, status = run(*HIL, "--units", "2", keys="\n\n")
    assert (status, text.count("Ready?")) == (0, 2)
    with Store(tmp_path / "results") as store:
        outputs = [test.output for unit in store.units() for test in store.tests(unit.key)]
    assert [sorted(output.splitlines()) for output in outputs] == [SAID, SAID]
    assert (tmp_path / "results/report.html").read_text(encoding="utf-8").count("&lt;b&gt;printed") == 2


def test_a_sweeps_page_has_the_output(plan, run, tmp_path):
    plan(TALKS)
    run("hil", "sweep", "demo", "--sim", "--over", "VIN=4.5,5", "--out", "swept")
    assert (tmp_path / "swept/report.html").read_text(encoding="utf-8").count("&lt;b&gt;printed") == 2


def test_output_is_limited_and_fit_to_store():
    ledger, kept = SimpleNamespace(output=""), []
    transcript = Transcript(ledger)
    transcript.add("a\tb\0\ud800\x1b\r\n")
    assert ledger.output == "a\tb\\x00\\ud800\\x1b\n"
    for _ in range(12):
        ledger.output = ""
        for _ in range(30):
            transcript.add("x" * 999 + "\n")
        kept.append(ledger.output)
    assert all(text.endswith(CUT) for text in kept)
    assert [len(text) - len(CUT) for text in kept] == [10_000] * 9 + [10_000 - 18, 0, 0]


SOUND = """
from hil import ChipModel
class Sound(ChipModel):
    inputs = ("EN",)
    def thresholds(self, pin):
        return 1.0, 2.0
    def update(self):
        self.drive("OUT", 2.5 if self.level["EN"] else 0.0, 1.0)
class Model(Sound):
"""


def exercise(path, body):
    """Put a model in a socket, enable it, and give its output a second later as a scope sees it."""
    path.write_text(SOUND + "".join(f"    {line}\n" for line in body.split("\n")))
    module = sys.modules[path.stem] = type(sys)(path.stem)
    module.__file__ = str(path)
    exec(compile(path.read_text(), str(path), "exec"), vars(module))
    circuit = Circuit(VirtualClock())
    circuit.pins = {"EN", "OUT"}
    try:
        circuit.insert(module.Model, "", {}, ())
        circuit.drive("EN", "source", Drive(3.0, 1.0))
        circuit.edges()
        circuit.clock.sleep(1.0)
        return circuit.sample("OUT", np.linspace(0.9, 1.0, 5))
    except InputError:
        circuit.drive("EN", "source", None)
        circuit.settle()  # the bench can still be switched off
        assert type(circuit.model) is ChipModel
        raise
    finally:
        del sys.modules[path.stem]


@pytest.mark.parametrize(
    ("body", "line", "words"),
    [
        ("def start(self):\n  1 / 0", 2, "ZeroDivisionError"),
        ("def update(self):\n  1 / 0", 2, "ZeroDivisionError"),
        ("def observe(self):\n  1 / 0", 2, "ZeroDivisionError"),
        ("def ratings(self):\n  1 / 0", 2, "ZeroDivisionError"),
        ("def edge(self, pin, high):\n  1 / 0", 2, "ZeroDivisionError"),
        ("def thresholds(self, pin):\n  1 / 0", 2, "ZeroDivisionError"),
        ("def start(self):\n  self.after(0.5,\n    lambda: 1 / 0)", 3, "ZeroDivisionError"),
        ("def start(self):\n  self.after(0.5, self.go)\ndef go(self, extra): ...", 3, "missing 1 required"),
        ("def start(self):\n  self.after(0.5, None)", 2, "action must be a function"),
        ("def update(self):\n  self.wave('OUT',\n    lambda t: t.nope)", 3, "AttributeError"),
        ("def update(self):\n  self.wave('OUT',\n    lambda t: t[:2])", 3, "must return volts for each"),
        ("def update(self):\n  self.ripple('OUT', '5 mV', 1e3)", 2, "peak_to_peak must be a number"),
        ("def update(self):\n  self.servo('OUT',\n    lambda: 1 / 0, 0, 5, 1)", 3, "ZeroDivisionError"),
        ("def update(self):\n  self.servo('OUT',\n    lambda: None, 0, 5, 1)", 3, "must return a number"),
        ("def update(self):\n  pass\n  self.drive('OUTT', 1, 1)", 3, "'OUTT' is not a pin.*did you mean 'OUT'"),
        ("def update(self):\n  pass\n  self.drive('OUT', '3 V', 1)", 3, "volts must be a number"),
        ("def update(self):\n  pass\n  self.bridge('OUT', 'EN', '1k')", 3, "ohms must be a number"),
        ("def update(self):\n  pass\n  self.resistor('OUT', 0)", 3, "ohms must be above zero"),
        ("def ratings(self):\n  return {'OUT': 5}", 1, "ratings returned"),
        ("def ratings(self):\n  pass", 1, "ratings returned None"),
        ("def thresholds(self, pin):\n  return 1.2", 1, "thresholds returned 1.2"),
        ("def edge(self, pin, high):\n  return 'yes'", 1, "edge returned 'yes'"),
        ("def edge(self, pin): ...", 1, "edge.*takes 2 positional arguments"),
        ("properties = {'out': 2.5}", 0, "TypeError"),
        ("thresholds = ChipModel.thresholds", 0, "defines no thresholds"),
    ],
)
def test_a_mistake_in_a_model_names_its_line(tmp_path, body, line, words):
    """`line` counts from that of the class."""
    with pytest.raises(InputError, match=rf"^\S*wrong_model.py, line {SOUND.count(chr(10)) + line}: .*{words}"):
        exercise(tmp_path / "wrong_model.py", body)


def test_an_edge_that_returns_nothing_is_followed_at_once(tmp_path):
    assert exercise(tmp_path / "quiet_model.py", "def edge(self, pin, high): ...") == pytest.approx([2.5] * 5)


def test_a_run_names_the_line_of_a_timers_mistake(plan, run, tmp_path):
    plan(GOOD)
    path = tmp_path / "testplans/demo/model.py"
    path.write_text(
        path.read_text() + "\n    def edge(self, pin, high):\n        self.after(1e-3, lambda: self.p['vdd'])\n"
    )
    text, status = run(*HIL)
    line = len(path.read_text().splitlines())
    assert (status, f"model.py, line {line}: the model raised KeyError: 'vdd'" in text) == (2, True)
