"""Ratings of current, power and duration. They are judged by the sources' limits, which is the most that can flow."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from hil.errors import InterlockError
from hil.spec.chip import Chip
from hil.spec.fixture import GROUND, Fixture
from hil.spec.units import format_quantity

SHORTED = 0.5  # volts; an output that is held nearer to ground than this counts as shorted
RESERVE = 1.0  # seconds of a duration that are kept for the reading under way and for switching off
_ROUNDING = 1 + 1e-9


class Flow(NamedTuple):
    """What a source may do to its node."""

    volts: float  # the setting nearest to ground
    amps: float
    watts: float
    is_load: bool = False


class Loads:
    def __init__(self, chip: Chip, fixture: Fixture) -> None:
        self._chip, self._fixture = chip, fixture
        self._rated = {name: pin for name, pin in chip.pins.items() if pin.current or pin.duration}

    def allow(self, flows: Mapping[str, Flow], joined: Mapping[str, Collection[str]]) -> dict[str, float]:
        """Returns the pins that would be overloaded, each with the seconds for which it may be."""
        watts, most = sum(flow.watts for flow in flows.values()), self._chip.power
        if most and watts > most * _ROUNDING:
            given, rated = (format_quantity(value, "W") for value in (watts, most))
            raise InterlockError(f"refused: the sources' limits allow {given}, above the rating of {rated}")
        powered = any(flows[pin].volts for pin in self._fixture.supplies if pin in flows)
        timed = {}
        for name, pin in self._rated.items():
            net = joined.get(name, (name,))
            own = [flows[node] for node in net if node in flows]
            amps, highest = sum(flow.amps for flow in own), pin.peak or pin.current
            if highest and amps > highest * _ROUNDING:
                given, rated = (format_quantity(value, "A") for value in (amps, highest))
                raise InterlockError(f"refused: {given} could flow in {name}, above its rating of {rated}")
            above = pin.current and amps > pin.current * _ROUNDING
            held_low = GROUND in net or any(not flow.is_load and abs(flow.volts) < SHORTED for flow in own)
            if pin.duration and (above or (powered and held_low and name not in self._fixture.supplies)):
                if pin.duration <= RESERVE:
                    rated = format_quantity(pin.duration, "s")
                    raise InterlockError(f"refused: {name} may be overloaded for {rated}, too short a time to keep")
                timed[name] = pin.duration
        return timed


class Overloads:
    """Since when each pin has been overloaded."""

    def __init__(self) -> None:
        self._ends: dict[str, tuple[float, float]] = {}  # by when it must be over, and the rating

    def __bool__(self) -> bool:
        return bool(self._ends)

    def follow(self, timed: Mapping[str, float], now: float) -> None:
        """A pin that stays overloaded keeps its time, also through a new setting."""
        self._ends = {pin: self._ends.get(pin, (now + seconds, seconds)) for pin, seconds in timed.items()}

    def allow_until(self, time: float) -> None:
        for pin, (end, seconds) in self._ends.items():
            if time + RESERVE > end:
                rated = format_quantity(seconds, "s")
                raise InterlockError(f"refused: {pin} could stay overloaded for longer than its rating of {rated}")
