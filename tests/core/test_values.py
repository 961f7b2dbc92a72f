"""Values that are not numbers, attachments, prompts and output, from a plan to the store."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from hil import InputError
from hil.results.store import Store
from hil.run import attachments

LIMITS = """id,min,max,equals,unit
vout,3.2,3.4,,V
chip_id,,,0x5A,-
uid,,,18446744073709551614,-
fw,,,2.10,-
"""
HEAD = "import pytest\nfrom pathlib import Path\n"


@pytest.fixture
def last(tmp_path):
    """All that is stored of the newest unit."""

    def read(folder="results"):
        with Store(tmp_path / folder) as store:
            unit = list(store.units())[-1]
            kinds = ("checks", "tests", "prompts", "attachments")
            return SimpleNamespace(unit=unit, **{kind: list(getattr(store, kind)(unit.key)) for kind in kinds})

    return read


@pytest.fixture
def run(hil, last, tmp_path):
    """`hil run` on a plan with no bench. Each text is the body of one test."""

    def start(*bodies, more=()):
        (tmp_path / "limits.csv").write_text(LIMITS)
        tests = (f"def test_{n}(check):\n " + body.replace("\n", "\n ") + "\n" for n, body in enumerate(bodies))
        (tmp_path / "test_it.py").write_text(HEAD + "".join(tests), encoding="utf-8")
        done = hil("run", ".", "--sim", *more)
        return SimpleNamespace(done=done, **vars(last()))

    return start


@pytest.fixture
def by_hand(project):
    """The same project with the fixture that hil init writes, which has no relays and no SMU."""
    shutil.copy(Path(__file__).parents[2] / "hil/template/fixtures/regulator.toml", project.folder / "fixtures")
    return project


def add_test(project, source):
    with (project.plan / "test_regulator.py").open("a", encoding="utf-8") as file:
        file.write(f"\n\n{source}\n")


def test_a_limit_in_place_keeps_the_rest_of_its_row(run):
    found = run("check('vout', '5 V', min='3.25 V')\ncheck('vout', '3.22 V', min='3.25 V')\ncheck('vout', 3.5, max=9)")
    assert (found.done.returncode, found.unit.verdict, found.unit.failed) == (1, "fail", "vout")
    assert [(c.outcome, c.min, c.max) for c in found.checks] == [("fail", 3.25, 3.4)] * 2 + [("fail", 3.2, 3.4)]


def test_a_64_bit_id_that_is_off_by_one_fails(run):
    found = run(
        "check('uid', 2**64 - 1)\ncheck('a', 2**64 - 1, equals=2**64 - 2)\n"
        "check('b', 2**64 - 1, 2**64 - 2, 2**64 - 2)\ncheck('uid', 2**64 - 2)"
    )
    wrong, right = "18446744073709551615", "18446744073709551614"
    assert [(c.outcome, c.text, c.expected) for c in found.checks] == [
        *[("fail", wrong, f"= {right}")] * 3,
        ("pass", right, f"= {right}"),
    ]
    assert found.unit.verdict == "fail" and f"uid = {wrong}; limit = {right}" in found.done.stdout


def test_a_version_a_mac_and_an_id_register(run):
    mac = "check('mac', {!r}, matches='[0-9A-F:]{{17}}')".format
    good = run(
        f"check('fw', '2.10')\n{mac('00:1B:44:11:3A:B7')}\ncheck('chip_id', 90)\ncheck('b', b'\\0Z', equals=b'\\0Z')"
    )
    assert good.done.returncode == 0
    assert [(c.text, c.expected) for c in good.checks] == [
        ("2.10", "= 2.10"),
        ("00:1B:44:11:3A:B7", "matches [0-9A-F:]{17}"),
        ("0x5A", "= 0x5A"),
        ("00 5A", "= 00 5A"),
    ]
    bad = run("check('fw', '2.1')", mac("00:1B:44:11:3A:B7\n"), "check('chip_id', 0xA5)", "check('fw', '')")
    assert [test.outcome for test in bad.tests] == ["fail"] * 4
    assert r"mac = 00:1B:44:11:3A:B7\n;" in bad.tests[1].message and "fw = (empty)" in bad.tests[3].message


def test_a_list_is_checked_element_by_element(run):
    found = run("assert not check('vout', (v for v in [3.3, 3.5, 3.25]))\nassert check('vout', [3.3])")
    assert [(c.element, c.value, c.outcome) for c in found.checks] == [
        (1, 3.3, "pass"),
        (2, 3.5, "fail"),
        (3, 3.25, "pass"),
        (1, 3.3, "pass"),
    ]
    assert (found.unit.failed, found.unit.reason.partition(";")[0]) == ("vout", "fail: vout[2] = 3.5 V")
    assert run("check('vout', [])").unit.verdict == "error"


def test_a_list_is_checked_under_a_resistors_real_current(hil, by_hand, last):
    add_test(
        by_hand,
        "def test_list(bench, check):\n bench.drive('EN', 1)\n bench.load('OUT', '100 mA')\n"
        " check('vout', (bench.voltage('OUT') for _ in range(2)))",
    )
    hil("run", "regulator", "--sim", "-k", "test_list")
    checks = last().checks[-2:]
    assert [(c.element, c.outcome) for c in checks] == [(1, "pass"), (2, "pass")]
    assert checks[0].conditions["I_OUT"] == pytest.approx(3.3 / 34, rel=0.02)


def test_a_recorded_value_has_no_row_and_earns_no_pass(run, tmp_path):
    found = run(
        "check.record('vout', '9 V')\ncheck.record('sn', 305419896)\ncheck.record('key', 2**100, at={'BANK': 1})"
    )
    assert (found.unit.verdict, found.unit.reason) == ("incomplete", "no check was made")
    assert [(c.outcome, c.recorded, c.value, c.max) for c in found.checks[:2]] == [
        ("info", True, 9, None),
        ("info", True, 305419896, None),
    ]
    assert (found.checks[2].text, found.checks[2].conditions) == ("1267650600228229401496703205376", {"BANK": 1})
    assert "305419896" in (tmp_path / "results/report.html").read_text(encoding="utf-8")


def test_a_row_that_is_only_recorded_is_not_tested(hil, project):
    project.edit("test_regulator.py", 'check("quiescent"', 'check.record("quiescent"')
    assert "no test checks these limits: quiescent" in hil("run", "regulator", "--sim").stdout


def test_attachments_are_kept_and_their_names_are_no_paths(run, tmp_path):
    (tmp_path / "boot.bin").write_bytes(b"\0\xff")
    found = run(
        "check('fw', '2.10')\ncheck.attach('../up.log', 'µ ready')\ncheck.attach('boot', Path('boot.bin'))\n"
        "check.attach('boot', bytearray(b'again'))"
    )
    assert found.unit.verdict == "pass"
    assert [(one.test, one.name, one.data) for one in found.attachments] == [
        ("test_it.py::test_0", "../up.log", b"\xc2\xb5 ready"),
        ("test_it.py::test_0", "boot", b"\0\xff"),
        ("test_it.py::test_0", "boot", b"again"),
    ]
    assert not list(tmp_path.rglob("up.log"))
    assert "../up.log" in (tmp_path / "results/report.html").read_text(encoding="utf-8")


def test_a_unit_has_room_for_50_mb(run):
    found = run("check('fw', '2.10')\nfor n in range(5): check.attach('a', bytes(10**7))\ncheck.attach('b', b'1')")
    assert (found.done.returncode, found.unit.verdict, len(found.attachments)) == (2, "error", 5)
    assert "test_it.py, line 6: cannot attach 'b': a unit's attachments may take 50 MB" in found.unit.reason


def test_what_cannot_be_attached_is_named(tmp_path):
    (tmp_path / "big").write_bytes(bytes(10**7 + 1))
    for name, given, message in [
        ("a", tmp_path / "big", "larger than 10 MB"),
        ("a", tmp_path / "none", "none: No such file"),
        ("a", tmp_path, "is not a file"),
        ("a", str(tmp_path / "big"), "names a file; give Path"),
        ("a", 5, "give bytes, a text or"),
        (" ", b"", "needs a name"),
    ]:
        with pytest.raises(InputError, match=message):
            attachments.content_of(name, given, 0)


def test_prompts_are_kept_with_their_answers_and_moves_with_their_count(hil, by_hand, last):
    add_test(by_hand, "def test_led(bench, check):\n check('led', bench.prompt('Colour?'), equals='green')")
    done = hil("run", "regulator", "--sim", "--record", "tape.jsonl", stdin="green\n")
    found = last()
    moves = [one for one in found.prompts if one.kind == "move"]
    assert done.returncode == 0 and len(moves) == found.unit.about["moves"] == len(found.prompts) - 1
    assert any(one.text.startswith("Move the DMM's HI lead to EN") for one in moves)
    (question,) = (one for one in found.prompts if one.kind == "question")
    assert (question.test, question.text, question.answer) == ("test_regulator.py::test_led", "Colour?", "green")
    assert [test.output for test in found.tests if test.output] == []
    assert hil("replay", "tape.jsonl").returncode == 0
    assert [one[:3] + one[5:6] for one in last("results/replay").prompts] == [
        one[:3] + one[5:6] for one in found.prompts
    ]


def test_a_prompt_is_stored_before_its_answer_comes(project, last):
    add_test(project, "def test_led(bench):\n bench.prompt('First?')\n bench.prompt('Second?')")
    command = [sys.executable, "-m", "hil", "run", "regulator", "--sim", "-k", "test_led"]
    with subprocess.Popen(command, cwd=project.folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(b"yes\n")
        process.stdin.flush()
        said = b""
        while b"Second?" not in said and (more := process.stdout.read1()):
            said += more
        process.kill()
    assert [(one.text, one.answer) for one in last().prompts[-2:]] == [("First?", "yes"), ("Second?", None)]


SPEAKS = """
@pytest.fixture
def board():
    print("set up")
    yield
    print("torn down")

