"""Which pin each instrument terminal is on. A terminal leaves one pin before it reaches the next."""

from collections.abc import Collection, Mapping

from hil.bench.rig import Rig
from hil.spec.fixture import Port
from hil.visa.mux import Mux


class Relays:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._routes = rig, rig.fixture.routes
        self.closed: set[Port] = set()
        self.at: dict[Port, str] = {}  # terminals that a relay holds on a pin
        self._moving: list[Mux] = []

    def post(self, opened: Collection[Port] = (), closed: Collection[Port] = ()) -> None:
        """Start moving relays; `wait` sees them done."""
        self.wait()
        opened, closed = [r for r in opened if r in self.closed], [r for r in closed if r not in self.closed]
        roles = sorted({relay.role for relay in [*opened, *closed]})
        if len(roles) > 1 and opened and closed:  # mainframes share no timing
            self.post(opened)
            self.post((), closed)
            return
        self.closed = self.closed - set(opened) | set(closed)
        for role in roles:
            self._moving.append(mux := self._rig.use(role, Mux))
            mux.post([r.channel for r in opened if r.role == role], [r.channel for r in closed if r.role == role])

    def wait(self) -> None:
        while self._moving:
            self._moving.pop().link.finish()

    def move(self, opened: Collection[Port] = (), closed: Collection[Port] = ()) -> None:
        self.post(opened, closed)
        self.wait()

    def route(self, pins: Mapping[Port, str | None], also_open: Collection[Port] = ()) -> None:
        """Start putting each terminal on its pin, or on none."""
        opened, closed = list(also_open), []
        for terminal, pin in pins.items():
            if (old := self.at.get(terminal)) != pin:
                opened += filter(None, [self._routes[terminal][self.at.pop(terminal)]] if old else [])
                if pin and (relay := self._routes[terminal][pin]):
                    self.at[terminal] = pin
                    closed.append(relay)
        self.post(opened, closed)

    def forget(self) -> None:
        """After every relay has been opened."""
        self.closed.clear()
        self.at.clear()
        self._moving.clear()
