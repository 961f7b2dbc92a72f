"""How pyvisa and pyftdi are opened. This is the one thing that differs between a real bench and a simulated one."""

from collections.abc import Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from hil.errors import BenchError
from hil.ftdi.adapter import find_device
from hil.safety.signals import shared_folder
from hil.spec.clock import Clock, WallClock
from hil.spec.fixture import kind_of
from hil.spec.plan import Plan
from hil.spec.station import ADAPTER, Entry, Profiles, Station

if TYPE_CHECKING:
    from hil.sim.world import World


def lock_path(name: str) -> str:
    return str(Path(shared_folder(), f"hil-{sha256(name.upper().encode()).hexdigest()[:16]}.lock"))


def canonical(address: str) -> str:
    """`TCPIP::host::INSTR` and `TCPIP0::host::inst0::INSTR` are one instrument."""
    from pyvisa.rname import to_canonical_name

    with suppress(ValueError):
        address = to_canonical_name(address)
    return address.lower().replace("localhost", "127.0.0.1")


class Wires:
    """To the instruments at a station's addresses."""

    physical = True  # the instruments outlive this process, so they need a lock and a guardian
    world: "World | None" = None

    def __init__(self, station: Station) -> None:
        self.station = station
        self.clock: Clock = WallClock()
        self._manager: Any = None
        self._locks: list[Any] = []

    def claim(self, roles: Iterable[str]) -> None:
        """By address, so that two station files that share an instrument exclude each other too."""
        for role in roles:
            address = self.station.entry(role).resource
            lock = FileLock(lock_path(canonical(address)), mode=0o666, thread_local=False)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                raise BenchError(f"{role} at {address} is in use by another run of hil") from None
            except OSError as error:
                raise BenchError(f"{lock.lock_file}: cannot lock {role} at {address}: {error.strerror}") from None
            self._locks.append(lock)

    def resource(self, role: str) -> Any:
        if self._manager is None:
            import pyvisa

            self._manager = pyvisa.ResourceManager(self.station.visa)
        return self._manager.open_resource(self.station.entry(role).resource, open_timeout=2000)

    def device(self, role: str) -> Any:
        address = self.station.entry(role).resource
        if address.startswith("sim://"):
            from hil.sim.remote import remote_device

            return remote_device(address)
        return find_device(address)

    def close(self) -> None:
        while self._locks:
            self._locks.pop().release()


class SimulatedWires(Wires):
    """To instruments simulated in this process, on a virtual clock."""

    physical = False
    world: "World"

    def __init__(self, plan: Plan, station: Station, roles: dict[str, str], seed: int, vcd: Path | None) -> None:
        """`roles` gives the station's name for each role of the fixture."""
        from hil.sim.models import simulated_model
        from hil.sim.visa import resource_manager
        from hil.sim.world import World

        super().__init__(station)
        profiles, self._roles = Profiles(plan.folder, station.path), {theirs: ours for ours, theirs in roles.items()}
        models = {
            ours: ADAPTER if kind_of(ours) == "ftdi" else simulated_model(station, theirs, profiles)
            for ours, theirs in roles.items()
        }
        self.world = World(plan, models, seed, vcd)
        self.clock = self.world.clock
        self._manager = resource_manager({roles[role]: one for role, one in self.world.instruments.items()})

    def claim(self, roles: Iterable[str]) -> None:
        """Nobody else can reach these."""

    def device(self, role: str) -> Any:
        return self.world.adapters[self._roles[role]].device()

    def close(self) -> None:
        self.world.close()  # the manager stays, since a run may come back to this plan


def simulated_station(roles: Iterable[str], like: Station | None = None) -> Station:
    """The default models, or those of `like`. Its addresses are never used."""
    from hil.sim.visa import address
    from hil.sim.world import DEFAULT_MODELS

    known = like.instruments if like else {}
    instruments = {
        role: Entry(model=known[role].model if role in known else DEFAULT_MODELS[kind_of(role)], resource=address(role))
        for role in roles
    }
    changes = {"name": "simulator", "simulated": True, "mains": 50, "slack": 0.0, "instruments": instruments}
    return (like or Station()).model_copy(update=changes)
