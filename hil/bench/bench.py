"""The `bench` fixture, and what happens to the bench between tests and between parts."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

from hil.analysis.waveform import Waveform
from hil.bench.meters import Meters
from hil.errors import BenchError, InputError, InterlockError, suggest
from hil.spec.formula import Values
from hil.spec.reading import InvalidReading, Reading, Value, number
from hil.visa.scope.base import NoTrigger, Scope, Shot


def _no_operator(text: str) -> str:
    raise BenchError(f"the plan needs an operator: {text}")


class Bench(Meters):
    """Instruments by the chip's pin names. Settings are texts such as "3.3 V", numbers in base units, or readings."""

    _connected = False
    # Set by the unit under test.
    _keep_waveforms: Callable[[list[Waveform]], None] | None = None
    _keep_curve: Callable[[str, str, Sequence[float], Sequence[Reading]], None] | None = None
    _ask: Callable[[str], str] | None = None

    def capture(
        self,
        pins: Mapping[str, tuple[Value, Value] | Value],
        span: Value,
        *,
        trigger: str | None = None,
        level: Value | None = None,
        edge: str = "rising",
        before: float = 0.1,
        stimulus: Callable[[], object] | None = None,
        points: int = 2000,
        timeout: Value = "0.5 s",
    ) -> dict[str, Waveform]:
        """One scope shot, with time zero at the trigger and `before` of the span ahead of it.

        Each pin has the lowest and highest voltage to show, or one peak-to-peak value for AC coupling. `stimulus` is
        called once the scope is armed. With no trigger pin the shot is taken at once.
        """
        if edge not in ("rising", "falling") or (trigger and trigger not in pins) or not number(span, "s") > 0:
            raise InputError("a capture needs a span, an edge that is rising or falling, and a trigger among its pins")
        for pin in pins:
            self._terminal(pin, ("scope",))
        choices = product(*(self._fixture.terminals(pin, ("scope",)) for pin in pins))
        usable = (ports for ports in choices if len(set(ports)) == len(pins) and len({p.role for p in ports}) == 1)
        if not (terminals := next(usable, None)):
            raise InputError(f"{self._fixture.path}: {', '.join(pins)} cannot be on the scope's channels together")
        scope, channels = self._rig.use(terminals[0].role, Scope), {}
        for terminal, (pin, window) in zip(terminals, pins.items(), strict=True):
            ends = [number(end, "V") for end in window] if isinstance(window, tuple) else [number(window, "V") / 2]
            low, high = (min(ends), max(ends)) if len(ends) == 2 else (-ends[0], ends[0])
            channels[terminal.channel] = scope.vertical(pin, low, high, ac=len(ends) == 1)
        self._relays.route(dict(zip(terminals, pins, strict=True)))
        source = terminals[list(pins).index(trigger) if trigger else 0].channel
        # An untriggered shot gets a level that the signal cannot reach, and is then forced.
        volts = channels[source].centre + (0 if trigger else 3.9 * channels[source].scale)
        seconds = number(span, "s")
        shot = Shot(
            channels,
            -before * seconds,
            seconds,
            points,
            source,
            volts if level is None else number(level, "V"),
            edge == "rising",
        )
        self._settle()
        try:
            waveforms = scope.capture(shot, stimulus, trigger is None, number(timeout, "s"))
        except NoTrigger as error:
            if trigger is None or trigger in self._fixture.logic or trigger in self._applied:
                raise
            raise InvalidReading(Reading.missing("V", str(error))) from None  # the chip may simply be silent
        if (trouble := self._vouched(Reading(0.0))).problem:
            if trouble.absent:
                raise InvalidReading(trouble)
            waveforms = [replace(waveform, problem=trouble.problem) for waveform in waveforms]
        if self._keep_waveforms:
            self._keep_waveforms(waveforms)
        return dict(zip(pins, waveforms, strict=True))

    def plot(self, name: str, x_name: str, x: Sequence[float], y: Sequence[Reading]) -> None:
        """Keep a curve, such as a DAC's transfer, for the report."""
        if len(x) != len(y) or not y:
            raise InputError(f"the plot {name!r} needs as many x values as readings")
        if self._keep_curve:
            self._keep_curve(name, x_name, x, y)

    def prompt(self, text: str) -> str:
        """Ask the operator, and return the answer."""
        return (self._ask or _no_operator)(text)

    def limit(self, id: str, side: str) -> Reading:
        """A row's `min`, `typ` or `max` under the present conditions, for use as a stimulus."""
        row = self._plan.limits.find(id, self.conditions) or self._plan.limits.named(id)[0]
        value = dict(zip(("min", "typ", "max"), row.at(self.conditions), strict=True)).get(side)
        if value is None:
            raise InputError(f"{row.place}: {id!r} has no {side}")
        return Reading(value, row.unit)

    def part(self, name: str) -> Reading:
        """The value of a named part of the fixture, with its tolerance as the uncertainty."""
        parts = {part.name: part for part in self._fixture.parts if part.name}
        if name not in parts:
            raise InputError(f"{self._fixture.path}: no part named {name!r}; {suggest(name, parts)}")
        return replace(parts[name].value, uncertainty=parts[name].value.value * parts[name].tolerance)

    def _open(self, first_site: bool = True) -> None:
        """Every run starts by making the bench safe, since the last one may not have."""
        self._interlock.allow_fixture()
        failures = self._rig.connect(first_site)
        self._connected = True
        try:
            self._make_safe(thorough=True)
        except BenchError as error:
            failures = failures or [error]
        if failures:
            raise BenchError("; ".join(map(str, failures)))
        self._rig.prepare()

    def _close(self) -> None:
        safe = not self._connected
        with self._interrupts.shield():
            try:
                if self._connected and self._applied:
                    self._make_safe(thorough=True)
                safe = True
            finally:
                self._rig.close(safe)

    def _begin_test(self, point: Values, conditions: Values, powered: bool) -> None:
        """`point` is a sweep's, and gives way to what the test itself sets."""
        wanted = {**point, **conditions}
        self._nominal = {pin: float(wanted.get(pin, step.voltage)) for pin, step in self._steps.items()}
        self._read_zero.clear()
        if not powered:
            self.power_off()
            return
        try:
            for pin, step in self._steps.items():
                have, volts = self._applied.get(pin), self._nominal[pin]
                if self._powered and not (have and (have.span, have.limit) == ((volts, volts), step.limit)):
                    self.supply(pin, volts)
        except InterlockError:  # there is no safe way from these supplies to those, except through off
            self.power_off()
        if not self._powered:
            self.power_on()
        for name, value in wanted.items():
            if name not in self._steps and name != "TEMP":
                pin = name.removeprefix("I_")
                (self.load if name.startswith("I_") else self.force)(pin, value)
                if pin in self._applied:
                    self._applied[pin].yields = name not in conditions

    def _end_test(self, clean: bool) -> None:
        """Undo what the test set, but keep the supplies up for the next one if all went well."""
        own = {pin: self._applied.get(pin) for pin in self._steps}
        if not (clean and self._powered and all(a and a.terminal == self._steps[p].source for p, a in own.items())):
            self._make_safe(thorough=not clean)
            return
        for role in self._rig.adapters:
            self._set_lines(True, role)
        switches = [self._fixture.switches[name].by for name in self._switches]
        for name in [name for name in self._switches if self._fixture.switches[name].by.kind == "ftdi"]:
            self.switch(name, False)
        self._drop([pin for pin in self._applied if pin not in self._steps])
        self._relays.route({t: None for t in self._relays.at if t.kind in ("dmm", "scope")}, switches)
        self._relays.wait()
        self._switches = set()
        self._rig.end_turn()

    def _review(self, failed: bool) -> None:
        """Before the bench is disturbed: make sure that it did not cause the test's result."""
        for terminal in [terminal for terminal in self._relays.at if terminal.kind == "dmm"]:
            self._leave(terminal)
        if failed:
            with suppress(InvalidReading):
                self._diagnose()
