"""A pass is earned, a failure counts however the unit ends, and a mistake in the plan is not the part's."""

import os
import subprocess
import sys
from textwrap import dedent

import pytest

from hil.results.store import Store

HEAD = """
import os, threading, time, unittest, pytest
from concurrent.futures import ThreadPoolExecutor

def die():
    thread = threading.Thread(target=lambda: 1 / 0)
    thread.start()
    thread.join()

def test_good(check):
    check("good", 1, max=2)
"""


def write_plans(folder, sources):
    for name, source in sources.items():
        (folder / name).mkdir()
        (folder / name / f"test_{name}.py").write_text(HEAD + dedent(source), encoding="utf-8")


def units_in(folder):
    with Store(folder / "results") as store:
        return list(store.units())


def run(folder, *arguments):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    command = [sys.executable, "-m", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", env=environment)


def plain_pytest(folder, *arguments):
    return run(folder, "pytest", "--disable-plugin-autoload", "-p", "hil.plugin", "--hil-out", "results", *arguments)


# For each plan: its verdict, some words of its reason, and what it has beside `test_good`.
# Five errors in a row would stop the lot.
PLANS = {
    "thread_in_setup": ("error", "ZeroDivisionError", "@pytest.fixture\ndef f(): die()\ndef test_b(f): pass"),
    "thread_in_teardown": (
        "error",
        "ZeroDivisionError",
        "@pytest.fixture\ndef f():\n yield\n die()\ndef test_b(f): pass",
    ),
    "thread_with_warnings_off": (
        "error",
        "ZeroDivisionError",
        "def test_b():\n import warnings\n warnings.simplefilter('ignore')\n die()",
    ),
    "thread_not_joined": ("fail", "late", "def test_b(check): threading.Timer(0.1, check, ('late', 3, 0, 2)).start()"),
    "pool_still_at_work": (
        "fail",
        "late",
        "pool = ThreadPoolExecutor(1)\nbusy = threading.Event()\n"
        "def work(check):\n busy.set()\n time.sleep(0.1)\n check('late', 3, max=2)\n"
        "def test_b(check):\n pool.submit(work, check)\n busy.wait()",
    ),
    "result_ignored": (
        "error",
        "ZeroDivisionError",
        "def test_b():\n with ThreadPoolExecutor() as p: p.submit(divmod, 1, 0)",
    ),
    "result_seen": ("pass", "", "def test_b():\n with ThreadPoolExecutor() as p: p.submit(divmod, 1, 0).exception()"),
    "idle_pool": ("pass", "", "pool = ThreadPoolExecutor(1)\ndef test_b(): pool.submit(int).result()"),
    "quiet_daemon": ("pass", "", "def test_b(): threading.Thread(target=time.sleep, args=[999], daemon=True).start()"),
    "never_awaited": (
        "error",
        "never awaited",
        "async def f(check): check('b', 3, max=2)\ndef test_b(check): f(check)",
    ),
    "async_unittest": ("error", "never awaited", "class TestB(unittest.TestCase):\n async def test_b(self): assert 0"),
    "session_teardown": (
        "error",
        "KeyError",
        "@pytest.fixture(scope='session')\ndef f():\n yield\n {}[0]\ndef test_b(f): pass",
    ),
    "session_teardown_next": ("pass", "", ""),
    "session_teardown_twice": (
        "fail",
        "too hot",
        "@pytest.fixture(scope='session')\ndef f():\n yield\n {}[0]\n"
        "@pytest.fixture(scope='session')\ndef g():\n yield\n assert 0, 'too hot'\ndef test_b(f, g): pass",
    ),
    "session_thread": (
        "error",
        "ZeroDivisionError",
        "@pytest.fixture(scope='session')\ndef f():\n yield\n die()\ndef test_b(f): pass",
    ),
    "own_fail": ("fail", "no clock", "def test_b(): pytest.fail('no clock')"),
    "async_test": ("error", "async def", "async def test_b(): pass"),
    "async_fixture": ("error", "async", "@pytest.fixture\nasync def f(): pass\ndef test_b(f): pass"),
    "wrong_scope": (
        "error",
        "ScopeMismatch",
        "@pytest.fixture(scope='module')\ndef f(check): pass\ndef test_b(f): pass",
    ),
    "did_not_raise": ("fail", "DID NOT RAISE", "def test_b():\n with pytest.raises(KeyError): pass"),
    "missing_fixture": ("error", "no fixture 'bensh'", "def test_b(bensh): pass"),
    "two_yields": ("error", "more than one", "@pytest.fixture\ndef f():\n yield\n yield\ndef test_b(f): pass"),
    "fixture_called": ("error", "called directly", "@pytest.fixture\ndef f(): pass\ndef test_b(): f()"),
    "strict_xfail": ("error", "XPASS", "@pytest.mark.xfail(strict=True)\ndef test_b(): pass"),
    "did_not_warn": ("fail", "DID NOT WARN", "def test_b():\n with pytest.warns(UserWarning): pass"),
    "recorded_warning": ("pass", "", "def test_b(recwarn):\n import warnings\n warnings.warn('x')\n assert recwarn"),
}


@pytest.fixture(scope="module", params=["hil run", "a lot", "pytest"])
def outcomes(request, tmp_path_factory):
    """The unit of each plan, all from one command."""
    folder = tmp_path_factory.mktemp("plans")
    write_plans(folder, {name: source for name, (_, _, source) in PLANS.items()})
    if request.param == "pytest":
        plain_pytest(folder, *PLANS)
    else:  # a defect rate makes it a lot, here of one part for each plan
        run(folder, "hil", "run", *PLANS, "--sim", *(["--defect-rate", "1e-9"] if request.param == "a lot" else []))
    return {unit.plan: unit for unit in units_in(folder)}


@pytest.mark.parametrize("name", PLANS)
def test_verdict(outcomes, name):
    verdict, words, _ = PLANS[name]
    assert (outcomes[name].verdict, words in outcomes[name].reason) == (verdict, True), outcomes[name].reason


def test_a_thread_that_outlives_the_plan_is_an_error(hil, tmp_path):
    write_plans(tmp_path, {"a": "def test_b(): threading.Thread(target=threading.main_thread().join).start()"})
    assert hil("run", "a", "--sim").returncode == 3
    assert "outlives" in units_in(tmp_path)[0].reason


@pytest.mark.parametrize("late", ["check('late', 1, max=2)", "assert 0"])
def test_a_result_after_the_end_takes_the_pass_back_and_stops_the_run(hil, tmp_path, late):
    source = f"""
    go, threads = threading.Event(), []
    def work(check):
        go.wait()
        {late}
    def test_b(check):
        if threads:
            go.set()
            threads[0].join()
        else:
            threads.append(threading.Thread(target=work, args=[check], daemon=True))
            threads[0].start()
    """
    write_plans(tmp_path, {"a": source})
    done = hil("run", "a", "--sim", "--units", 3)
    assert (done.returncode, "SIM-0001 is now error" in done.stderr) == (2, True), done.stderr
    assert [(unit.verdict, unit.hard_bin) for unit in units_in(tmp_path)] == [("error", 90)] * 2


def test_a_check_that_is_kept_from_the_last_part_passes_neither(hil, tmp_path):
    source = "kept = []\ndef test_b(check):\n kept.append(check)\n kept[0]('b', len(kept), max=1)"
    write_plans(tmp_path, {"a": source})
    assert hil("run", "a", "--sim", "--units", 3).returncode == 2
    assert [unit.verdict for unit in units_in(tmp_path)] == ["error", "error"]


def test_a_check_as_python_exits_is_not_lost(hil, tmp_path):
    write_plans(tmp_path, {"a": "def test_b(check):\n import atexit\n atexit.register(check, 'late', 3, max=2)"})
    assert "is now error" in hil("run", "a", "--sim").stdout
    assert units_in(tmp_path)[0].verdict == "error"


def test_a_lot_goes_on_when_a_fixture_fails_after_a_unit_has_stopped(hil, tmp_path):
    source = "@pytest.fixture(scope='module')\ndef f():\n yield\n {}[0]\ndef test_b(f): assert 0\ndef test_c(): pass"
    write_plans(tmp_path, {"a": source})
    done = hil("run", "a", "--sim", "--units", 2, "--stop-on-fail")
    assert (done.returncode, "a fixture failed in teardown" in done.stdout) == (1, True)
    assert [unit.verdict for unit in units_in(tmp_path)] == ["fail", "fail"]


@pytest.mark.parametrize(
    ("ending", "verdict"),
    [
        ("raise KeyboardInterrupt", "fail"),
        ("pytest.exit('enough')", "fail"),
        ("time.sleep(999)", "fail"),
        ("os._exit(9)", "fail"),
        ("raise __import__('hil').errors.BenchError('the cable is off')", "error"),
    ],
)
def test_a_failed_check_counts_however_the_retest_ends(hil, tmp_path, ending, verdict):
    from hil.results.summary import summarise

    write_plans(
        tmp_path, {"a": f"def test_b(check):\n if os.path.exists('again'):\n  check('b', 3, max=2)\n  {ending}"}
    )
    assert hil("run", "a", "--sim", "--serial", "X1").returncode == 0
    (tmp_path / "again").touch()
    deadline = 2 if "sleep" in ending else 0
    assert hil("run", "a", "--sim", "--serial", "X1", "--deadline", deadline).returncode != 0
    with Store(tmp_path / "results") as store:
        summary = summarise(store)
    assert [unit.verdict for unit in units_in(tmp_path)] == ["pass", verdict]
    assert (summary.first_pass.passed, summary.final.passed, summary.final.parts) == (1, 0, 1)
    assert [one.hard for one in summary.bins if one.final] == [2 if verdict == "fail" else 90]


def test_a_check_in_the_teardown_of_an_aborted_test_changes_nothing(hil, tmp_path):
    source = "@pytest.fixture\ndef f(check):\n yield\n check('b', 3, max=2)\ndef test_b(f): raise KeyboardInterrupt"
    write_plans(tmp_path, {"a": source})
    assert hil("run", "a", "--sim").returncode == 3
    assert units_in(tmp_path)[0].verdict == "aborted"


def test_a_soft_assertion_of_pytest_check_fails_its_own_unit(hil, tmp_path):
    pytest.importorskip("pytest_check")
    plans = {
        "call": "def test_b(): soft.equal(1, 2)",
        "block": "def test_b():\n with soft.check: assert 1 == 2",
        "teardown": "@pytest.fixture(scope='session')\ndef f():\n yield\n soft.less(2, 1)\ndef test_b(f): pass",
        "thread": "def test_b(): threading.Timer(0.1, soft.equal, (1, 2)).start()",
        "sound": "def test_b(): soft.equal(1, 1)",
    }
    write_plans(tmp_path, {name: f"import pytest_check as soft\n{source}" for name, source in plans.items()})
    assert hil("run", *plans, "--sim").returncode == 1
    assert [unit.verdict for unit in units_in(tmp_path)] == ["fail"] * 4 + ["pass"]


@pytest.mark.skipif(sys.platform == "win32", reason="there pytest-timeout ends the process")
def test_an_expiry_of_pytest_timeout_is_an_error(tmp_path):
    pytest.importorskip("pytest_timeout")
    write_plans(tmp_path, {"a": "@pytest.mark.timeout(0.2, func_only=True)\ndef test_b(): time.sleep(999)"})
    assert plain_pytest(tmp_path, "-p", "pytest_timeout").returncode == 1
    (unit,) = units_in(tmp_path)
    assert (unit.verdict, unit.hard_bin, "Timeout" in unit.reason) == ("error", 90, True)
