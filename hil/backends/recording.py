"""Write down all that passes between the drivers and the bench, for `hil replay`.

The taps sit under pyvisa's resources and pyusb's devices, which stay the real ones.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import IO, Any

from pyvisa.constants import StatusCode

from hil.backends.real import Wires
from hil.backends.tape_file import MAGIC, Event, Failure, Header, clean
from hil.errors import InputError
from hil.spec.clock import Clock
from hil.spec.content import BUNDLED
from hil.spec.plan import Plan
from hil.spec.station import ADAPTER, Profiles, Station

_TEXT = bytes(range(32, 127)) + b"\r\n\t"


class Tape:
    """The file being written, and the bench's clock, whose answers decide how often a loop polls."""

    def __init__(self, path: Path, header: Header, clock: Clock, virtual: bool) -> None:
        self.path, self.header, self._clock, self._virtual = path, header, clock, virtual
        self.spent = getattr(clock, "spent", {})
        self.kept: Path | None = None  # where an earlier recording of this name went
        self.lost = ""  # why writing stopped
        self.aborted: Callable[[], str] = lambda: ""  # the reason for an abort that is not yet written down
        self._zero, self._readings = clock.now(), list[float]()
        self._file: IO[bytes] | None = None
        self._begun = False

    def _time(self) -> float:
        """Virtual time is left as it is, so that recording does not change what the simulator gives."""
        return self._clock.now() if self._virtual else round(self._clock.now() - self._zero, 6)

    def now(self) -> float:
        self._readings.append(now := self._time())
        return now

    def sleep(self, seconds: float, why: str = "settling") -> None:
        self._clock.sleep(seconds, why)
        if seconds > 0:
            self.write("clock", "wait", sent=f"{seconds:.6g} s")

    def open(self) -> None:
        try:
            if not self._begun:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._make_way()
            self._file = self.path.open("ab")
            if not self._begun:
                self.header.started = datetime.now(UTC).isoformat(timespec="seconds")
                self._file.write(self.header.model_dump_json().encode() + b"\n")
                self._file.flush()
        except OSError as error:
            self._shut()
            raise InputError(f"{self.path}: cannot write it: {error.strerror}") from None
        self._begun = True

    def _make_way(self) -> None:
        if self.path.is_file() and self.path.stat().st_size:
            with self.path.open("rb") as old:
                if old.read(len(MAGIC)) != MAGIC:
                    raise InputError(f"{self.path}: exists, and is not a recording; give --record another file")
            names = (self.path.with_stem(f"{self.path.stem}.{number}") for number in count(1))
            self.kept = self.path.rename(next(name for name in names if not name.exists()))

    def write(self, who: str, do: str, **details: Any) -> None:
        """Never raises: a full disk must not come between a source and the command to switch it off."""
        if reason := self.aborted():
            self.write("run", "abort", sent=clean(reason))
        readings, self._readings = self._readings, []
        if self._file:
            event = Event(t=round(self._time(), 6), who=who, do=do, clock=readings, **details)
            try:
                self._file.write(event.model_dump_json(exclude_defaults=True).encode() + b"\n")
                self._file.flush()
            except OSError as error:
                self.lost = f"{self.path}: the recording stops early: {error.strerror}"
                self._shut()

    @contextmanager
    def event(self, who: str, do: str, sent: str = "") -> Iterator[dict[str, Any]]:
        """The block does the thing, and adds what came of it."""
        details: dict[str, Any] = {"sent": sent}
        try:
            yield details
        except BaseException as error:
            details["error"] = Failure.of(error)
            raise
        finally:
            self.write(who, do, **details)

    def close(self) -> None:
        self.write("run", "close")
        self._shut()

    def _shut(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.close()


class _VisaTap:
    """Stands in for one resource's VISA library."""

    def __init__(self, library: Any, role: str, tape: Tape) -> None:
        self._library, self._role, self._tape = library, role, tape

    def __getattr__(self, name: str) -> Any:
        return getattr(self._library, name)

    def write(self, session: Any, data: bytes) -> Any:
        with self._tape.event(self._role, "write", data.decode("latin-1")):
            return self._library.write(session, data)

    def read(self, session: Any, count: int) -> Any:
        with self._tape.event(self._role, "read") as details:
            data, status = self._library.read(session, count)
            details |= {"block": bytes(data)} if data.translate(None, _TEXT) else {"got": data.decode()}
            details["more"] = status == StatusCode.success_max_count_read
            return data, status

    def clear(self, session: Any) -> Any:
        with self._tape.event(self._role, "clear"):
            return self._library.clear(session)


def _tap_usb(device: Any, role: str, tape: Tape) -> None:
    """pyftdi takes nothing but a pyusb device, so the device's own transfers are replaced."""
    plain = type(device)

    def control(kind: int, request: int, value: int = 0, *rest: Any) -> Any:
        with tape.event(role, "control", f"{request:02x} {value:04x}"):
            return plain.ctrl_transfer(device, kind, request, value, *rest)

    def write(endpoint: int, data: bytes, timeout: int | None = None) -> Any:
        with tape.event(role, "write", bytes(data).hex(" ")) as details:
            if (taken := plain.write(device, endpoint, data, timeout)) != len(data):
                details["got"] = f"{taken:08x}"
            return taken

    def read(*arguments: Any) -> Any:
        with tape.event(role, "read") as details:
            data = plain.read(device, *arguments)
            details["got"] = bytes(data).hex(" ")
            return data

    device.ctrl_transfer, device.write, device.read = control, write, read


class RecordedWires(Wires):
    def __init__(self, wires: Wires, tape: Tape) -> None:
        super().__init__(wires.station)
        self._wires, self.tape, self.clock = wires, tape, tape
        self.physical, self.world = wires.physical, wires.world

    def claim(self, roles: Iterable[str]) -> None:
        """A run that is refused the bench leaves the file alone: the run that has the bench may be writing it."""
        self._wires.claim(roles)
        self.tape.open()

    def resource(self, role: str) -> Any:
        with self.tape.event(role, "open"):
            resource = self._wires.resource(role)
        resource.visalib = _VisaTap(resource.visalib, role, self.tape)
        return resource

    def device(self, role: str) -> Any:
        with self.tape.event(role, "open") as details:
            device = self._wires.device(role)
            # Status bytes lead each packet, and behind a full-speed hub the packets are shorter.
            details["got"] = f"{device.get_active_configuration()[0, 0][0].wMaxPacketSize:04x}"
        _tap_usb(device, role, self.tape)
        return device

    def close(self) -> None:
        self.tape.close()
        self._wires.close()


def _own_profiles(plan: Plan, station: Station) -> dict[str, bytes]:
    profiles, own = Profiles(plan.folder, station.path), {}
    for role, entry in station.instruments.items():
        with suppress(InputError):  # an adapter has no profile, and a role that the plan leaves alone needs none
            if entry.model != ADAPTER and (path := profiles.of(station, role).path).parent != BUNDLED / "instruments":
                own[entry.model] = path.read_bytes()
    return own


def recorded(plan: Plan, wires: Wires, path: Path, several: bool) -> RecordedWires:
    """With `several` plans each has a file of its own. Nothing is written until the bench is claimed."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give --record a file")
    path, folder = path.with_stem(f"{path.stem}-{plan.name}") if several else path, ""
    if plan.folder.parent != BUNDLED / "testplans":
        with suppress(ValueError):  # on another drive
            folder = Path(os.path.relpath(plan.folder, path.resolve().parent)).as_posix()
    header = Header(
        plan=clean(plan.name),
        folder=clean(folder),
        hashes=plan.hashes,
        station=wires.station.model_dump(mode="json", exclude={"path"}),
        profiles=_own_profiles(plan, wires.station),
        options=plan.options,
    )
    return RecordedWires(wires, Tape(path.absolute(), header, wires.clock, wires.world is not None))
