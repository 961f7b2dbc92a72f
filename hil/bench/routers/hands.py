"""The operator as the router. A move is put off until something depends on it, so that many are never made."""

from collections.abc import Callable, Collection
from itertools import zip_longest

from hil.bench.routers.instructions import HOOK_UP, Instructions, Place
from hil.spec.fixture import HAND, Port
from hil.spec.hands import Move, Resistor
from hil.spec.plan import Plan


class Hands:
    def __init__(self, plan: Plan, make: Callable[[Move], None], done: Callable[[], None]) -> None:
        """`make` has a move made. `done` is called after each series of moves."""
        fixture, self._make, self._done = plan.fixture, make, done
        self.words = Instructions(plan.chip, fixture)
        self.count = 0
        self.resistors: dict[str, Resistor] = {}  # those that are wanted, by pin
        self._wanted: set[int] = set()
        # How things stand, unless a move was cut short or none has been made yet.
        self._known, self._closed, self._fitted = False, set[int](), dict[str, Resistor]()
        self._switches = {one.by.channel: name for name, one in fixture.switches.items() if one.by.role == HAND}
        self._jumpers: dict[int, Port] = {}
        self._places = {
            route.channel: Place(terminal, pin)
            for terminal, routes in fixture.routes.items()
            for pin, route in routes.items()
            if route and route.role == HAND
        }
        for source, ammeter in fixture.ammeters.items():
            if ammeter.insert.role == HAND:
                self._places[ammeter.insert.channel] = Place(Port("dmm", 1), across=source)
                self._jumpers[ammeter.bypass.channel] = source
        probes = [channel for channel, place in self._places.items() if place.terminal.kind in ("dmm", "scope")]
        self.harmless = {*probes, *self._jumpers}  # channels that may stay closed while the part is off

    def start(self, opened: Collection[int], closed: Collection[int]) -> None:
        self._wanted = self._wanted - set(opened) | set(closed)

    def open_all(self) -> None:
        """The safe state never waits for a person. With every output off, the leads can do no harm where they are."""
        self._wanted &= self.harmless
        self.resistors = {}

    def wait(self) -> None:
        """Have the leads and jumpers moved. What parts two nets comes before what joins two."""
        before = self.count
        if not self._known:
            self._closed, self._fitted = set(), {}
            self._ask(HOOK_UP)
        for channel in sorted(self._closed - self._wanted):
            if channel in self._jumpers:
                self._ask(self.words.jumper(self._jumpers[channel], out=False), opened=channel)
            elif channel in self._switches:
                self._ask(self.words.switch(self._switches[channel], False), opened=channel)
        self._move_leads()
        for channel in sorted(self._wanted - self._closed):
            if channel in self._jumpers:
                self._ask(self.words.jumper(self._jumpers[channel], out=True), closed=channel)
            else:
                self._ask(self.words.switch(self._switches[channel], True), closed=channel)
        if self.count > before:
            self._done()

    def _move_leads(self) -> None:
        leaving, coming = self._leads(self._closed - self._wanted), self._leads(self._wanted - self._closed)
        for terminal in sorted({*leaving, *coming}, key=lambda terminal: (terminal in coming, terminal)):
            old, new = leaving.get(terminal), coming.get(terminal)
            places = [self._places[channel] if channel else None for channel in (old, new)]
            self._ask(self.words.move(*places), old, new)

    def _leads(self, channels: set[int]) -> dict[Port, int]:
        return {self._places[channel].terminal: channel for channel in channels if channel in self._places}

    def fit_resistors(self) -> None:
        """One that comes off and one that goes on are one move."""
        if self._fitted == self.resistors:
            return
        going = [pin for pin, one in self._fitted.items() if self.resistors.get(pin) != one]
        coming = [pin for pin, one in self.resistors.items() if self._fitted.get(pin) != one]
        going.sort(key=lambda pin: coming.index(pin) if pin in coming else len(coming))
        coming.sort(key=lambda pin: pin not in going)
        for off, on in zip_longest(going, coming):
            self._fitted.pop(off, None)
            if on:
                self._fitted[on] = self.resistors[on]
            self._ask(self.words.resistor(off, on, self.resistors.get(on)))
        self._done()

    def remind(self, text: str) -> None:
        """Ask for something that leaves the leads where they are meant to be."""
        self._ask(text)
        self._done()

    def _ask(self, text: str, opened: int | None = None, closed: int | None = None) -> None:
        self._known = False
        if opened:
            self._closed.discard(opened)
        if closed:
            self._closed.add(closed)
        ohms = {pin: one.ohms for pin, one in self._fitted.items()}
        self._make(Move(f"{text}, then press Enter", sorted(self._closed), ohms))
        self._known = True
        self.count += 1
