"""All that the page shows, and what its buttons do. It is held here, so a reload or a closed tab loses nothing.

Parts are tested in a process for each site. Its events arrive on a thread of its own and requests on others, so one
lock covers everything.
"""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path

from hil.errors import HilError, InputError
from hil.panel.notes import add_note
from hil.panel.views import Tally, View, check_view, unit_view
from hil.production import messages as m
from hil.production.console import Console
from hil.production.site import Site, as_stored
from hil.production.streak import Streak
from hil.results.records import UnitRecord
from hil.results.source import takes_pass_away
from hil.results.store import Store
from hil.run.run import Run
from hil.run.terminal import printable
from hil.spec.labels import vet_label

MOST_CHECKS = 50  # on the page; the report has them all


@dataclass
class Socket:
    number: int
    streak: Streak
    process: Site = field(init=False)
    phase: str = "starting"  # then ready, testing or offline
    gone: m.Gone | None = None
    serial: str = ""
    attempt: int = 1
    record: UnitRecord | None = None
    aborting: bool = False
    done: int = 0
    planned: int = 0
    test: str = ""
    wrong: list[View] = field(default_factory=list)
    question: View | None = None
    scanned: float = 0.0  # when

    def is_testing(self, unit: UnitRecord) -> bool:
        """Also before the site has said which unit it began."""
        return unit.site == self.number and unit.serial == self.serial and unit.started >= self.scanned

    def view(self) -> View:
        names = ("number", "phase", "serial", "attempt", "aborting", "done", "planned", "test", "question")
        return {name: getattr(self, name) for name in names} | {
            "wrong": self.wrong[:MOST_CHECKS],
            "unit": unit_view(self.record) if self.record and self.phase != "testing" else None,
            "stopped": self.streak.stopped,
            "trouble": self.gone.why if self.gone else "",
        }


