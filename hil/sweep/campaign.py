"""Run a plan at every point of a grid that its folder does not yet hold."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import pytest

from hil.errors import BenchError, HilError, InputError
from hil.results.records import CheckRecord, TestRecord
from hil.results.store import Store
from hil.run.launch import launch
from hil.run.loop import Loop, test_name
from hil.run.observer import Observer
from hil.run.run import Run
from hil.run.terminal import simulated_mark
from hil.run.unit import Unit
from hil.run.verdict import Trouble
from hil.spec.labels import trimmed, vet_label
from hil.spec.plan import HASHED, Plan
from hil.sweep.folder import ASIDE, FAULT, MANIFEST, Manifest, SheetRow, claimed, is_measured, set_aside
from hil.sweep.grid import Axes, Point, axis_text, points, size, within_limit
from hil.sweep.progress import Progress, Work
from hil.sweep.rehearsal import rehearse
from hil.sweep.thermal import Thermal
from hil.visa.chamber.base import Chamber


@dataclass
class Request:
    axes: Axes
    keyword: str = ""
    serials: Sequence[str] = ()
    units: int = 1
    soak: float | None = None  # None takes the chamber profile's
    window: float = 1.0
    resume: bool = False
    most_faults: int = 10


class Sweep(Observer):
    def __init__(self, run: Run, plan: Plan, request: Request, progress: Progress) -> None:
        assert run.settings.out
        self.run, self.plan, self.request, self.progress = run, plan, request, progress
        self.out, self.axes = run.settings.out.absolute(), request.axes
        self.total = within_limit(size(self.axes) * request.units)
        self.manifest: Manifest | None = None  # set once the folder is this sweep's
        self.thermal: Thermal | None = None
        self._rejected = 0  # points of parts that failed their contact check
        self._soak = 0.0
        self._faults = 0  # in a row
        self._done = bytearray(self.total)
        run.swept, run.extra_roles = list(self.axes), ["chamber"] if "TEMP" in self.axes else []
        run.observers += [self, progress]

    def start(self) -> None:
        run, request = self.run, self.request
        if request.resume and not (self.out / MANIFEST).is_file():
            raise InputError(f"{self.out}: there is no sweep to resume here; leave out --resume to start one")
        with claimed(self.out):
            if not request.resume and run.store.count():
                advice = "add --resume to finish that sweep, or " if (self.out / MANIFEST).is_file() else ""
                raise InputError(f"{self.out}: it already holds results; {advice}name another folder with --out")
            run.prepare([self.plan])
            rehearse(run.life(self.plan).parts, self.axes)
            launch(run, [self.plan.folder], self._campaign, [f"-k={request.keyword}"] if request.keyword else [])

    @property
    def simulated(self) -> bool:
        return self.run.is_simulated(self.plan)

    def _describe(self, items: Sequence[pytest.Item]) -> Manifest:
        settings, plan = self.run.settings, self.plan
        fixed = {HASHED[name]: digest for name, digest in plan.hashes.items()} | {
            "the selection of tests": [test_name(item) for item in items],
            "whether the bench is simulated": self.simulated,
            "--soak": self._soak,
            "--window": self.request.window,
        }
        return Manifest(
            run=self.run.id,
            plan=plan.name,
            axes=self.axes,
            units=self.request.units,
            serials=list(self.request.serials),
            fixed=fixed | {f"--{name}": getattr(settings, name) for name in ("option", "lot", "seed", "set", "defect")},
            nominal={step.pin: step.voltage for step in plan.fixture.power} | {"TEMP": 25.0},
            rows=[SheetRow.of(row) for row in plan.limits.rows],
        )

    def _take_up(self, new: Manifest) -> Manifest:
        """Note which points the folder holds, and clear away those that were cut short."""
        old, store = Manifest.read(self.out), self.run.store
        for name, digest in self.plan.hashes.items():
            if self.plan.has_hash(name, old.fixed.get(HASHED[name])):
                old.fixed[HASHED[name]] = digest
        if changed := old.differences(new):
            raise InputError(f"{self.out}: cannot resume, because this has changed: {'; '.join(changed)}")
        self.run.id, self.axes = old.run, old.axes
        places = {name: {value: index for index, value in enumerate(values)} for name, values in old.axes.items()}
        spoiled = []
        for unit in store.units(run=old.run):
            try:
                index = old.serials.index(unit.serial)
                for name, place in places.items():
                    index = index * len(place) + place[float(unit.point[name])]
            except (KeyError, ValueError):
                raise InputError(f"{self.out}: {MANIFEST} does not describe the results beside it") from None
            if is_measured(unit):
                self._done[index] = 1
            else:
                spoiled.append(unit.key)
        if spoiled:
            with Store(self.out / ASIDE, create=True) as aside:
                set_aside(store, aside, spoiled)
        moved = f"; {len(spoiled)} unfinished moved to {self.out / ASIDE}" if spoiled else ""
        self.run.notice(f"resuming with {sum(self._done)} of {self.total} points measured{moved}")
        return old

    def _missing(self, part: int) -> Iterator[Point]:
        first = part * size(self.axes)
        return (point for index, point in enumerate(points(self.axes), first) if not self._done[index])

    def _campaign(self, loop: Loop) -> None:
        run, request, parts = self.run, self.request, self.run.life(self.plan).parts
        if "TEMP" in self.axes:
            self._soak = parts.rig.use("chamber", Chamber).timing("soak") if request.soak is None else request.soak
            self.thermal = Thermal(parts, self._soak, request.window, self.progress.show)
        manifest = self._describe(loop.plans[self.plan])
        if request.resume:
            self.manifest = manifest = self._take_up(manifest)
        if all(self._done):
            return
        run.open(self.plan)
        self.progress.say(f"{self.plan.name}{simulated_mark(self.simulated)}: {self.total} points")
        for name, values in self.axes.items():
            self.progress.say(f"  {name}: {axis_text(name, values)}")
        try:
            if self.thermal:
                self.thermal.take(self.axes["TEMP"])
            manifest.write(self.out)
            self.manifest = manifest
            self._measure(loop, manifest)
        finally:
            self.progress.end()
            if self.thermal:
                self._release(self.thermal)

    def _release(self, thermal: Thermal) -> None:
        try:
            thermal.release()
        except BenchError as error:
            self.progress.say(str(error), "error")  # beside whatever ended the sweep, not in its place
            self.run.failure = error
        else:
            self.run.notice(f"the chamber is set to {thermal.ambient:g} °C")

    def _measure(self, loop: Loop, manifest: Manifest) -> None:
        everything, thermal = loop.plans[self.plan], self.thermal
        tests = [item for item in everything if not item.get_closest_marker("contact")] or everything
        contact = [item for item in everything if item not in tests]
        stays = [len({point.get("TEMP") for point in self._missing(part)}) for part in range(manifest.units)]
        work = Work(self._done.count(0))
        soaks = Work(sum(stays) if thermal else 0, 0.0 if self.run.settings.sim else self._soak)
        self.progress.begin(self.total, work, soaks)
        for part in (part for part, count in enumerate(stays) if count):
            serial = self._insert(manifest, part)
            if contact and not self._in_contact(loop, serial, contact):
                self.run.notice(f"{serial} failed its contact check, so it is not swept")
                self._rejected += (skipped := sum(1 for _ in self._missing(part)))
                work.left, soaks.left = work.left - skipped, soaks.left - stays[part]
                continue
            for point in self._missing(part):
                if thermal and thermal.soaked != point["TEMP"]:
                    with soaks.timed():
                        thermal.hold(point["TEMP"])
                elif thermal:
                    thermal.hold(point["TEMP"])
                self.progress.show_point(point)
                with work.timed():
                    self._point(loop, serial, tests, point)
        if thermal:
            thermal.rest()

    def _insert(self, manifest: Manifest, part: int) -> str:
        """Have the right part put in the socket, and return its serial."""
        run, serials = self.run, manifest.serials
        if manifest.units > 1 and self.thermal:
            self.thermal.rest()
        if manifest.units > 1 and not run.settings.sim:
            if part < len(serials):
                self._ask(f"Put {serials[part]} in the socket, then press Enter:")
            while part == len(serials):
                answer = self._ask(f"Put part {part + 1} of {manifest.units} in the socket and type its serial:")
                with suppress(InputError):
                    if (serial := vet_label(answer)) not in map(trimmed, serials):
                        serials.append(serial)
                if part == len(serials):
                    run.notice("each part needs a serial of its own, of 1 to 255 printable characters")
        if part == len(serials):
            serials.append(run.settings.numbered(part + 1))
        manifest.write(self.out)
        return serials[part]

    def _ask(self, text: str) -> str:
        if (answer := self.run.ask(text)) is None:
            raise BenchError(f"there is no operator to ask: {text}")
        return answer

    def _in_contact(self, loop: Loop, serial: str, items: Sequence[pytest.Item]) -> bool:
        """Once, at the fixture's own supplies: at a point below the operating range a sound part would fail it."""
        run, store = self.run, self.run.store
        with Store(self.out / ASIDE, create=True) as run.store:
            try:
                unit = loop.unit(self.plan, serial, items=items, point={"TEMP": run.life(self.plan).parts.temperature})
            finally:
                with run.interrupts.shield():
                    run.end()  # a unit that was interrupted as it began must not be finished in the other store
                    run.store = store
        if unit.record.verdict not in ("pass", "fail"):
            cause = f"the contact check of {serial} gave no verdict: {unit.record.reason}"
            raise InputError(cause) if unit.bad_input else BenchError(cause)
        return unit.record.verdict == "pass"

    def _point(self, loop: Loop, serial: str, tests: Sequence[pytest.Item], point: Point) -> None:
        """One spoiled point does not cost the night, so long as the bench can still be made safe."""
        interrupts = self.run.interrupts
        try:
            unit = loop.unit(self.plan, serial, items=tests, point=dict(point))
            fault = unit.troubles.spoiled
        except KeyboardInterrupt:
            fault = interrupts.reason  # a test ran past its deadline
            if not loop.go_on_after_abort(self.plan):
                raise
        self._faults = self._faults + 1 if fault else 0
        if fault:
            self.run.life(self.plan).make_safe(thorough=True)
            if self._faults == self.request.most_faults:
                kind = InputError if self.run.bad_input else BenchError
                raise kind(f"stopped after {self._faults} spoiled points in a row; the last: {fault}")

    def test_ended(self, unit: Unit, test: TestRecord, checks: list[CheckRecord]) -> None:
        if self.thermal and not self.run.interrupts.reason:
            try:
                self.thermal.vouch()
            except BenchError as error:
                unit.note(Trouble.FAULT, str(error))
        if Trouble.FAULT in unit.troubles.first:
            unit.record.about[FAULT] = True

    def tally(self) -> Counter[str]:
        """The verdicts of the whole sweep, also from before a resume. A point that was not measured is `missing`."""
        verdicts: Counter[str] = Counter()
        with suppress(HilError):
            verdicts.update(unit.verdict for unit in self.run.store.units(run=self.run.id) if is_measured(unit))
        return +Counter({**verdicts, "missing": self.total - verdicts.total()})

    def status(self, verdicts: Counter[str]) -> int:
        """A part that failed its contact check has failed; its points are not held against the bench."""
        if self.run.bad_input:
            return 2
        unsure = set(verdicts) - {"pass", "fail", "missing"}
        if unsure or self.run.interrupts.signalled or verdicts["missing"] > self._rejected:
            return 3
        return 1 if verdicts["fail"] or self._rejected else 0
