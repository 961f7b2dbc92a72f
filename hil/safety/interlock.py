"""Refuse, before a byte is sent, anything that would take a pin beyond its absolute maximum ratings."""

from collections.abc import Collection, Mapping

from hil.errors import InterlockError
from hil.safety.loads import Flow, Loads
from hil.spec.chip import Chip
from hil.spec.fixture import GROUND, Fixture
from hil.spec.units import format_quantity

ADAPTER_VOLTS = 3.3
_TRANSLATOR = "; the adapter's line needs a level translator fed from the chip's logic supply"
Spans = Mapping[str, tuple[float, float]]  # the lowest and highest voltage that a source puts on each node


def _volts(value: float) -> str:
    return format_quantity(value, "V", 4)


class Interlock:
    def __init__(self, chip: Chip, fixture: Fixture) -> None:
        self.chip, self.fixture = chip, fixture
        self._loads = Loads(chip, fixture)
        self._accepted: set[object] = set()
        self._joined: dict[frozenset[str], dict[str, frozenset[str]]] = {}

    def joined(self, closed: Collection[str]) -> dict[str, frozenset[str]]:
        if (key := frozenset(closed)) not in self._joined:
            self._joined[key] = self.fixture.joined(closed)
        return self._joined[key]

    def _spread(self, sources: Spans, closed: Collection[str]) -> dict[str, tuple[float, float]]:
        """Every node that a source or a logic line reaches. A line may be high or low at any time."""
        joined, spans = self.joined(closed), dict[str, tuple[float, float]]()
        for node, span in sources.items():
            net = sorted(joined.get(node, {node}), key=lambda other: (other != node, other))
            if others := [other for other in net if other != node and (other in sources or other == GROUND)]:
                raise InterlockError(f"refused: the source on {node} would be shorted to {others[0]}")
            spans |= dict.fromkeys(net, span)
        for pin, logic in self.fixture.logic.items():
            if pin not in sources and not (logic.input and logic.translator):
                high = spans.get(logic.translator, (0.0, 0.0))[1] if logic.translator else ADAPTER_VOLTS
                spans = dict.fromkeys(joined.get(pin, {pin}), (0.0, high)) | spans
        return spans

    def _corners(self, spans: Spans) -> list[dict[str, float]]:
        on = all(spans.get(step.pin, (0.0, 0.0)) != (0.0, 0.0) for step in self.fixture.power)
        idle = {name: pin.assume if on and pin.assume else 0.0 for name, pin in self.chip.pins.items()}
        return [idle | {node: span[end] for node, span in spans.items()} for end in (0, 1)]

    def _rating(self, pin: str, corners: list[dict[str, float]]) -> tuple[float, float]:
        rated = self.chip.pins[pin]
        return max(f(c) for f in rated.min for c in corners), min(f(c) for f in rated.max for c in corners)

    def rating(self, node: str, sources: Spans, closed: Collection[str]) -> tuple[float, float]:
        """The voltages that every pin on this node survives."""
        pins = [pin for pin in self.joined(closed).get(node, {node}) if pin in self.chip.pins]
        corners = self._corners(self._spread(sources, closed))
        ratings = [self._rating(pin, corners) for pin in pins] or [(-1e3, 1e3)]
        return max(low for low, _ in ratings), min(high for _, high in ratings)

    def allow(self, sources: Spans, closed: Collection[str] = ()) -> None:
        """The whole state is judged, since lowering one supply can put another pin out of its rating."""
        if (key := (frozenset(sources.items()), frozenset(closed))) in self._accepted:
            return
        spans = self._spread(sources, closed)
        corners = self._corners(spans)
        for pin, span in spans.items():
            if pin in self.chip.pins:
                low, high = self._rating(pin, corners)
                if span[0] < low - 1e-9 or span[1] > high + 1e-9:  # a formula's result is rounded
                    what = f"{_volts(span[1] if span[1] > high else span[0])} on {pin}"
                    bare = pin not in sources and pin in self.fixture.logic and not self.fixture.logic[pin].translator
                    rating = f"{_volts(low)} to {_volts(high)}"
                    advice = _TRANSLATOR if bare else ""
                    raise InterlockError(f"refused: {what} is outside its rating of {rating}{advice}")
        self._logic_levels(spans, corners[1], translated=False)
        if len(self._accepted) > 20_000:
            self._accepted.clear()
        self._accepted.add(key)

    def allow_flows(self, flows: Mapping[str, Flow], closed: Collection[str] = ()) -> dict[str, float]:
        """Current and power. Returns the pins that would be overloaded, each with the seconds for which it may be."""
        return self._loads.allow(flows, self.joined(closed))

    def _logic_levels(self, spans: Spans, present: dict[str, float], translated: bool) -> None:
        for pin, logic in self.fixture.logic.items():
            vih = self.chip.pins[pin].vih if pin in self.chip.pins and not logic.input else None
            if vih and (translated or not logic.translator):
                high = present[logic.translator] if logic.translator else ADAPTER_VOLTS
                if high < vih(present):
                    raise InterlockError(
                        f"refused: the line on {pin} reaches {_volts(high)}, below its VIH of {_volts(vih(present))}"
                        + _TRANSLATOR
                    )

    def allow_sequence(self, volts: Mapping[str, float]) -> None:
        """Every step of power-up and power-down, with the supplies at these voltages."""
        spans: dict[str, tuple[float, float]] = {}
        self.allow(spans)
        for step in self.fixture.power:
            spans[step.pin] = (volts[step.pin], volts[step.pin])
            self.allow(spans)
        self._logic_levels(spans, self._corners(self._spread(spans, ()))[1], translated=True)
        for step in self.fixture.down_order:
            del spans[step.pin]
            self.allow(spans)

    def allow_fixture(self) -> None:
        """The fixture's own settings, and its logic levels over each supply's operating range."""
        volts = {step.pin: step.voltage for step in self.fixture.power}
        try:
            self.allow_sequence(volts)
            self.allow_flows({s.pin: Flow(s.voltage, s.limit, abs(s.voltage) * s.limit) for s in self.fixture.power})
            for pin in volts:
                for end in self.chip.pins[pin].operating or ():
                    spans = {name: (value, value) for name, value in (volts | {pin: end}).items()}
                    self._logic_levels(spans, self._corners(spans)[1], translated=False)
        except InterlockError as error:
            raise InterlockError(f"{self.fixture.path}: {error}") from None

    def allow_temperature(self, celsius: float) -> None:
        low, high = self.chip.temperature or (celsius, celsius)
        if not low <= celsius <= high:
            raise InterlockError(f"refused: {celsius:g} degC is outside the rating of {low:g} to {high:g} degC")
