"""`check` under plain pytest, with no chip, fixture or station."""

import os
import subprocess
import sys
import xml.etree.ElementTree as ET

import pytest


@pytest.fixture
def pytest_on(tmp_path):
    def run(source, *arguments):
        (tmp_path / "test_it.py").write_text(f"import os, sys, pytest\n{source}", encoding="utf-8")
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
        command = [sys.executable, "-m", "pytest", "-p", "no:hypothesispytest", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", env=environment)

    return run


def test_a_failed_check_fails_the_test_at_its_end(pytest_on, stored, tmp_path):
    done = pytest_on(
        "def test_a(check):\n check('a', '3.5 V', max='3.4 V')\n check('b', '3300 mV', min='3.2 V', max='3.4 V')",
        "--hil-out",
        "results",
    )
    unit, checks = stored()
    assert (done.returncode, unit.verdict, unit.failed, unit.simulated) == (1, "fail", "a", False)
    assert [(c.id, c.value, c.outcome) for c in checks] == [("a", 3.5, "fail"), ("b", 3.3, "pass")]
    assert "3.5 V" in ET.parse(tmp_path / "results/junit.xml").find(".//failure").get("message")


GOOD = "def test_a(check):\n check('a', 1, max=2)\n"


@pytest.mark.parametrize(
    ("more", "arguments", "verdict"),
    [
        ("", [], "pass"),
        ("def test_b(): assert 0", [], "fail"),
        ("def test_b(check): check('b', float('nan'), max=2)", [], "error"),
        ("def test_b(check): check('no_such_row', 1)", [], "error"),
        ("def test_b(check): {}[0]", [], "error"),
        ("def test_b(check): pytest.skip('later')", [], "incomplete"),
        ("@pytest.mark.skip\ndef test_b(check): pass", [], "incomplete"),
        ("def test_b(check): pass", ["-k", "test_a"], "incomplete"),
        ("@pytest.mark.xfail\ndef test_b(check): check('b', 3, max=2)", [], "fail"),
        ("@pytest.fixture\ndef late(check):\n yield\n check('b', 3, max=2)\ndef test_b(late): pass", [], "fail"),
        ("def test_b(subtests):\n with subtests.test(): assert 0", [], "fail"),
        ("import unittest\nclass TestB(unittest.TestCase):\n def test_b(self): self.assertEqual(1, 2)", [], "fail"),
        ("import unittest\nclass TestB(unittest.TestCase):\n def test_b(self): self.skipTest('')", [], "incomplete"),
        ("class TestB:\n def __init__(self): pass\n def test_b(self): assert 0", [], "incomplete"),
        ("def test_b(): return 1 > 2", [], "error"),
        ("def test_b(): assert 0", ["test_it.py::test_a"], "incomplete"),
        ("def test_b(): pass", ["--lf"], "incomplete"),
        (
            "import threading\ndef test_b(check):\n"
            " t = threading.Thread(target=check, args=('b', 3, 0, 2))\n t.start(); t.join()",
            [],
            "fail",
        ),
        ("def test_b(check): raise KeyboardInterrupt", [], "aborted"),
        ("def test_b(check): os._exit(1)", [], "aborted"),
    ],
)
def test_a_pass_is_earned(pytest_on, stored, more, arguments, verdict):
    done = pytest_on(GOOD + more, "--hil-out", "results", *arguments)
    unit, checks = stored()
    assert (unit.verdict, done.returncode == 0, checks[0].outcome) == (verdict, verdict == "pass", "pass")


def test_a_run_that_uses_nothing_of_hil_is_untouched(pytest_on, tmp_path):
    done = pytest_on(
        "@pytest.fixture\ndef check(): return 7\n"
        "def test_a(check):\n assert check == 7 and not {'numpy', 'pydantic', 'hil.run.run'} & set(sys.modules)"
    )
    assert done.returncode == 0, done.stdout
    assert "= hil =" not in done.stdout and not (tmp_path / "results").exists()


def test_users_text_stays_text_in_the_report(pytest_on, browser_page, tmp_path):
    attack = "<img src=x onerror=document.title=1>"
    source = f"@pytest.mark.parametrize('x', [{attack!r}])\ndef test_a(check, x):\n check(x, 3, max=2, at={{x: x}})"
    pytest_on(source, "--hil-out", "results", "--hil-serial", attack, "--metadata", attack, attack)
    browser_page.goto((tmp_path / "results/report.html").as_uri())
    assert browser_page.locator("img[src=x]").count() == 0
    assert attack in browser_page.inner_text(".verdict") and attack in browser_page.inner_text("td.col-testId")
    assert attack in browser_page.inner_text("#environment")


def test_collecting_leaves_the_last_reports_alone(pytest_on, tmp_path):
    pytest_on(GOOD, "--hil-out", "results")
    before = (tmp_path / "results/junit.xml").read_bytes()
    assert pytest_on(GOOD, "--hil-out", "results", "--collect-only").returncode == 0
    assert (tmp_path / "results/junit.xml").read_bytes() == before
