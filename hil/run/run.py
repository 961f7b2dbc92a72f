"""A run: its store, its plans, the open bench, and the unit on it."""

import os
import socket
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from hil import __version__
from hil.errors import BenchError, HilError, InputError, StoreError, suggest
from hil.results.records import ConditionValues, UnitRecord
from hil.results.store import Store
from hil.run.observer import Observer
from hil.run.settings import Settings
from hil.run.unit import Unit
from hil.safety.signals import Interrupts
from hil.spec.plan import Plan
from hil.spec.reading import number

if TYPE_CHECKING:
    from hil.backends.real import Wires
    from hil.bench.bench import Bench
    from hil.spec.station import Station


class Run:
    def __init__(self, settings: Settings, observers: Sequence[Observer] = (), id: str = "", site: int = 1) -> None:
        settings.vet()
        self.settings, self.observers, self.id, self.site = settings, list(observers), id or os.urandom(16).hex(), site
        self.interrupts = Interrupts()
        self.unit: Unit | None = None
        self.verdicts: Counter[str] = Counter()
        self.lost: StoreError | None = None  # a result that could not be stored; the run must stop
        self.failure: HilError | None = None  # what ended the run early
        self.bad_input = False
        # For ways of running that need more: set these before `prepare`.
        self.swept: Collection[str] = ()  # conditions that a sweep sets, so that tests do not vary them too
        self.extra_roles: list[str] = []
        self.wrap_wires: Callable[[Plan, Wires], Wires] | None = None
        self._plans: dict[Path, Plan] = {}
        self._benches: dict[Plan, Bench] = {}
        self._open: Plan | None = None
        self._warnings: dict[Plan, list[str]] = {}
        self._numbers: dict[Plan, int] = {}

    @cached_property
    def store(self) -> Store:
        return Store(self.settings.out, create=True)

    @cached_property
    def station(self) -> "Station | None":
        """The station file, or the one whose models are simulated."""
        if not (path := self.settings.station or self.settings.like):
            return None
        from hil.spec.station import load_station

        return load_station(path)

    def plan(self, folder: Path) -> Plan:
        if folder not in self._plans:
            self._plans[folder] = Plan(folder, self.settings.limits, self.settings.option)
        return self._plans[folder]

    def prepare(self, plans: Sequence[Plan]) -> None:
        """Read and vet every file of every plan, so that a mistake is found before any output goes on."""
        settings, chips = self.settings, [plan for plan in plans if plan.has_chip]
        _ = self.station, [plan.limits for plan in plans]
        if chips and not (settings.sim or settings.station):
            raise InputError(f"{chips[0].name} needs a bench: give --hil-station FILE, or --hil-sim")
        options = [name for plan in chips for name in plan.fixture.options]
        for name in set(settings.option) - set(options):
            raise InputError(f"--option {name}: no such option; {suggest(name, options)}")
        if (settings.set or settings.defect) and len(chips) < len(plans):
            raise InputError("--set and --defect need a plan with a chip.toml and a model")
        if settings.record and plans and not chips:
            raise InputError("--record needs a plan with a chip.toml: without a bench there is no traffic")
        for plan in chips:
            if plan not in self._benches:
                self._benches[plan] = self._build(plan, len(chips) > 1)
        _ = self.store

    def _build(self, plan: Plan, several: bool) -> "Bench":
        from hil.backends.real import SimulatedWires, Wires, simulated_station
        from hil.bench.accuracy import weak_rows
        from hil.bench.bench import Bench
        from hil.bench.rig import Rig, site_roles
        from hil.spec.coverage import UNACCOUNTED, statuses

        settings = self.settings
        roles, shared = site_roles(plan.fixture, self.site)
        roles |= {role: role for role in self.extra_roles}
        if settings.sim:
            vcd = settings.vcd and (
                settings.vcd.with_stem(f"{settings.vcd.stem}-{plan.name}") if several else settings.vcd
            )
            simulated = SimulatedWires(plan, simulated_station(roles.values(), self.station), roles, settings.seed, vcd)
            simulated.world.vet(self.changes(plan), settings.defect)
            wires: Wires = simulated
        else:
            assert self.station
            wires = Wires(self.station)
        if settings.record:
            from hil.backends.recording import recorded
            from hil.run.recorder import Recorder

            wires = recording = recorded(plan, wires, settings.record, several)
            self.observers.append(Recorder(self, plan, recording.tape))
        rig = Rig(
            plan,
            self.wrap_wires(plan, wires) if self.wrap_wires else wires,
            roles,
            shared if settings.sites > 1 else (),
        )
        bench = Bench(plan, rig, self.interrupts)
        bench._interlock.allow_fixture()
        warnings = self._warnings[plan] = weak_rows(plan, rig)
        if untested := {row.id: None for row, status in statuses(plan) if row.asserted and status == UNACCOUNTED}:
            warnings.append(f"no test checks these limits: {', '.join(untested)}")
        if overdue := rig.overdue() if settings.station else []:
            why = f"calibration is overdue: {', '.join(overdue)}"
            if (settings.lot or settings.selection == "production") and not settings.allow_overdue.strip():
                raise BenchError(f"{why}. Calibrate, or record an override with --allow-overdue REASON")
            warnings.append(why + (f"; overridden: {settings.allow_overdue}" if settings.allow_overdue else ""))
        for warning in warnings:
            self.notice(f"{plan.name}: {warning}")
        return bench

    def changes(self, plan: Plan) -> dict[str, float]:
        """What --set asks for, in base units."""
        changes = {}
        for text in self.settings.set:
            name, _, value = (part.strip() for part in text.partition("="))
            try:
                changes[name] = number(value, plan.limits.named(name)[0].unit)
            except InputError as error:
                raise InputError(f"--set {text}: {error}") from None
        return changes

    def bench(self, plan: Plan) -> "Bench":
        """A prepared plan's bench, open or not."""
        return self._benches[plan]

    def open(self, plan: Plan) -> "Bench":
        """Instruments stay open from one unit to the next, until another plan needs them."""
        if self._open is not plan:
            self._close_bench()
            self.interrupts.install()
            self._open, self.interrupts.powering = plan, self._benches[plan]._rig.wires.physical
            try:
                self._benches[plan]._open(self.site == 1)
            except HilError:
                self._close_bench()
                raise
        else:
            self._benches[plan]._rig.recover()
        return self._benches[plan]

    def _close_bench(self) -> None:
        plan, self._open = self._open, None
        if plan:
            self._benches[plan]._close()

    def notice(self, text: str) -> None:
        for observer in self.observers:
            observer.notice(text)

    def ask(self, text: str) -> str:
        """A test's deadline does not run while the operator thinks."""
        self.interrupts.deadline(None)
        for observer in self.observers:
            if (answer := observer.ask(text)) is not None:
                self.interrupts.deadline(self.settings.deadline if self.unit else None, "the test")
                return answer
        if self.settings.sim:
            return ""
        raise BenchError(f"there is no operator to ask: {text}")

    def next_serial(self, plan: Plan) -> str:
        """For a part that was given none. Numbering goes on from what the store already holds."""
        if plan not in self._numbers:
            self._numbers[plan] = self.store.count(plan=plan.name, lot=self.settings.lot)
        self._numbers[plan] += 1
        return f"{'SIM' if self.settings.sim else 'UNIT'}-{self._numbers[plan]:04}"

    def begin(
        self,
        plan: Plan,
        planned: int,
        left_out: str = "",
        serial: str = "",
        point: ConditionValues | None = None,
        changes: Mapping[str, float] | None = None,
        defects: Collection[str] = (),
    ) -> Unit:
        """Start a unit. `changes` and `defects` apply to a simulated part, on top of the settings'."""
        settings, station = self.settings, self.station
        if self.lost:
            raise self.lost
        changes, defects = self.changes(plan) | dict(changes or {}), [*settings.defect, *defects]
        about = {"version": __version__, "hashes": plan.hashes, "selection": settings.selection}
        record = UnitRecord(
            uid=os.urandom(16).hex(),
            run=self.id,
            plan=plan.name,
            serial=serial or settings.serial or self.next_serial(plan),
            lot=settings.lot,
            station="simulator" if settings.sim else station.name if station else socket.gethostname(),
            simulated=settings.sim or bool(station and station.simulated),
            started=time.time(),
            site=self.site,
            point=point or {},
            about=about
            | {"options": settings.option, "operator": settings.operator, "warnings": self._warnings.get(plan, [])}
            | {
                "acceptance": station.acceptance if station else "guarded",
                "host": socket.gethostname(),
                "pid": os.getpid(),
            }
            | {"calibration_override": settings.allow_overdue},
        )
        if settings.sim:
            injected = [*(f"{name}={value:.6g}" for name, value in changes.items()), *defects]
            record.about |= {"seed": settings.seed, "injected": injected}
        unit = Unit(self, plan, record, planned, left_out)
        if plan.has_chip:
            bench = self.open(plan)
            identities = record.about["instruments"] = bench._rig.identities()
            record.about["physical"] = bench._rig.wires.physical
            # Whatever the station file says, a simulated instrument gives itself away.
            record.simulated |= any("SIMULATED" in one["identity"] for one in identities.values())
            if world := bench._rig.wires.world:
                world.insert(record.serial, changes, defects)
            unit.attach(bench)
        else:
            self.interrupts.install()
        with self.interrupts.shield():
            self.store.begin(record)
            self.unit = unit
        for observer in self.observers:
            observer.unit_started(unit)
        return unit

    def end(self) -> None:
        with self.interrupts.shield():
            if unit := self.unit:
                self.unit = None
                unit.finish()
                self.verdicts[unit.record.verdict] += 1
                self.bad_input |= unit.bad_input
                for observer in self.observers:
                    observer.unit_ended(unit)

    def close(self) -> None:
        """Safe to call at any moment, and more than once. The store stays open for reports."""
        with self.interrupts.shield():
            try:
                if self.unit:
                    self.unit.note("aborted", self.interrupts.reason or "the run ended early")
                self.end()
            finally:
                try:
                    self._close_bench()
                except HilError as error:
                    self.failure = error
        self.interrupts.remove()

    @property
    def status(self) -> int:
        if failure := self.failure or self.lost:
            return failure.status
        if self.bad_input:
            return 2
        if self.interrupts.signalled or not self.verdicts or set(self.verdicts) - {"pass", "fail"}:
            return 3
        return int("fail" in self.verdicts)
