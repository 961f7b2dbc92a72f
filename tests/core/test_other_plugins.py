"""Other plugins' fixtures called `check`, `bench` and `dut`."""

import os
import subprocess
import sys

import pytest

RIVAL = """
import pytest

@pytest.fixture(name="check")
def check_fixture(): return "theirs"

@pytest.fixture(scope="session")
def dut(): return "theirs"

@pytest.fixture
def bench(): return "theirs"
"""
THEIRS = """
import pytest

@pytest.fixture(scope="module")
def flashed(dut): return dut

def test_theirs(check, bench, flashed, request):
    assert check == bench == flashed == request.getfixturevalue("dut") == "theirs"
"""
ORDERS = pytest.mark.parametrize("order", [1, -1], ids=["hil first", "hil last"])


def run(folder, plugins, *arguments):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    command = [sys.executable, "-m", "pytest", "--disable-plugin-autoload", *(f"-p{name}" for name in plugins)]
    done = subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@ORDERS
def test_theirs_win_outside_a_plan_and_ours_inside(tmp_path, order):
    for name, text in {
        "rival.py": RIVAL,
        "app/test_app.py": THEIRS,
        "plan/limits.csv": "id,max,unit\nvref,2,V",
        "plan/test_plan.py": "def test_ours(check): assert check('vref', '1 V')",
        "plan/more/conftest.py": "import pytest\n@pytest.fixture\ndef dut(): return 'own'",
        "plan/more/test_more.py": "def test_own(dut): assert dut == 'own'",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    text = run(tmp_path, ["hil.plugin", "rival"][::order])
    assert "3 passed" in text and "PASS plan" in text and "PASS app" not in text


@ORDERS
def test_with_an_option_ours_win_anywhere_but_over_a_version_of_ours(project, order):
    (project.folder / "rival.py").write_text(RIVAL)
    (project.folder / "own.py").write_text("import pytest\n@pytest.fixture\ndef dut(bench): return bench")
    (project.folder / "test_loose.py").write_text("def test_ours(check): assert check('a', 1, max=2)")
    (project.plan / "test_dut.py").write_text("def test_dut(dut): assert dut.voltage('IN') > '1 V'")
    text = run(project.folder, [*["hil.plugin", "rival"][::order], "own"], "--hil-sim")
    assert "PASS regulator" in text and f"PASS {project.folder.name}" in text


@ORDERS
def test_pytest_check_keeps_its_fixture(tmp_path, order):
    pytest.importorskip("pytest_check")
    (tmp_path / "test_it.py").write_text("def test_it(check): assert check.equal(1, 1)")
    assert "= hil =" not in run(tmp_path, ["hil.plugin", "pytest_check.plugin"][::order])
