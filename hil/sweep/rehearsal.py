"""Put every point of a grid through the bench's own routing, interlock and source ratings, with nothing sent."""

from collections.abc import Callable

from hil.bench.parts import Parts
from hil.bench.sources import FORCE_LIMIT, Applied, Sources
from hil.errors import InputError, suggest
from hil.spec.fixture import Fixture
from hil.spec.units import format_quantity
from hil.sweep.grid import Axes, Point, point_text, points


class _Rehearsal(Sources):
    def connect(self, pin: str, new: Applied, program: Callable[[bool], None]) -> None:
        if pin in self.applied:
            raise InputError(f"{pin} cannot be given a voltage and a load at once")
        profile = self._rig.instruments[new.terminal.role].profile
        if new.load and abs(new.load) < (least := profile.channels[new.terminal.channel - 1].least_amps):
            raise InputError(f"the {profile.model} cannot set less than {format_quantity(least, 'A')}")
        self.applied[pin] = new

    def go_to(self, point: Point) -> None:
        self.applied = {}
        volts = {pin: point.get(pin, step.voltage) for pin, step in self._fixture.supplies.items()}
        self.interlock.allow_sequence(volts)
        for pin, value in volts.items():
            self.supply(pin, value)
        for name, value in point.items():
            if name.startswith("I_"):
                if value and not self._fixture.takes_resistor(name[2:]):
                    self.load(name[2:], value)
            elif name not in volts:
                self.force(name, value, FORCE_LIMIT)


def axis_names(fixture: Fixture) -> list[str]:
    supplies = [step.pin for step in fixture.power]
    reached = [(port.kind, node) for port, nodes in fixture.routes.items() for node in nodes if node not in supplies]
    forced = [node for kind, node in reached if kind in ("smu", "supply")]
    loaded = [
        f"I_{node}" for kind, node in reached if kind in ("smu", "supply", "load") or fixture.takes_resistor(node)
    ]
    return list(dict.fromkeys(["TEMP", *supplies, *loaded, *forced]))


def rehearse(parts: Parts, axes: Axes) -> None:
    for name in axes:
        if name not in (known := axis_names(parts.plan.fixture)):
            raise InputError(f"{parts.plan.fixture.path}: nothing here can set {name!r}; {suggest(name, known)}")
    stand_in, point = _Rehearsal(parts.plan, parts.rig, parts.routes, parts.settling, parts.lines), {}
    try:
        for point in points({name: values for name, values in axes.items() if name == "TEMP"}):
            if point:
                stand_in.interlock.allow_temperature(point["TEMP"])
        for point in points({name: values for name, values in axes.items() if name != "TEMP"}):
            stand_in.go_to(point)
    except InputError as error:
        raise type(error)(f"at {point_text(point)}: {error}. Nothing was switched on") from None
