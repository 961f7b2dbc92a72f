"""The base of every chip model. A model sees only its pins: edges, voltages and currents."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from math import inf
from random import Random
from typing import NamedTuple

from hil.sim.clock import Timer, VirtualClock
from hil.sim.motion import Samples
from hil.sim.network import Network
from hil.sim.solver import Drive

_new = tuple.__new__  # a third of the time of Drive(), and a unit makes thousands


class Clocked(NamedTuple):
    period: float
    duty: float


class Servo(NamedTuple):
    error: Callable[[], float]
    low: float
    high: float


class ChipModel:
    """Subclass it as `Model` in a plan's model.py. On its own it is an empty socket."""

    # For each limits row: the typical value of the physical property that it measures, in base units, and how far
    # parts stray from that. The property is the row's value under nominal conditions, and changing it must move the
    # value under other conditions by no more than the same amount.
    properties: Mapping[str, tuple[float, float]] = {}
    defects: Mapping[str, str] = {}  # name, and what is wrong
    inputs: Collection[str] = ()  # logic inputs, whose edges reach `edge`

    def __init__(
        self,
        network: Network,
        clock: VirtualClock,
        settle: Callable[[], None],
        seed: str,
        changes: Mapping[str, float],
        defects: Collection[str],
    ) -> None:
        self._network, self._clock, self._settle = network, clock, settle
        self.random = Random(seed)
        self.p = {
            name: typical + spread * min(max(self.random.gauss(0, 1 / 3), -1), 1)
            for name, (typical, spread) in self.properties.items()
        } | dict(changes)
        self.defect = frozenset(defects)
        self.temperature = 25.0
        self.level = dict.fromkeys(self.inputs, False)
        self.clocked: dict[str, Clocked] = {}  # inputs with a periodic signal; these send no edges
        self._edge_times = dict.fromkeys(self.inputs, -inf)
        self._stresses: list[str] = []
        self._servo_volts: dict[str, float] = {}
        self._applied: dict[str, list[Drive]] = {}  # as the network has them
        self._seated = self._timeless = True
        # What the last `update` depended on. It is not run again until some of that, or the model's state, changes.
        self._watched: dict[str, tuple[float, float]] = {}  # each pin's voltage, and the change that would matter
        self._current: tuple[float, dict[str, tuple[float, float]]] | None = None
        self._forget()
        self.start()

    # What a model defines.

    def start(self) -> None:
        """Set up the state of a part that has just been put in the socket."""

    def ratings(self) -> Mapping[str, tuple[float, float]]:
        """The lowest and highest voltage that each pin survives now."""
        return {}

    def thresholds(self, pin: str) -> tuple[float, float]:
        """Where an input switches: falling, then rising."""
        raise NotImplementedError(f"{type(self).__name__} lists inputs but defines no thresholds")

    def edge(self, pin: str, high: bool) -> bool:
        """An input has switched. Return True if an output must follow at this very instant."""
        return True

    def update(self) -> None:
        """Say what every pin does now, with `drive`, `draw` and the like. Runs many times, so it changes no state."""

    def observe(self) -> bool:
        """Look at the solved circuit and change state (a lockout, a mode). Return True if anything changed."""
        return False

    # What a model can see.

    @property
    def now(self) -> float:
        self._timeless = False
        return self._clock.time

    def v(self, pin: str) -> float:
        """The voltage that the pin is settling to."""
        volts = self._network.volts[pin]
        self._watched.setdefault(pin, (volts, 2e-6))
        return volts

    def i(self, pin: str) -> float:
        """The current out of the pin, from its `drive`, `servo`, `draw` and `resistor`."""
        volts, amps = self._network.volts[pin], 0.0
        self._watched[pin] = (volts, 0.0)  # behind a low resistance, any change of voltage is one of current
        for drive in self._applied.get(pin, ()):
            amps += drive.current(volts)
        return amps

    def extent(self, pin: str) -> tuple[float, float]:
        """The pin's lowest and highest voltage over a cycle of any square wave on the bench. For use in `observe`."""
        levels = [volts.get(pin, 0.0) for _, volts in self._network.phases] or [self.v(pin)]
        return min(levels), max(levels)

    def capacitance(self, pin: str) -> float:
        self._watched[pin] = (self._network.volts[pin], 0.0)
        return sum(self._network.farads[node] for node in self._network.net(pin))

    def since(self, pin: str) -> float:
        """Seconds since the input last switched; inside `edge`, since the time before this one."""
        return self.now - self._edge_times[pin]

    # What a model can do.

    def after(self, seconds: float, action: Callable[[], object]) -> Timer:
        def fire() -> None:
            if self._seated:
                action()
                self._current = None
                self._settle()

        return self._clock.at(self.now + seconds, fire)

    def stress(self, what: str) -> None:
        """Report that the bench mistreated the part or broke its interface timing. The unit ends in error."""
        if what not in self._stresses and len(self._stresses) < 20:
            self._stresses.append(what)

    def drive(
        self,
        pin: str,
        volts: float,
        ohms: float,
        source: float = inf,
        sink: float = inf,
        tau: float = 0.0,
        slew: float = inf,
        delay: float = 0.0,
    ) -> None:
        """An output. It starts to move after `delay`, at `slew` at most, and ends in an exponential of `tau`."""
        self._drives[pin].append(_new(Drive, (volts, ohms, source, sink, tau, slew, delay)))

    def draw(self, pin: str, amps: float, knee: float = 0.05) -> None:
        """A constant current between the pin and ground, which fades within `knee` volts of ground."""
        if amps > 0:
            self._drives[pin].append(_new(Drive, (0.0, knee / amps, amps, amps, 0.0, inf, 0.0)))

    def resistor(self, pin: str, ohms: float, to: float = 0.0) -> None:
        self._drives[pin].append(_new(Drive, (to, ohms, inf, inf, 0.0, inf, 0.0)))

    def bridge(self, a: str, b: str, ohms: float) -> None:
        """A resistance between two pins."""
        self._bridges[a, b] = ohms

    def servo(
        self, pin: str, error: Callable[[], float], low: float, high: float, ohms: float, **limits: float
    ) -> None:
        """A feedback amplifier: a `drive` between `low` and `high` that rises while `error()` is positive."""
        self._servos[pin] = Servo(error, low, high)
        volts = min(max(self._servo_volts.get(pin, low), low), high)
        self._drives[pin].insert(0, Drive(volts, ohms, **limits))

    def wave(self, pin: str, shape: Callable[[Samples], Samples]) -> None:
        """Add a signal that only a scope sees: volts for an array of times, on the scale of `now`."""
        self._waves[pin].append(shape)

    def ripple(self, pin: str, peak_to_peak: float, hertz: float) -> None:
        """A triangle, as a pump leaves on its reservoir."""
        self.wave(pin, lambda times: peak_to_peak * (abs(times * hertz % 1 * 2 - 1) - 0.5))

    def _forget(self) -> None:
        self._drives: dict[str, list[Drive]] = defaultdict(list)
        self._bridges: dict[tuple[str, str], float] = {}
        self._servos: dict[str, Servo] = {}
        self._waves: dict[str, list[Callable[[Samples], Samples]]] = defaultdict(list)

    def _up_to_date(self) -> bool:
        if not self._current or self._current[0] != self.temperature:
            return False
        volts, seen = self._network.volts, self._current[1]
        return all(abs(volts[pin] - seen[pin][0]) < seen[pin][1] for pin in self._network.disturbed & seen.keys())

    def _refresh(self, remove: bool = False) -> None:
        """Run `update` and put the differences into the network."""
        if not remove and self._up_to_date():
            return
        bridges = self._bridges
        self._forget()
        self._network.disturbed.clear()
        self._watched, self._timeless = {}, True
        if not remove:
            self.update()
        self._current = (self.temperature, self._watched.copy()) if self._timeless else None
        for pin in self._drives | self._applied:
            new, old = self._drives.get(pin, []), self._applied.get(pin, [])
            if new != old:
                for index in range(max(len(new), len(old))):
                    self._network.drive(pin, ("chip", index), new[index] if index < len(new) else None)
        for pair in bridges | self._bridges:
            self._network.link(("chip", pair), *pair, self._bridges.get(pair))
        self._applied = self._drives

    def _close_loops(self) -> bool:
        """Move each servo to where its error is zero, or to its rail. Returns whether any moved."""
        moved = False
        for pin, servo in self._servos.items():
            before = self._drives[pin][0].volts
            error = servo.error()
            rail = servo.high if error > 0 else servo.low
            if abs(error) < 1e-8 or before == rail:
                self._servo_volts[pin] = before
                continue
            near, far = (before, error), (rail, self._try(pin, rail))
            for attempt in range(80 if near[1] * far[1] < 0 else 0):
                # False position is exact on a straight stretch; halving gets it past the flat of a current limit.
                share = 0.5 if attempt % 3 == 2 else near[1] / (near[1] - far[1])
                volts = near[0] + share * (far[0] - near[0])
                error = self._try(pin, volts)
                if abs(error) < 1e-9:
                    break
                near, far = ((volts, error), far) if error * near[1] > 0 else (near, (volts, error))
            moved |= abs(self._servo_volts[pin] - before) > 1e-8
        return moved

    def _try(self, pin: str, volts: float) -> float:
        self._servo_volts[pin] = volts
        self._drives[pin][0] = self._drives[pin][0]._replace(volts=volts)
        self._network.drive(pin, ("chip", 0), self._drives[pin][0])
        self._network.solve()
        return self._servos[pin].error()
