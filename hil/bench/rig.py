"""The drivers that one socket of a fixture needs, on one station."""

from collections.abc import Collection
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock

from hil.backends.real import Wires, canonical, lock_path
from hil.errors import BenchError, InputError
from hil.ftdi.adapter import Adapter
from hil.safety.guardian import Guardian, Step
from hil.spec.fixture import CARDS, SOURCES, Fixture, Port, kind_of
from hil.spec.plan import Plan
from hil.spec.station import ADAPTER, Profiles
from hil.visa import driver_for
from hil.visa.instrument import Instrument
from hil.visa.link import Link
from hil.visa.mux import Mux
from hil.visa.scope.base import Scope
from hil.visa.source import Output, capable, reversible

D = TypeVar("D", bound=Instrument)


def site_roles(fixture: Fixture, site: int) -> tuple[dict[str, str], set[str]]:
    """The station's name for each of the fixture's roles at this site, and the roles that sites share."""
    if site != 1 and site not in fixture.sites:
        raise fixture.mistake("sites", f"there is no site {site}")
    everywhere = [{role: own.get(role, role) for role in fixture.roles} for own in [{}, *fixture.sites.values()]]
    roles = {role: fixture.sites.get(site, {}).get(role, role) for role in fixture.roles}
    shared = {role for role, name in roles.items() if sum(name in other.values() for other in everywhere) > 1}
    for role, name in roles.items():
        if kind_of(name) != kind_of(role):
            raise fixture.mistake(f"sites.{site}.{role}", f"{name} is not a {kind_of(role)}")
        if role in shared and (kind_of(role) in ("mux", "ftdi") or any(s.source.role == role for s in fixture.power)):
            raise fixture.mistake("sites", f"each site needs a {role} of its own")
    for terminal, routes in fixture.routes.items():
        if terminal.role in shared and None in routes.values():
            raise fixture.mistake(f"routes.{terminal}", "an instrument that sites share must go through relays")
    return roles, shared


