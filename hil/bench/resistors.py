"""Loads made of resistors, on a bench that has no SMU or electronic load for a pin."""

from math import inf, isclose
from typing import NamedTuple

from hil.bench.rig import Rig
from hil.bench.routers.hands import Hands
from hil.bench.settling import Settling
from hil.bench.sources import Sources
from hil.bench.voltmeter import DEAD, Voltmeter
from hil.errors import BenchError, InputError, Lacking
from hil.spec.formula import Values
from hil.spec.hands import TOLERANCE, Resistor, standard_values
from hil.spec.limits import Row
from hil.spec.plan import Plan
from hil.spec.reading import InvalidReading, Reading
from hil.spec.units import format_quantity
from hil.visa.source import Source

RATINGS = (0.25, 0.5, 1, 2, 3, 5, 10)  # watts; a resistor is run at half its rating at most
MEASURED = 0.02  # the share by which a rail that was measured may move under its load
NEAR_LIMIT = 0.15  # of the width of a rail's limits
FARTHEST = 2.0  # the factor by which the current may differ from the one asked for


class Span(NamedTuple):
    """Of magnitudes."""

    low: float
    high: float


class _Load(NamedTuple):
    amps: float  # as asked for
    allowed: Span
    volts: Span  # the rail for which the resistor was chosen
    window: Span | None  # the rail's limits, if a row gives them


class Resistors:
    def __init__(
        self, plan: Plan, rig: Rig, hands: Hands, settling: Settling, sources: Sources, voltmeter: Voltmeter
    ) -> None:
        self._rows, self._chip, self._rig, self._hands = plan.limits.rows, plan.chip, rig, hands
        self._settling, self._sources, self._voltmeter = settling, sources, voltmeter
        self._loads: dict[str, _Load] = {}

    def __contains__(self, pin: str) -> bool:
        return pin in self._hands.resistors

    def asked(self) -> dict[str, float]:
        """As conditions."""
        return {f"I_{pin}": self._loads[pin].amps for pin in self._hands.resistors}

    def load(self, pin: str, amps: float, toward: float, present: Values) -> None:
        """With the standard value that comes nearest, while any good part's current stays inside the rows' ranges.

        A row gives the rail's voltage, since the rail may not be on yet. With no such row the DMM does.
        """
        self._sources.stood_in = True
        if toward:
            raise Lacking("smu", f"to load {pin} towards {format_quantity(toward, 'V')}")
        if pin in self._sources.applied:
            self._sources.release(pin)
        rows = self._rows_about(pin, present)
        limits = next(filter(None, (_window(row, present) for row in rows if pin in row.pins)), None)
        ends = limits or _around(self._live_rail(pin))
        if ends[0] * amps < 0:
            raise Lacking("smu", f"to drive a current into {pin}")
        volts = Span(*sorted(map(abs, ends)))
        if not self._fit(pin, _Load(amps, _allowed(f"I_{pin}", amps, rows), volts, volts if limits else None)):
            raise Lacking("smu", f"since no resistor draws {format_quantity(amps, 'A')} from {pin}")

    def refit(self, pin: str, reading: Reading) -> bool:
        """Choose again for the voltage that was read, where the first choice could decide the verdict.

        That is so near a limit, where a weak rail draws less than it should, and for a rail that has moved since it
        was measured. Returns whether the resistor has changed.
        """
        if pin not in self or not reading.valid or abs(reading.value) < DEAD:
            return False
        load, volts = self._loads[pin], abs(reading.value)
        if load.volts != load.window and load.volts.low <= volts <= load.volts.high:
            return False
        if window := load.window:
            margin = min(volts - window.low, window.high - volts)
            if not 0 <= margin < NEAR_LIMIT * (window.high - window.low):
                return False
        before = self._hands.resistors[pin].ohms
        near = Span(*_around(volts, TOLERANCE / 2 if load.window else MEASURED))
        return self._fit(pin, load._replace(volts=near)) and self._hands.resistors[pin].ohms != before

    def _fit(self, pin: str, load: _Load) -> bool:
        ohms = _choose(abs(load.amps), load.volts, load.allowed)
        if not ohms or (least := 2 * load.volts.high**2 / ohms) > RATINGS[-1]:
            return False
        # If it can, the resistor also survives a bad part, whose pin goes to its rating.
        rated = self._chip.pins.get(pin)
        tops = [abs(f.constant or 0.0) for f in (rated.max if load.amps > 0 else rated.min)] if rated else []
        wanted = min(max(least, max(tops, default=0.0) ** 2 / ohms), RATINGS[-1])
        self._sources.allow_resistor(pin, load.volts.high / ohms)
        self._loads[pin] = load
        self._hands.resistors[pin] = Resistor(ohms, next(watts for watts in RATINGS if watts >= wanted))
        self._settling.changed()
        return True

    def release(self, *pins: str) -> None:
        for pin in pins:
            if self._hands.resistors.pop(pin, None):
                self._settling.changed()

    def _rows_about(self, pin: str, present: Values) -> list[Row]:
        """Those with a limit and a condition on this load, whose other conditions hold."""
        found = []
        for row in self._rows:
            want = row.conditions.wanted.get(f"I_{pin}")
            if row.asserted and isinstance(want, tuple):
                inside = want[0] if want[0] > -inf else want[1]
                if not row.conditions.unmet({**present, f"I_{pin}": inside}):
                    found.append(row)
        return found

    def _live_rail(self, pin: str) -> float:
        volts = float(self._voltmeter.latest(pin))
        if abs(volts) < DEAD:
            why = f"{pin} is at 0 V and no row gives its voltage, so no load resistor can be chosen"
            raise InvalidReading(Reading.missing("A", why))
        return volts

    def current(self, pin: str) -> Reading:
        """Out of the pin, from its voltage."""
        volts, ohms = self._voltmeter.latest(pin), self._hands.resistors[pin].ohms
        amps = volts / Reading(ohms, "ohm", ohms * TOLERANCE)
        if amps.valid:
            self._prove_fitted(pin, volts.value * amps.value)
        return amps

    def is_beyond_limits(self, pin: str) -> bool:
        """Whether this rail has collapsed, or lies outside what its row allows."""
        if pin not in self:
            return False
        window, volts = self._loads[pin].window, abs(self._voltmeter.latest(pin).value)
        return volts < DEAD or bool(window and not window.low <= volts <= window.high)

    def flowing(self) -> dict[str, float]:
        """As conditions. A dead rail gives 0."""
        currents = {pin: self.current(pin) for pin in self._hands.resistors}
        return {f"I_{pin}": float(f"{amps.value:.4g}") if amps.valid else 0.0 for pin, amps in currents.items()}

    def _prove_fitted(self, pin: str, watts: float) -> None:
        """A forgotten resistor would flatter the rail. No chip gives more power than its sources give it."""
        most = 0.0
        for applied in self._sources.applied.values():
            if applied.terminal.kind == "generator":
                return  # it does not tell its current
            source = self._rig.use(applied.terminal.role, Source)
            drawn = source.current(applied.terminal.channel, applied.limit, None)
            most += abs(applied.volts) * (abs(drawn.value) + drawn.uncertainty)
        if most < watts * (1 - 5 * TOLERANCE):
            taken, given = (format_quantity(value, "W", 2) for value in (watts, most))
            raise BenchError(f"the load resistor is not on {pin}: it would take {taken}, and the supplies give {given}")


