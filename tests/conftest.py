import os
import subprocess
import sys
from pathlib import Path

import pytest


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
