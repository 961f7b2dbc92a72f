"""Add to a recording what only the run knows: its settings, units, tests, the operator's answers and aborts."""

from typing import TYPE_CHECKING

from hil import __version__
from hil.backends.recording import Tape
from hil.backends.tape_file import clean
from hil.errors import HilError
from hil.results.records import CheckRecord, TestRecord
from hil.run.observer import Observer
from hil.run.unit import Unit
from hil.spec.plan import Plan

if TYPE_CHECKING:
    from hil.run.run import Run


class Recorder(Observer):
    def __init__(self, run: "Run", plan: Plan, tape: Tape) -> None:
        self._run, self._plan, self._tape = run, plan, tape
        self._abortable = True  # a Ctrl-C between two parts ends a lot, but cuts nothing short
        settings, header, tape.aborted = run.settings, tape.header, self._abort
        header.version = __version__
        header.selection = "production" if settings.selection == "production" else "full"
        header.units, header.serial, header.lot = settings.units, settings.serial, settings.lot
        header.site, header.sites, header.stop_on_fail = run.site, settings.sites, settings.stop_on_fail
        if settings.limits:
            header.limits = settings.limits.read_bytes()
            header.limits_are_xlsx = settings.limits.suffix.lower() == ".xlsx"

    def _abort(self) -> str:
        reason = self._run.interrupts.reason * self._abortable
        self._abortable &= not reason
        return reason

    def _ask(self, text: str) -> str:
        with self._tape.event("operator", "ask", clean(text)) as details:
            details["got"] = clean(answer := self._run.ask(text))
            return answer

    def unit_started(self, unit: Unit) -> None:
        if unit.plan is self._plan:
            if kept := self._tape.kept:
                self._tape.kept = None
                self._run.notice(f"the earlier recording is kept as {kept}")
            self._abortable, unit.need_bench()._ask = True, self._ask
            notes, left_out = list(map(clean, unit.record.about["warnings"])), clean(unit._reasons["incomplete"])
            self._tape.write("run", "unit", sent=unit.record.serial, tests=unit.planned, notes=notes, left_out=left_out)

    def test_started(self, unit: Unit, name: str) -> None:
        if unit.plan is self._plan:
            self._tape.write("run", "test", sent=clean(name))

    def test_ended(self, unit: Unit, test: TestRecord, checks: list[CheckRecord]) -> None:
        if unit.plan is self._plan:
            made = [(clean(check.id), check.value, check.outcome) for check in checks]
            self._tape.write("run", "outcome", sent=clean(test.name), got=test.outcome, checks=made)

    def unit_ended(self, unit: Unit) -> None:
        if unit.plan is self._plan:
            self._tape.write("run", "verdict", sent=unit.record.serial, got=unit.record.verdict)
            self._abortable = False
            if self._tape.lost and not self._run.failure:  # the part's verdict stands, but the command has failed
                self._run.notice(self._tape.lost)
                self._run.failure = HilError(self._tape.lost)
