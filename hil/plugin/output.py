"""Bring a plan's output into its unit's record and into pytest's reports, whoever captures it."""

import sys
from collections.abc import Generator
from contextlib import ExitStack, suppress
from typing import Any

import pytest

from hil.results.records import CheckRecord, TestRecord
from hil.run.observer import Observer
from hil.run.output import Transcript, hearing_logs, hearing_prints, plain
from hil.run.pytest_private import captured
from hil.run.run import Run
from hil.run.unit import Unit


class Output(Observer):
    def __init__(self, config: pytest.Config, run: Run) -> None:
        self._run = run
        self._pytest_has_prints = config.getoption("capture", "no") != "no"
        self._pytest_has_logs = config.pluginmanager.has_plugin("logging") and hasattr(config.option, "log_level")
        self._hearing = ExitStack()
        self._transcript: Transcript | None = None
        self._in_test = False
        self._mid_line = False
        self._unreported = ""  # kept, and not yet in a report of pytest's

    def unit_started(self, unit: Unit) -> None:
        self._transcript, self._in_test, self._unreported = Transcript(unit.ledger), False, ""
        self._hearing.enter_context(hearing_logs(self._logged))
        if not self._pytest_has_prints:
            self._hearing.enter_context(hearing_prints(self._printed))

    def test_started(self, unit: Unit, name: str) -> None:
        self._in_test = True

    def test_ended(self, unit: Unit, test: TestRecord, checks: list[CheckRecord]) -> None:
        self._in_test = False

    def unit_ended(self, unit: Unit) -> None:
        self._transcript = None
        self._hearing.close()

    def _keep(self, text: str) -> str:
        return self._transcript.add(text) if self._transcript and self._in_test else ""

    def _printed(self, text: str) -> None:
        for observer in self._run.observers:
            observer.make_way()
        self._unreported += self._keep(text)
        if text:
            self._mid_line = not text.endswith("\n")

    def _end_line(self) -> None:
        """Or the progress bar would wipe out what stands on it."""
        if self._mid_line:
            self._mid_line = False
            with suppress(OSError):
                print(file=plain(sys.stdout), flush=True)

    def _logged(self, text: str) -> None:
        kept = self._keep(text)
        if not self._pytest_has_logs:
            self._unreported += kept

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: pytest.CallInfo[None]) -> Generator[None, Any, Any]:
        self._end_line()
        text, self._unreported = self._unreported, ""
        item.add_report_section(call.when, "output", text)
        return (yield)

    def _phase(self, item: pytest.Item, when: str) -> Generator[None, Any, Any]:
        """pytest's reports come too late: the test is stored by then, or was aborted and has none."""
        try:
            return (yield)
        finally:
            self._keep(captured(item, when))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, Any, Any]:
        return (yield from self._phase(item, "setup"))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, Any, Any]:
        return (yield from self._phase(item, "call"))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(self, item: pytest.Item) -> Generator[None, Any, Any]:
        return (yield from self._phase(item, "teardown"))
