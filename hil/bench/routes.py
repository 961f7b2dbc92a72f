"""Which pin each instrument terminal is on. A terminal leaves one pin before it reaches the next."""

from collections.abc import Collection, Mapping

from hil.bench.routers.base import Router
from hil.spec.fixture import Fixture, Port


class Routes:
    def __init__(self, fixture: Fixture, routers: Mapping[str, Router]) -> None:
        self._fixture, self.routers = fixture, routers
        self.closed: set[Port] = set()
        self.at: dict[Port, str] = {}  # terminals that a router holds on a pin
        self._moving: list[Router] = []

    def start(self, opened: Collection[Port] = (), closed: Collection[Port] = ()) -> None:
        """Start moving channels; `wait` sees them done."""
        self.wait()
        opened = [port for port in opened if port in self.closed]
        closed = [port for port in closed if port not in self.closed]
        roles = sorted({port.role for port in [*opened, *closed]})
        if len(roles) > 1 and opened and closed:  # routers share no timing
            self.start(opened)
            self.start((), closed)
            return
        self.closed = self.closed - set(opened) | set(closed)
        for role in roles:
            self._moving.append(router := self.routers[role])
            router.start([p.channel for p in opened if p.role == role], [p.channel for p in closed if p.role == role])

    def wait(self) -> None:
        while self._moving:
            self._moving.pop().wait()

    def move(self, opened: Collection[Port] = (), closed: Collection[Port] = ()) -> None:
        self.start(opened, closed)
        self.wait()

    def route(self, pins: Mapping[Port, str | None], also_open: Collection[Port] = ()) -> None:
        """Start putting each terminal on its pin, or on none."""
        opened, closed = list(also_open), []
        for terminal, pin in pins.items():
            channels, old = self._fixture.routes[terminal], self.at.get(terminal)
            if old == pin:
                continue
            if old and (channel := channels[self.at.pop(terminal)]):
                opened.append(channel)
            if pin and (channel := channels[pin]):
                self.at[terminal] = pin
                closed.append(channel)
        self.start(opened, closed)

    def probes(self) -> dict[Port, str]:
        """The DMM's and the scope's terminals that are on a pin."""
        return {terminal: pin for terminal, pin in self.at.items() if terminal.kind in ("dmm", "scope")}

    def forget(self) -> None:
        """After every router has opened all."""
        self.closed.clear()
        self.at.clear()
        self._moving.clear()