def _around(volts: float, share: float = MEASURED) -> tuple[float, float]:
    return volts * (1 - share), volts * (1 + share)


def _window(row: Row, present: Values) -> tuple[float, float] | None:
    """The row's limits, if they are those of a rail."""
    try:
        low, _, high = row.at(present)
    except InputError:
        return None
    if row.unit != "V" or low is None or high is None or low * high <= 0:
        return None
    return low, high


def _allowed(name: str, amps: float, rows: list[Row]) -> Span:
    """The range that the rows give around this current. With none, it is taken as the most that the pin may give."""
    low, high = -inf, inf
    for row in rows:
        want = row.conditions.wanted[name]
        if isinstance(want, tuple) and want[0] <= amps <= want[1] and not isclose(*want, rel_tol=TOLERANCE):
            low, high = max(low, want[0]), min(high, want[1])
    if amps < 0:
        low, high = -high, -low
    return Span(max(low, 0.0), abs(amps) if (low, high) == (-inf, inf) else high)


def _choose(amps: float, volts: Span, allowed: Span) -> float | None:
    ideal = (volts.low + volts.high) / 2 / amps
    fitting = [
        ohms
        for ohms in standard_values(ideal)
        if allowed.low <= volts.low / (ohms * (1 + TOLERANCE))
        and volts.high / (ohms * (1 - TOLERANCE)) <= allowed.high
        and ideal / FARTHEST <= ohms <= ideal * FARTHEST
    ]
    return min(fitting, key=lambda ohms: abs(ohms - ideal), default=None)
