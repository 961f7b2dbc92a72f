"""A supply's output on its way to a new voltage. It ramps up, and can only wait for its capacitor to drain."""

from collections.abc import Callable
from functools import partial
from math import exp, log

from hil.sim.clock import Timer, VirtualClock

FARADS = 4.7e-4  # across the terminals
GONE = 0.01  # the share of its voltage at which a falling output counts as off
# Each stair costs a solution of the circuit, so there are few: these shares of the way are left after each.
STAIRS = (0.5, 0.1)
TAIL = 0.15  # volts; the circuit is spared the long end of a fall, below this
SMALL_STEP = 1.0  # volts; it has no stairs


class Stage:
    def __init__(self, clock: VirtualClock, rise: float, fall: float, moved: Callable[[], None]) -> None:
        """`fall` is the time to go off with no load. `moved` is called when `level` changes."""
        self._clock, self._rise, self._moved = clock, rise, moved
        self._bleeder = FARADS * -log(GONE) / fall  # siemens
        self.level = 0.0  # what the circuit sees
        self.target = 0.0
        self.arrival = -1.0
        self._began, self._first, self._tau = -1.0, 0.0, 1.0
        self._stairs: list[Timer] = []

    def at(self, time: float) -> float:
        if time >= self.arrival:
            return self.target
        age = max(time - self._began, 0.0)
        if self.target > self._first:
            return self._first + (self.target - self._first) * age / self._rise
        return self._first * exp(-age / self._tau)

    def aim(self, volts: float, load: float) -> None:
        """`load` is in siemens."""
        now = self._clock.time
        self._first, self._began, self.target = self.at(now), now, volts
        self._tau = FARADS / (self._bleeder + load)
        self.arrival = self._when(volts)
        for stair in self._stairs:
            stair.cancel()
        way = self._first - volts
        levels = [volts + share * way for share in STAIRS] if abs(way) > SMALL_STEP else []
        self._stairs = []
        for level in [*levels, volts]:
            seen = min(max(level, TAIL), self._first) if way > 0 else level
            self._stairs.append(self._clock.at(self._when(seen), partial(self._step, level)))

    def _when(self, volts: float) -> float:
        if volts > self._first:
            return self._began + self._rise * (volts - self._first) / (self.target - self._first)
        if volts == self._first:
            return self._began
        return self._began - self._tau * log(max(volts / self._first, GONE))

    def _step(self, level: float) -> None:
        self.level = level
        self._moved()
