import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from hil.results.store import Store


@pytest.fixture
def hil(tmp_path):
    """Run the `hil` command in an empty folder, as a user would."""

    def run(*arguments, cwd=tmp_path, stdin=""):
        command = [sys.executable, "-m", "hil", *map(str, arguments)]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
        done = subprocess.run(command, cwd=cwd, input=stdin, capture_output=True, encoding="utf-8", env=environment)
        assert "Traceback" not in done.stdout + done.stderr, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def reference():
    """The folder of outside reference files."""
    if not os.environ.get("HIL_REFERENCE"):
        pytest.skip("set HIL_REFERENCE to the folder of outside reference files")
    return Path(os.environ["HIL_REFERENCE"])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture
def project(tmp_path):
    """The example regulator project in the test's folder, with `edit(file, old, new)` to change it."""
    template = Path(__file__).parents[1] / "hil" / "template"
    shutil.copytree(template, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))

    def edit(name, old, new):
        path = tmp_path / ("fixtures/regulator.toml" if name == "fixture" else f"testplans/regulator/{name}")
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new), encoding="utf-8")

    return SimpleNamespace(folder=tmp_path, plan=tmp_path / "testplans" / "regulator", edit=edit)


@pytest.fixture
def stored(tmp_path):
    """The newest unit in a results folder, with its checks."""

    def read(folder="results"):
        with Store(tmp_path / folder) as store:
            unit = list(store.units())[-1]
            return unit, list(store.checks(unit.key))

    return read


@pytest.fixture
def browser_page():
    """A page in the machine's own Chromium."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser.new_page(viewport={"width": 1280, "height": 800})
        browser.close()