class State:
    def __init__(self, run: Run, folder: Path, console: Console) -> None:
        assert run.settings.out
        self.settings, self.out, self.plan = run.settings, run.settings.out, folder.name
        self._run, self._folder, self._console = run, folder, console
        self._name = "simulator" if run.settings.sim else run.station.name if run.station else ""
        self._simulated = self._closing = False
        self._sockets: dict[int, Socket] = {}
        self._tally, self._questions = Tally(self._takes_pass_away), count(1)
        self._notices: list[str] = []
        self._lock = threading.Condition()

    def start(self) -> None:
        """Raises if no site can test, or if one finds a mistake in a file."""
        run, settings = self._run, self.settings
        _ = run.store  # made once, before the sites race for it
        with self._lock:
            with run.interrupts.shield():
                for number in range(1, settings.sites + 1):
                    self._launch(Socket(number, Streak(settings.stop_after)))
            while any(socket.phase == "starting" for socket in self._sockets.values()):
                run.interrupts.poll()
                self._lock.wait(0.2)
            failed = [socket.gone for socket in self._sockets.values() if socket.gone]
            for gone in failed:
                if gone.status == InputError.status:
                    raise InputError(gone.why)
            if len(failed) == settings.sites:
                raise HilError(failed[0].why)
            self._recount()

    def _recount(self) -> None:
        """From the store. A unit that is being tested is counted when its site says that it has ended."""
        tally = Tally(self._takes_pass_away)
        busy = [socket for socket in self._sockets.values() if socket.phase == "testing"]
        with Store(self.out) as store:
            for unit in store.units(plan=self.plan, lot=self.settings.lot, simulated=self._simulated):
                if not unit.point and not any(socket.is_testing(unit) for socket in busy):
                    tally.count(unit)
        self._tally = tally

    def _takes_pass_away(self, unit: UnitRecord) -> bool:
        try:
            with Store(self.out) as store:
                return takes_pass_away(store, unit)
        except HilError:  # nothing shows that the pass still stands
            return True

    def _launch(self, socket: Socket) -> None:
        job = m.Job(self.settings, [self._folder], [], self._run.id, socket.number, follow=True)
        socket.process = Site(job, partial(self._hear, socket))
        self._sockets[socket.number] = socket

    def close(self) -> None:
        """Returns when every part is unpowered."""
        with self._lock:
            self._closing = True
            for socket in self._sockets.values():
                socket.process.send(m.Quit("the station was shut down"))
        for socket in self._sockets.values():
            socket.process.wait()

    def _hear(self, socket: Socket, event: m.Event) -> None:
        said: UnitRecord | None = None
        with self._lock:
            match event:
                case m.Ready():
                    socket.phase = "ready"
                    self._simulated |= event.simulated
                case m.Notice() if event.text not in self._notices:
                    self._notices.append(event.text)
                case m.Started():
                    socket.record, socket.planned = event.record, event.planned
                case m.Progress():
                    socket.done, socket.test = event.done, event.test
                    socket.wrong += map(check_view, event.wrong)
                case m.Question():
                    socket.question = {"id": next(self._questions), "text": event.text}
                case m.Ended():
                    socket.record = event.record
                    said = self._settle(socket, "ready")
                case m.Gone():
                    socket.gone, worked = event, socket.phase != "starting"
                    if socket.record:
                        socket.record = as_stored(self.out, socket.record)
                    said = self._settle(socket, "offline")
                    if worked and event.why:  # a result that came late may have changed an earlier verdict
                        with suppress(HilError):
                            self._recount()
            self._lock.notify_all()
        if said:  # outside the lock: a paused terminal must not freeze the Abort button
            self._console.result(said)
        if isinstance(event, m.Notice):
            self._console.notice_once(event.text)

    def _settle(self, socket: Socket, phase: str) -> UnitRecord | None:
        if record := socket.record if socket.phase == "testing" else None:
            self._tally.count(record)
            if not socket.aborting:
                socket.streak.count(record)
        socket.phase, socket.question, socket.aborting = phase, None, False
        return record

    def view(self) -> View:
        with self._lock:
            return {
                "plan": self.plan,
                "lot": self.settings.lot,
                "selection": self.settings.selection,
                "operator": self.settings.operator,
                "station": self._name,
                "simulated": self._simulated,
                "notices": list(self._notices),
                "sites": [socket.view() for socket in self._sockets.values()],
                "tally": self._tally.view(),
            }

    def _socket(self, site: int) -> Socket:
        if site not in self._sockets:
            raise InputError(f"there is no site {site}")
        if self._closing:
            raise HilError("the station is shutting down")
        return self._sockets[site]

    def scan(self, site: int, text: str) -> None:
        with self._lock:
            socket, serial = self._socket(site), vet_label(text)
            if socket.streak.stopped:
                raise HilError("the line is stopped")
            if socket.phase != "ready":
                raise HilError(f"{socket.serial} is still being tested" if socket.phase == "testing" else "not ready")
            for other in self._sockets.values():
                if other.phase == "testing" and other.serial == serial:
                    raise HilError(f"it is being tested on site {other.number}")
            socket.phase, socket.serial, socket.attempt = "testing", serial, self._tally.attempts[serial] + 1
            socket.record, socket.done, socket.planned, socket.test, socket.wrong = None, 0, 0, "", []
            socket.scanned = time.time()
            socket.process.send(m.Part(self._folder, serial))

    def answer(self, site: int, question: int, text: str) -> None:
        """By its number, so that a second tab or a double click cannot answer the next question."""
        with self._lock:
            socket = self._socket(site)
            if not socket.question or socket.question["id"] != question:
                raise HilError("that question is no longer open")
            socket.question = None
            socket.process.send(m.Answer(text))

    def abort(self, site: int) -> None:
        with self._lock:
            if (socket := self._socket(site)).phase == "testing":
                socket.aborting = True
                socket.process.send(m.Abort("aborted by the operator"))

    def resume(self, site: int) -> None:
        """After a line stop, or to start again a site that is offline."""
        with self._lock:
            socket, fresh = self._socket(site), Streak(self.settings.stop_after)
            if socket.phase == "offline":
                self._launch(Socket(site, fresh))
            elif socket.streak.stopped and socket.record:
                self.note(socket.record.key, printable(f"The line was resumed after {socket.streak.stopped}")[:500])
                socket.streak = fresh

    def note(self, key: int, text: str) -> None:
        with self._lock:
            if key in self._under_test():
                raise HilError("this unit is still being tested")
            add_note(self.out, key, text, self.settings.operator)

    def history(self, serial: str) -> list[View]:
        """Every attempt at a part, in any lot, oldest first. The store holds a unit under test as aborted."""
        with self._lock, Store(self.out) as store:
            live = self._under_test()
            units = store.units(plan=self.plan, serial=vet_label(serial))
            return [unit_view(unit) | ({"verdict": "testing"} if unit.key in live else {}) for unit in units]

    def _under_test(self) -> set[int]:
        return {one.record.key for one in self._sockets.values() if one.phase == "testing" and one.record}