class Rig:
    def __init__(self, plan: Plan, wires: Wires, roles: dict[str, str], shared: Collection[str] = ()) -> None:
        """Reads and vets every profile. Nothing is sent until `open`."""
        self.fixture, self.wires, self.station, self.clock = plan.fixture, wires, wires.station, wires.clock
        self.roles, self.shared = roles, set(shared)
        self.drivers: dict[str, Instrument] = {}
        self.adapters: dict[str, Adapter] = {}
        self._guardian: Guardian | None = None
        self._turn: Any = None
        self._holder: Path | None = None  # while a site has the turn, this file names its guardian's lock
        self.has_turn = False
        profiles = Profiles(plan.folder, self.station.path)
        for role, name in roles.items():
            entry = self.station.entry(name)
            if kind_of(role) == "ftdi":
                if entry.model.upper() != ADAPTER:
                    raise self.station.mistake(f"{name}.model", f"the adapter must be an {ADAPTER}")
                self.adapters[role] = Adapter(name, entry.resource, partial(wires.device, name), self.clock)
            else:
                profile = profiles.of(self.station, name)
                link = Link(name, profile, entry.resource, partial(wires.resource, name), self.station.slack)
                driver = self.drivers[role] = driver_for(profile)(link, self.clock, self.station.mains)
                if isinstance(driver, Scope):
                    driver.probe = entry.probe
        self._set_directions()
        self._vet_fixture()

    def _set_directions(self) -> None:
        for logic in self.fixture.logic.values():
            adapter = self.adapters[logic.line.role]
            adapter.outputs |= (not logic.input) << logic.line.channel
            adapter.open_drain |= (logic.pull_up is not None) << logic.line.channel
        for switch in self.fixture.switches.values():
            if switch.by.kind == "ftdi":
                self.adapters[switch.by.role].outputs |= 1 << switch.by.channel

    def _vet_fixture(self) -> None:
        for terminal in self.fixture.routes:
            profile = self.drivers[terminal.role].profile
            if terminal.channel > (4 if terminal.kind == "scope" else len(profile.channels) or 1):
                raise self.fixture.mistake(f"routes.{terminal}", f"the {profile.model} has no such channel")
        for index, step in enumerate(self.fixture.power, 1):
            try:
                volts = self.polarity(step.source) * step.voltage
                capable(self.drivers[step.source.role].profile, step.source.channel, volts, step.limit)
                if step.ammeter and not (self.drivers["dmm"].has("current") and self.drivers["dmm"].profile.current):
                    raise InputError("the DMM's profile has no current function")
            except InputError as error:
                raise self.fixture.mistake(f"power.{index}", str(error)) from None
        for port in self.fixture.reversed:
            try:
                if port.role in self.drivers:
                    reversible(self.drivers[port.role].profile, port.channel)
            except InputError as error:
                raise self.fixture.mistake("reversed", str(error)) from None

    def polarity(self, terminal: Port) -> int:
        return -1 if terminal in self.fixture.reversed else 1

    def outputs(self) -> list[Port]:
        """Every channel of every source, in the order to switch them off: the chip's supplies last, in theirs."""
        last = [step.source for step in self.fixture.down_order]
        every = [
            Port(r, n) for r, driver in self.drivers.items() if isinstance(driver, Output) for n in driver.channels()
        ]
        return [port for port in every if port not in last] + last

    def overdue(self) -> list[str]:
        dates = {name: self.station.entry(name).calibration_due for name in self.roles.values()}
        return [f"{name} (due {due})" for name, due in dates.items() if due and due < date.today()]

    def connect(self, first_site: bool = True) -> list[BenchError]:
        """Take the locks and prove every link. Returns what failed, so that the rest can still be made safe."""
        self.wires.claim(name for role, name in self.roles.items() if first_site or role not in self.shared)
        if self.shared:
            addresses = sorted(self.station.entry(self.roles[role]).resource for role in self.shared)
            self._turn = FileLock(lock_path(f"turn {addresses[0]}"), mode=0o666, thread_local=False)
            self._holder = Path(lock_path(f"holder {addresses[0]}")) if self.wires.physical else None
        if self.wires.physical:
            self._start_guardian()
        failures = []
        for role in sorted(self.drivers, key=lambda role: kind_of(role) not in SOURCES):
            try:
                self.use(role, Instrument).link.open()
            except BenchError as error:
                failures.append(error)
        return failures

    def _start_guardian(self) -> None:
        steps = []
        for port in self.outputs():
            driver = self.drivers[port.role]
            commands = driver.lines("off", channel=port.channel) + driver.lines("on?", channel=port.channel)
            is_on = list(driver.profile.replies.get("on?", ("1", "ON")))
            steps.append(Step(driver.link.address, commands, is_on, driver.profile.timing.get("settle", 0.0)))
        own = {canonical(self.drivers[p.role].link.address) for p in self.outputs() if p.role not in self.shared}
        for mux in self.drivers.values():  # a closed relay would leave this part on the instruments that sites share
            if self.shared and isinstance(mux, Mux):
                steps.append(Step(mux.link.address, [*mux.lines("open_all"), "*OPC?"], [], 0.0))
        locks = [lock_path(f"guardian {one}") for one in sorted(own)]
        shared = [self.drivers[role].link.address for role in self.shared]
        self._guardian = Guardian(self.station.visa, steps, locks, shared, str(self._holder or ""))

    def prepare(self) -> None:
        """With every output off: reset the instruments, open the adapters, and see that the right cards are in."""
        for role in self.drivers:
            self.use(role, Instrument).setup()
            self.drivers[role].link.dropped = False
        for name, card in self.fixture.cards.items():
            if name[:-4] in self.drivers:
                mux = self.use(name[:-4], Mux)
                if CARDS.get(found := mux.card(int(name[-3:]))) != CARDS.get(card):
                    raise mux.link.fail(f"slot {name[-3:]} should hold a {card}, but reports {found!r}")
        for adapter in self.adapters.values():
            adapter.open()
        self.end_turn()
        if self._guardian:
            self._guardian.wait_until_ready()

    def recover(self) -> None:
        """Between parts: an instrument whose connection broke may have restarted, and lost its set-up."""
        for role, driver in self.drivers.items():
            if driver.link.dropped:
                self.use(role, Instrument).setup()
                driver.link.dropped = False
        self.end_turn()

    def ready(self) -> None:
        """Before any power goes on."""
        if self._guardian and not self._guardian.alive:
            self._start_guardian()
            self._guardian.wait_until_ready()
        for adapter in self.adapters.values():
            if not adapter.usable:
                adapter.open()

    def use(self, role: str, kind: type[D]) -> D:
        """A driver. A shared one is waited for, and then stays ours until `end_turn`."""
        if role in self.shared and not self.has_turn:
            self._turn.acquire(poll_interval=0.005)
            self.has_turn = True
            if self._holder and self._guardian:
                with suppress(OSError):  # a site died in its turn: wait until its guardian has cleared up
                    lock = self._holder.read_text()
                    # Anyone may write that file, so it must name one of our locks and nothing else.
                    named = Path(lock).parent == self._holder.parent and Path(lock).match("hil-*.lock")
                    if named and lock != self._guardian.lock:
                        with FileLock(lock, timeout=15, mode=0o666):
                            pass
                with suppress(OSError):
                    self._holder.write_text(self._guardian.lock)
            for other in self.shared:
                self.drivers[other].forget()
        driver = self.drivers[role]
        assert isinstance(driver, kind)
        return driver

    def end_turn(self) -> None:
        if self.has_turn:
            self.has_turn = False
            if self._holder:
                with suppress(OSError):
                    self._holder.unlink()
            self._turn.release()

    def identities(self) -> dict[str, dict[str, str]]:
        found = {role: (d.profile.model, d.link.identity, d.link.address) for role, d in self.drivers.items()}
        found |= {role: (ADAPTER, ADAPTER, adapter.address) for role, adapter in self.adapters.items()}
        return {self.roles[r]: dict(zip(("model", "identity", "resource"), v, strict=True)) for r, v in found.items()}

    def close(self, safe: bool) -> None:
        for adapter in self.adapters.values():
            adapter.close()
        for driver in self.drivers.values():
            driver.link.close()
        self.end_turn()
        if self._guardian:
            self._guardian.dismiss(safe)
        self.wires.close()
