"""Run a plan again from a recording, and compare what comes of it with what came of it then."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from math import isclose
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from pydantic import ValidationError

from hil.backends.playback import Playback, Player, Stopped
from hil.backends.tape_file import Event, clean, damaged, read_events, read_header
from hil.errors import HilError, InputError
from hil.results.records import CheckRecord, TestRecord
from hil.run.launch import launch
from hil.run.loop import Loop, test_name
from hil.run.observer import Observer
from hil.run.run import Run
from hil.run.settings import Settings
from hil.run.unit import Unit
from hil.run.verdict import Trouble
from hil.spec.content import find_plans, is_plan
from hil.spec.plan import HASHED, Plan
from hil.spec.station import Station
from hil.version import __version__

Check = tuple[str, float | None, str]


@dataclass
class Part:
    """A unit, as it was recorded."""

    start: Event
    tests: list[str] = field(default_factory=list)
    outcomes: dict[str, Event] = field(default_factory=dict)
    verdict: str = ""  # none, if the recording ends first


def _parts(path: Path) -> list[Part]:
    """Reads every line, so that damage is found before anything runs."""
    parts: list[Part] = []
    for event in read_events(path):
        if event.do == "unit":
            parts.append(Part(event))
        elif parts and event.do == "test":
            parts[-1].tests.append(event.sent)
        elif parts and event.do == "outcome":
            parts[-1].outcomes[event.sent] = event
        elif parts and event.do == "verdict":
            parts[-1].verdict = event.got
    return parts


def _same(then: Check | None, now: Check | None) -> bool:
    """Another machine's numpy may differ in the last digits."""
    if not (then and now and then[1] is not None and now[1] is not None):
        return then == now
    return then[::2] == now[::2] and isclose(then[1], now[1], rel_tol=1e-7, abs_tol=1e-13)


def _said(check: Check | None) -> str:
    return f"{check[0]} = {'no reading' if check[1] is None else check[1]} ({check[2]})" if check else "no check"


