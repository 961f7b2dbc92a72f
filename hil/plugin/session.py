"""Ties pytest's tests to units: a plan's tests, run in order, are one unit."""

from collections.abc import Generator
from pathlib import Path
from typing import Any

import pytest

from hil.errors import HilError, InputError
from hil.plugin.collect import plan_folder
from hil.plugin.reports import Reports
from hil.run.loop import Campaign, Loop, test_name
from hil.run.run import Run
from hil.run.settings import Settings
from hil.run.unit import Unit
from hil.spec.plan import Plan
from hil.spec.reading import InvalidReading

_PLAN = pytest.StashKey[Plan]()


class Session:
    def __init__(self, config: pytest.Config, settings: Settings) -> None:
        self.config = config
        self.handover: Any = config.pluginmanager.get_plugin("hil-handover")
        self.asked = bool(self.handover or settings.given())  # or else a test merely uses `check`
        worker: dict[str, Any] = getattr(config, "workerinput", {})
        if not self.handover and self.asked:
            settings.out = (settings.out or Path("results")).absolute()
        self.run: Run = self.handover.run if self.handover else Run(settings, id=worker.get("hil_run", ""))
        self.campaign: Campaign | None = self.handover and self.handover.campaign
        if not self.handover and settings.is_lot:
            from hil.production.lot import lot_campaign

            self.campaign = lot_campaign
        spread = getattr(config.option, "numprocesses", None) or getattr(config.option, "tx", None)
        if spread and (settings.station or self.campaign):
            raise InputError("xdist is for simulated work: one station, or one lot, cannot be spread over processes")
        self.plans: dict[Plan, list[pytest.Item]] = {}
        self.left_out: dict[Plan, str] = {}
        self.reports = Reports(config, self.run, own_terminal=bool(self.handover))
        config.pluginmanager.register(self.reports, "hil-reports")
        config.add_cleanup(self.run.close)

    def configure_reports(self) -> None:
        if self.run.settings.out and not self.campaign:  # a campaign writes its own
            self.reports.write_to(self.run.settings.out)

    def select(self, items: list[pytest.Item], users: list[pytest.Item]) -> None:
        """Note what the whole of each plan is, before -k or anything else takes tests away."""
        settings = self.run.settings
        folders = {path: plan_folder(item) for path, item in {item.path: item for item in items}.items()}
        ours = {folders[item.path] for item in users}
        for item in items:
            if folders[item.path] in ours:
                item.stash[_PLAN] = plan = self.run.plan(folders[item.path])
                if all(name in settings.option for mark in item.iter_markers("option") for name in mark.args):
                    self.plans.setdefault(plan, []).append(item)
        for plan, own in self.plans.items():
            files = {item.path for item in items if item.stash.get(_PLAN, None) is plan}
            if plan.has_chip and (
                set(plan.folder.glob("test_*.py")) - files or any("::" in a for a in self.config.args)
            ):
                self.left_out[plan] = "only part of the plan was collected"
            if settings.selection == "production" and any(item.get_closest_marker("production") for item in own):
                own[:] = [item for item in own if item.get_closest_marker("production") or _is_contact(item)]
            own.sort(key=lambda item: not _is_contact(item))
        items[:] = [item for item in items if _PLAN not in item.stash] + [i for own in self.plans.values() for i in own]

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if not report.passed:  # a file that skipped itself or does not load
            folder = (self.config.rootpath / report.nodeid.partition("::")[0]).parent
            self.left_out[self.run.plan(folder)] = f"{report.nodeid} was not collected"

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection_finish(self, session: pytest.Session) -> None:
        kept = set(session.items)
        for plan, own in list(self.plans.items()):
            if missing := sum(item not in kept for item in own):
                self.left_out[plan] = f"{missing} of the plan's tests were deselected"
            own[:] = [item for item in own if item in kept]
            if not own:
                del self.plans[plan]
        if self.plans:  # other plugins may have reordered them
            session.items[:] = [i for i in session.items if _PLAN not in i.stash] + [
                i for o in self.plans.values() for i in o
            ]
        if not self.config.option.collectonly:
            try:
                self.run.prepare(list(self.plans))
            except HilError as error:
                self._stop(error)

    def _stop(self, error: HilError) -> None:
        self.run.failure = error
        pytest.exit(f"hil: {error}", error.status)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> bool | None:
        if not self.campaign or not self.plans or session.testsfailed or self.config.option.collectonly:
            return None
        try:
            self.campaign(Loop(self.run, self.plans, self.left_out))
        except HilError as error:
            self._stop(error)
        return True

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item, nextitem: pytest.Item | None) -> Generator[None, Any, Any]:
        if not (plan := item.stash.get(_PLAN, None)):
            return (yield)
        try:
            unit = self.run.unit or self.run.begin(plan, len(self.plans[plan]), self.left_out.get(plan, ""))
        except HilError as error:
            self._stop(error)
        try:
            result = yield
        except BaseException as error:
            unit.note_exception(error)
            self.run.end()
            raise
        if self.run.lost or item.session.shouldfail or not nextitem or nextitem.stash.get(_PLAN, None) is not plan:
            self.run.end()
        if self.run.lost:
            self._stop(self.run.lost)
        self.run.interrupts.poll()
        return result

    def _phase(self, unit: Unit, last: Any = None) -> Generator[None, Any, Any]:
        """Run one phase of a test. Our own errors are shown as their message, with no traceback."""
        before = unit.complaint
        try:
            try:
                yield
            except (pytest.skip.Exception, pytest.xfail.Exception):
                unit.note("incomplete", f"{unit.test} was skipped")
                raise
            except pytest.exit.Exception:
                unit.note("aborted", "the plan called pytest.exit")
                raise
            except BaseException as error:
                unit.note_exception(error)
                if not isinstance(error, HilError | InvalidReading):
                    raise
        finally:
            if last and not self.run.interrupts.reason:
                last()
        if unit.complaint != before:
            pytest.fail(unit.complaint, pytrace=False)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, Any, Any]:
        if not (unit := self.run.unit):
            return (yield)
        unit.start_test(test_name(item))
        if unit.stopped:
            item.add_marker(pytest.mark.skip(reason=f"not run: {unit.stopped}"))
        return (yield from self._phase(unit))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self) -> Generator[None, Any, Any]:
        if not (unit := self.run.unit):
            return (yield)
        return (yield from self._phase(unit, unit.review))

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(self, item: pytest.Item) -> Generator[None, Any, Any]:
        if not (unit := self.run.unit):
            return (yield)
        try:
            return (yield from self._phase(unit, unit.tidy))
        finally:
            unit.end_test(gate=_is_contact(item))

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["hil_run"] = self.run.id

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_xdist_make_scheduler(self, config: pytest.Config, log: Any) -> Any:
        """A unit is one part on one bench, so each plan goes whole to one worker."""
        from xdist.scheduler import LoadScopeScheduling

        class ByPlan(LoadScopeScheduling):  # type: ignore[misc]
            def _split_scope(self, nodeid: str) -> str:
                return nodeid.partition("::")[0].rpartition("/")[0]

        return ByPlan(config, log)

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        run = self.run
        run.close()
        if self.config.pluginmanager.has_plugin("dsession"):  # the workers tested the units
            run.verdicts.update(unit.verdict for unit in self.reports.units())
        if self.asked and (run.verdicts or run.failure) and session.exitstatus in (0, 1, 2):
            # pytest knows only pass and fail. Its failure stands; ours add what it cannot see.
            session.exitstatus = (session.exitstatus == 1 and not self.handover and 1) or run.status


def _is_contact(item: pytest.Item) -> bool:
    return item.get_closest_marker("contact") is not None