def test_speaks(check, board):
    print("out µ")
    check("a", 1, max=2)

def test_is_silent(check): pass

def test_is_cut_short(check):
    print("last words")
    raise KeyboardInterrupt
"""


@pytest.mark.parametrize("command", ["hil run . --sim", "pytest --hil-out results", "pytest --hil-out results -s"])
def test_output_is_stored_with_its_test_however_that_ends(tmp_path, last, command):
    (tmp_path / "test_it.py").write_text(HEAD + SPEAKS, encoding="utf-8")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    subprocess.run([sys.executable, "-m", *command.split()], cwd=tmp_path, capture_output=True, env=environment)
    assert [(test.outcome, test.output) for test in last().tests] == [
        ("pass", "set up\nout µ\ntorn down\n"),
        ("pass", ""),
        ("aborted", "last words\n"),
    ]


def test_a_replay_notices_another_text_but_not_another_recorded_value(hil, project, tmp_path):
    add_test(
        project,
        "def test_fw(bench, check):\n import os\n check.record('pid', os.getpid())\n"
        " check('fw', open('fw.txt').read(), matches=r'2\\.\\d+')",
    )
    (tmp_path / "fw.txt").write_text("2.10")
    assert hil("run", "regulator", "--sim", "--record", "tape.jsonl").returncode == 0
    assert hil("replay", "tape.jsonl").returncode == 0
    (tmp_path / "fw.txt").write_text("2.1")
    done = hil("replay", "tape.jsonl")
    assert done.returncode == 3 and "expected: fw = 2.10 (pass)" in done.stdout + done.stderr


def test_grading_wants_a_defect_for_each_exact_row(hil, project):
    (project.plan / "limits.csv").write_text("id,equals,unit\nstate,off,-\nmaker,ACME,-\nrevision,B,-\n")
    (project.plan / "test_regulator.py").write_text(
        "def test_it(bench, check):\n"
        " check('state', 'on' if bench.voltage('OUT') > '1 V' else 'off')\n"
        " check('maker', 'ACME')\n"
        " check.record('revision', 'B')\n"
    )
    chip = project.plan / "chip.toml"
    chip.write_text(chip.read_text(encoding="utf-8").partition("bins")[0].removesuffix("[["), encoding="utf-8")
    done = hil("grade", "regulator", "--json", "--jobs", 1)
    findings = {one["defect"]: (one["caught"], one["detail"]) for one in json.loads(done.stdout)}
    assert findings["state not equal"] == (True, "shown by enable_ignored")
    assert findings["maker not equal"] == (False, "no named defect of the model gives another value")
    assert findings["revision not equal"] == (False, "no test checks this row")


def test_statistics_and_sweeps_pass_over_text(hil, project):
    add_test(
        project,
        "def test_fw(bench, check):\n check('fw', '2.10', equals='2.10')\n check('id', 90, equals=90)\n"
        " check.record('mac', '00:1B')\n check('cell', [1.0, 2.0], max=3)",
    )
    swept = hil("sweep", "regulator", "--sim", "--over", "IN=4V,5V", "-k", "test_fw", "--out", "swept")
    assert swept.returncode == 0, swept.stdout + swept.stderr
    assert hil("compare", "swept", "swept", "--to", "both.html").returncode == 0
    assert hil("run", "regulator", "--sim", "--units", 3).returncode == 0
    said = hil("stats", "capability", "results").stdout
    assert "cell[2]" in said and "  fw  " not in said and "  id  " not in said