class Replay(Observer):
    def __init__(self, path: Path, plan: str = "", limits: Path | None = None) -> None:
        self.path, self._limits = path, limits
        self.header, self.parts = read_header(path), _parts(path)
        self.folder = self._find(plan)
        self.changed: list[str] = []  # what is not as it was, so that other results are no surprise
        self.differing = 0  # tests whose results are not the recorded ones
        self.player = Player(path, self._stop)
        self._part: Part | None = None
        self._unit: Unit | None = None
        self._judge: Plan | None = None

    def _find(self, plan: str) -> Path:
        header = self.header
        if not plan and header.folder and is_plan(beside := self.path.resolve().parent / header.folder):
            return beside.resolve()
        try:
            folders = find_plans([plan or header.plan])
        except InputError:
            if plan:
                raise
            folders = []
        if len(folders) != 1 or not Plan(folders[0]).has_chip:
            raise InputError(f"{self.path}: it was recorded with the plan {header.plan!r}; give its folder with --plan")
        return folders[0]

    def _station(self, folder: Path) -> Station:
        """It is placed in `folder` with the recorded profiles, so that they are found as a user's own are."""
        try:
            station = Station.model_validate(self.header.station | {"path": folder / "instruments" / "station"})
        except ValidationError as error:
            raise damaged(self.path, 1, error) from None
        station.name, station.simulated = clean(f"replay of {self.path.name}"), True
        for entry in station.instruments.values():
            entry.calibration_due = None  # what was overdue then is among each unit's notes
            entry.resource += " (replayed)" * (self.header.sites > 1)  # sites take turns by address: not with real ones
        (folder / "instruments").mkdir()
        for model, text in self.header.profiles.items():
            name = re.sub(r"[^A-Z0-9+-]", "_", model.upper().replace(" ", ""))[:100]  # a profile is sought by its name
            (folder / "instruments" / f"{name}.toml").write_bytes(text)
        return station

    def play(self, out: Path, observers: Sequence[Observer] = ()) -> int:
        """Returns the exit status, or raises what ended the replay."""
        header = self.header
        settings = Settings(station=self.path, out=out, lot=header.lot, select=header.selection, option=header.options)
        settings.sites, settings.stop_on_fail = header.sites, header.stop_on_fail
        self.run = run = Run(settings, [self, *observers], site=header.site)
        with TemporaryDirectory() as folder:
            if header.limits is not None:
                settings.limits = Path(folder, f"recorded-limits.{'xlsx' if header.limits_are_xlsx else 'csv'}")
                settings.limits.write_bytes(header.limits)
            run.station = self._station(Path(folder))
            run.backend = self._playback = Playback(run.station, self.player)
            self._compare_files(run.plan(self.folder))
            try:
                status = launch(run, [self.folder], self._campaign)
            except HilError:
                if not self.player.stopped:
                    raise
        if self.player.stopped and not run.interrupts.signalled:
            raise self.player.stopped
        return 3 if run.interrupts.signalled else status

    def _compare_files(self, plan: Plan) -> None:
        header = self.header
        self.changed = [what for name, what in HASHED.items() if plan.hashes.get(name) != header.hashes.get(name)]
        self.run.notice(f"replaying {self.path}, recorded {header.started}; no part is tested")
        changed = list(self.changed)
        if header.version != __version__:
            changed.append(f"hil (it was {header.version})")
        if changed:
            self.run.notice(f"changed since then: {', '.join(changed)}")
        if self._limits:
            self._judge = Plan(self.folder, self._limits, header.options)
            _ = self._judge.limits
            self.changed.append(str(self._limits))

    def _campaign(self, loop: Loop) -> None:
        ((plan, items),) = loop.plans.items()
        run, header = self.run, self.header
        run.open(plan)
        for part in self.parts:
            self._part = part
            chosen = [item for item in items if not part.start.left_out or clean(test_name(item)) in part.tests]
            # A lot leaves out what follows a stop. pytest's own loop skips it, and tidies the bench each time.
            if max(header.units, header.sites, len(self.parts)) > 1 or len(part.tests) < part.start.tests:
                loop.plans[plan] = chosen
                loop.unit(plan, part.start.sent)
            else:
                run.begin(plan, len(chosen), loop.left_out.get(plan, ""), part.start.sent)
                self._as_pytest(chosen)
            if self.player.stopped:
                break

    def _as_pytest(self, items: list[pytest.Item]) -> None:
        for item, following in zip(items, [*items[1:], None], strict=False):
            item.ihook.pytest_runtest_protocol(item=item, nextitem=following)

    def _stop(self, why: Stopped) -> None:
        if self._unit:
            self._unit.note(Trouble.ABORT if why.aborted else Trouble.FAULT, str(why))

    def unit_started(self, unit: Unit) -> None:
        part, header, about, self._unit = self._part, self.header, unit.record.about, unit
        assert part
        origin = f"recorded {header.started} on the station {header.station.get('name', '')}"
        about["warnings"] = [clean(f"This is a replay of {self.path.name}, {origin}."), *part.start.notes]
        about["replay"] = {"file": clean(str(self.path)), "recorded": header.started, "verdict": part.verdict}
        if part.start.left_out or part.verdict in ("", "aborted"):
            unit.note(Trouble.GAP, part.start.left_out or "the recorded unit did not run to its end")
        if self._judge:
            unit.judge_by(self._judge)

    def test_started(self, unit: Unit, name: str) -> None:
        self.player.place = f"in {name} of {unit.record.serial}"
        if self._judge and self._part:
            then = self._part.outcomes.get(clean(name))
            self._playback.went_wrong = then.got == "fail" if then and then.got in ("pass", "fail") else None

    def test_ended(self, unit: Unit, test: TestRecord, checks: list[CheckRecord]) -> None:
        """The same traffic through the same files must give the same results."""
        self.player.place = f"after {test.name} of {unit.record.serial}"
        then = self._part and self._part.outcomes.get(clean(test.name))
        if not then or self.player.stopped:
            return
        pairs = zip_longest(then.checks, [(clean(check.id), check.value, check.outcome) for check in checks])
        differences = [(_said(old), _said(new)) for old, new in pairs if not _same(old, new)]
        if then.got != test.outcome:
            differences.append((then.got, test.outcome))
        if differences:
            self.differing += 1
            old, new = differences[0]
            if self.changed:
                self.run.notice(f"{test.name}: was {old}, is now {new}")
            else:
                where = f"{self.path}, line {then.line}: the replay diverges in {test.name} of {unit.record.serial}"
                self.player.stop(Stopped(f"{where}\n  expected: {old}\n  found:    {new}"))

    def unit_ended(self, unit: Unit) -> None:
        self.player.place, self._unit = f"after {unit.record.serial}", None
        if self._part and not self.player.stopped and self._part.verdict != unit.record.verdict:
            self.run.notice(f"{unit.record.serial}: the recorded verdict was {self._part.verdict or 'lost'}")
