"""If one of these fails, pytest has changed a private name that hil/run/pytest_private.py uses."""

import subprocess
import sys

import pytest

from hil.run.pytest_private import is_judgement

CONFTEST = """
import pdb
import pytest
from hil.run import pytest_private as private

events = []

class Own(private.ImportedModule):
    def load(self):
        import made_here
        return made_here

def pytest_pycollect_makemodule(module_path, parent):
    return Own.from_parent(parent, path=module_path)

@pytest.fixture(scope="module")
def thing():
    events.append("up")
    yield
    events.append("down")

def pytest_enter_pdb():
    events.append("debugger")

def pytest_runtestloop(session):
    first, second = session.items
    (thing,) = private.fixtures_of(first)["thing"]
    private.run_unreported(first, second)
    assert events == ["up"] and thing.cached_result and not first.user_properties
    private.tear_down(session)
    assert events == ["up", "down"]
    private.run_unreported(first, second)
    private.forget_fixtures(session.items, [thing])
    private.run_unreported(first, None)
    assert events == ["up", "down", "up", "up", "down"]
    private.rank_fixtures(session, lambda name, path, found: events.append((name, path.name)) or found)
    pytest.Function.from_parent(first.parent, name="test_a")
    assert ("thing", "test_stand_in.py") in events
    private.set_ini(session.config, "junit_suite_name", "ours")
    assert session.config.getini("junit_suite_name") == "ours"
    assert isinstance(private.new_debugger("a header"), pdb.Pdb) and events[-1] == "debugger"
    private.silence_terminal(session.config)
    session.config.get_terminal_writer().line("not shown")
    print("all as expected")
    return True
"""


def test_pytest_still_has_the_private_names_that_hil_uses(tmp_path):
    (tmp_path / "conftest.py").write_text(CONFTEST)
    (tmp_path / "test_stand_in.py").write_text("raise SystemExit")
    (tmp_path / "made_here.py").write_text(
        "def test_a(thing, record_property): record_property('a', 1)\ntest_b = test_a"
    )
    command = [sys.executable, "-m", "pytest", "--disable-plugin-autoload", "-s"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "all as expected" in done.stdout and "not shown" not in done.stdout, done.stdout + done.stderr


def test_pytest_still_fails_tests_from_the_modules_that_hil_expects():
    def raised(action, *arguments):
        with pytest.raises(pytest.fail.Exception) as caught:
            action(*arguments)
        return caught.value

    def expect(manager):
        with manager:
            pass

    assert is_judgement(raised(pytest.fail))
    assert is_judgement(raised(expect, pytest.raises(KeyError)))
    assert is_judgement(raised(expect, pytest.warns(UserWarning)))
    assert not is_judgement(raised(pytest.fixture(expect)))  # a fixture that is called directly
