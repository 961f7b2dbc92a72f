"""Start pytest on some plans, on behalf of a command."""

import os
from collections.abc import Sequence
from pathlib import Path

import pytest

from hil.errors import InputError
from hil.run.loop import Campaign
from hil.run.run import Run

_PLUGINS = ["hil.plugin", "pytest_metadata.plugin", "pytest_html.plugin", "pytest_html.fixtures"]
QUIET = [f"-pno:{name}" for name in ("logging", "faulthandler", "unraisableexception", "threadexception")]


class Handover:
    """Carries the command's run into the pytest plugin."""

    __name__ = "hil-handover"

    def __init__(self, run: Run, campaign: Campaign | None) -> None:
        self.run, self.campaign = run, campaign

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed and not self.run.failure:
            self.run.failure = load_error(report)


def load_error(report: pytest.CollectReport) -> InputError:
    lines = report.longreprtext.splitlines()
    places = [line.split(": in ")[0] for line in lines if ": in " in line and "importlib" not in line]
    cause = " ".join(line[1:].strip() for line in lines if line.startswith("E ")) or lines[-1]
    return InputError(f"{places[-1] if places else report.nodeid}: the plan does not load: {cause}")


def pytest_arguments(folders: Sequence[Path]) -> list[str]:
    """Neither the user's pytest settings nor other installed plugins may change what a part is tested for."""
    projects = [folder.parents[1] if folder.parent.name == "testplans" else folder for folder in folders]
    try:
        root = os.path.commonpath(projects)
    except ValueError:  # on different drives
        root = str(projects[0])
    arguments = ["-c", os.devnull, f"--rootdir={root}", f"--confcutdir={root}", "--import-mode=importlib"]
    arguments += ["--disable-plugin-autoload", "-p", "no:cacheprovider", "--capture=no", "--tb=short"]
    return arguments + [word for name in _PLUGINS for word in ("-p", name)] + [str(folder) for folder in folders]


def launch(run: Run, folders: Sequence[Path], campaign: Campaign | None = None, arguments: Sequence[str] = ()) -> int:
    """Test one part with each plan, or leave that to `campaign`. Returns the exit status, or raises what ended it."""
    run.settings.out = run.settings.out and run.settings.out.absolute()
    try:
        run.prepare([run.plan(folder) for folder in folders])
        status = pytest.main([*pytest_arguments(folders), *QUIET, *arguments], plugins=[Handover(run, campaign)])
    except KeyboardInterrupt:
        status, run.interrupts.signalled = 3, True
    finally:
        run.close()
    if failure := run.failure or run.lost:
        raise failure
    if status in (pytest.ExitCode.USAGE_ERROR, pytest.ExitCode.NO_TESTS_COLLECTED):
        raise InputError("no test was selected" if status == 5 else "pytest refused its arguments")
    return run.status
