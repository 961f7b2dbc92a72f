"""Sources on pins: sequencing, forcing, loading, and the safe state."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial

from hil.bench.relays import Relays
from hil.bench.rig import Rig
from hil.errors import BenchError, InputError, InterlockError, suggest
from hil.safety.interlock import Interlock
from hil.safety.signals import Interrupts
from hil.spec.fixture import Port
from hil.spec.plan import Plan
from hil.spec.reading import Value, number
from hil.visa.generator import Generator
from hil.visa.instrument import Instrument
from hil.visa.mux import Mux
from hil.visa.source import Output, Source, capable


@dataclass
class Applied:
    terminal: Port
    span: tuple[float, float]  # volts
    limit: float = 0.0
    load: float | None = None  # for a load: the current out of the pin
    may_limit: bool = False
    proven: bool = False  # the DMM has seen this source on the pin since its relay closed
    regulates: bool = False  # it has been seen out of current limit at this setting
    yields: bool = False  # a sweep's setting, which a test may take the instrument from


class Power:
    def __init__(self, plan: Plan, rig: Rig, interrupts: Interrupts) -> None:
        self._plan, self._rig, self._interrupts = plan, rig, interrupts
        self._fixture, self._clock = plan.fixture, rig.clock
        self._interlock = Interlock(plan.chip, plan.fixture)
        self._relays = Relays(rig)
        self._steps = {step.pin: step for step in plan.fixture.power}
        self._nominal = {pin: step.voltage for pin, step in self._steps.items()}  # what `power_on` applies
        self._applied: dict[str, Applied] = {}
        self._switches: set[str] = set()
        self._powered = False
        self._temperature = rig.station.ambient
        self._settled_at = 0.0
        self._changed = True  # since the sources were last seen to be doing as they were told

    @property
    def conditions(self) -> dict[str, float | str]:
        """What the bench has set: supplies and forced pins, loads (`I_` and the pin), switches, options and TEMP."""
        present: dict[str, float | str] = dict.fromkeys(self._steps, 0.0)
        for pin, applied in self._applied.items():
            if applied.load is None:
                present[pin] = float(f"{sum(applied.span) / 2:.12g}")
            else:
                present[f"I_{pin}"] = applied.load
        names = [*sorted(self._switches), *(name for name in self._plan.options if name in self._fixture.options)]
        return present | dict.fromkeys(names, "on") | {"TEMP": self._temperature}

    def wait(self, time: Value) -> None:
        """Wait, counting from when the sources have settled."""
        self._settle()
        self._clock.sleep(number(time, "s"))
        self._changed = True

    def _settle(self) -> None:
        self._relays.wait()
        self._clock.sleep(self._settled_at - self._clock.now())

    def _unsettle(self, driver: Instrument) -> None:
        self._changed = True
        self._settled_at = max(self._settled_at, self._clock.now() + driver.profile.timing.get("settle", 0.0))

    def _spans(
        self, without: Collection[str] = (), new: Mapping[str, Applied] | None = None
    ) -> dict[str, tuple[float, float]]:
        """A source that may be in limit leaves its pin anywhere between its setting and where the pin would rest."""
        spans = {}
        for pin, one in {**self._applied, **(new or {})}.items():
            if pin not in without:
                rest = [(self._plan.chip.pins[pin].assume or 0.0) if pin in self._plan.chip.pins else 0.0]
                ends = [*one.span, *(rest if one.may_limit or one.load is not None else ())]
                spans[pin] = (min(ends), max(ends))
        return spans

    def _off_order(self, pins: Collection[str]) -> list[str]:
        """Last on, first off, unless that would take another pin out of a rating that refers to this one."""

        def harmless(pin: str) -> bool:
            try:
                self._interlock.allow(self._spans(without=[*order, pin]), self._switches)
            except InterlockError:
                return False
            return True

        order, left = list[str](), [pin for pin in reversed(self._applied) if pin in pins]
        while len(left) > 1:
            order.append(next(filter(harmless, left), left[0]))
            left.remove(order[-1])
        return order + left

    def _terminal(self, pin: str, kinds: tuple[str, ...], via: str | None = None) -> Port:
        """The instrument already on the pin, or else a free one, in the order of `kinds`."""
        terminals = sorted(self._fixture.terminals(pin, kinds), key=lambda terminal: kinds.index(terminal.kind))
        if not (terminals := [terminal for terminal in terminals if via is None or terminal == Port.parse(via)]):
            known = {
                node for terminal, routes in self._fixture.routes.items() if terminal.kind in kinds for node in routes
            }
            what = via or " or ".join(kinds)
            raise InputError(f"{self._fixture.path}: no route from a {what} to {pin!r}; {suggest(pin, sorted(known))}")
        busy = {applied.terminal: other for other, applied in self._applied.items()}
        for wanted in (pin, None):
            if chosen := next((terminal for terminal in terminals if busy.get(terminal) == wanted), None):
                return chosen
        if not self._applied[busy[terminals[0]]].yields:
            raise InputError(f"{terminals[0]} is on {busy[terminals[0]]}; release that pin before using it on {pin}")
        self.release(busy[terminals[0]])
        return terminals[0]

    def _apply(self, pin: str, new: Applied, program: Callable[[bool], None]) -> None:
        """`program` sets the instrument, and is told whether its output is yet to be switched on."""
        self._interlock.allow(self._spans(new={pin: new}), self._switches)
        if pin in self._applied and self._applied[pin].terminal != new.terminal:
            if self._fixture.routes[self._applied[pin].terminal][pin] is None:
                raise InputError(f"{self._applied[pin].terminal} is wired to {pin}; another source there needs a relay")
            self.release(pin)
        self._confirm_supports(pin, new)
        fresh = pin not in self._applied
        new.proven = not fresh and self._applied[pin].proven
        self._applied[pin] = new
        driver = self._rig.use(new.terminal.role, Output)
        # Relays switch cold, except on a logic pin, which must not be left floating or see 0 V in between.
        hot = fresh and pin in self._fixture.logic
        if not hot:
            self._relays.route({new.terminal: pin})
            self._relays.wait()
        program(fresh)
        self._unsettle(driver)
        if hot:
            self._settle()
            self._relays.route({new.terminal: pin})

    def _confirm_supports(self, pin: str, new: Applied) -> None:
        """A rating such as AVCC + 0.5 V holds only if that supply really came up."""
        rated = self._plan.chip.pins.get(pin)
        for name in sorted(
            {name for f in (*rated.min, *rated.max) for name in f.names} if rated and any(new.span) else ()
        ):
            if (other := self._applied.get(name)) and not (other.regulates or other.may_limit or other.load):
                self._settle()
                terminal = other.terminal
                if terminal.kind != "generator" and not self._rig.use(terminal.role, Source).regulating(
                    terminal.channel
                ):
                    raise BenchError(f"{terminal} on {name} is in current limit or has tripped, so {pin} was not set")
                other.regulates = True

    def _source(self, pin: str, new: Applied) -> None:
        terminal, sign = new.terminal, self._rig.polarity(new.terminal)
        self._interlock.allow(spans := self._spans(new={pin: new}), self._switches)
        capable(self._rig.drivers[terminal.role].profile, terminal.channel, sign * new.span[0], new.limit)

        def program(fresh: bool) -> None:
            source = self._rig.use(terminal.role, Source)
            rating = (
                abs(self._interlock.rating(pin, spans, self._switches)[sign > 0]) if source.has("protection") else 0
            )
            net = self._interlock.joined(self._switches).get(pin, [pin])
            source.set(
                terminal.channel, sign * new.span[0], new.limit, rating, sum(map(self._fixture.capacitance, net))
            )
            if fresh:
                source.switch_on(terminal.channel)

        self._apply(pin, new, program)

    def supply(self, pin: str, voltage: Value, limit: Value | None = None) -> None:
        """Set one of the chip's supplies until the test ends."""
        if pin not in self._steps:
            raise InputError(f"{pin!r} is not a supply of this fixture; {suggest(pin, self._steps)}")
        step, volts = self._steps[pin], number(voltage, "V")
        self._source(pin, Applied(step.source, (volts, volts), step.limit if limit is None else number(limit, "A")))

    def force(
        self, pin: str, voltage: Value, limit: Value = "1 mA", *, may_limit: bool = False, via: str | None = None
    ) -> None:
        """Hold a pin at a voltage. Unless `may_limit`, reaching the current limit makes readings invalid."""
        volts, terminal = number(voltage, "V"), self._terminal(pin, ("smu", "supply"), via)
        self._source(pin, Applied(terminal, (volts, volts), number(limit, "A"), may_limit=may_limit))

    def load(self, pin: str, current: Value, *, toward: Value = 0.0, via: str | None = None) -> None:
        """Draw a current out of a pin, or with a negative one push it in.

        The source is set to `toward` and limited to the current, so a dead rail is never pulled beyond that voltage.
        """
        amps, volts = number(current, "A"), number(toward, "V")
        if not amps:
            self.release(pin)
            return
        kinds = ("supply", "smu") if amps < 0 < volts else ("load", "smu") if amps > 0 and not volts else ("smu",)
        # An SMU is the more exact, so it is preferred for what it can carry without heating.
        terminal = self._terminal(pin, kinds[::-1] if abs(amps) <= 0.1 else kinds, via)
        self._source(pin, Applied(terminal, (volts, volts), abs(amps), amps))

    def square(
        self, pin: str, frequency: Value, low: Value, high: Value, duty: float = 0.5, *, via: str | None = None
    ) -> None:
        """Put the generator's square wave on a pin until it is released."""
        hertz, span = number(frequency, "Hz"), (number(low, "V"), number(high, "V"))
        if not (span[0] < span[1] and 0 < duty < 1 and hertz > 0):
            raise InputError("a square wave needs low below high, a duty between 0 and 1, and a frequency")
        terminal = self._terminal(pin, ("generator",), via)
        generator = self._rig.use(terminal.role, Generator)
        self._apply(pin, Applied(terminal, span), lambda _: generator.square(terminal.channel, hertz, *span, duty))

    def release(self, *pins: str) -> None:
        """Take the sources off these pins. A logic pin goes back to the adapter."""
        known = [*self._plan.chip.pins, *self._fixture.nodes]
        for pin in set(pins).difference(known):
            raise InputError(f"{pin!r} is not a pin of the {self._plan.chip.name}; {suggest(pin, known)}")
        self._interlock.allow(self._spans(without=pins), self._switches)
        self._drop(pins)

    def _drop(self, pins: Collection[str]) -> None:
        terminals = []
        for pin in self._off_order(pins):
            terminals.append(terminal := self._applied[pin].terminal)
            if pin in self._fixture.logic:
                self._relays.route({terminal: None})
            self._relays.wait()
            self._rig.use(terminal.role, Output).switch_off(terminal.channel)
            self._unsettle(self._rig.drivers[terminal.role])
            del self._applied[pin]
        self._relays.route(dict.fromkeys(terminals))

    def switch(self, name: str, on: bool = True) -> None:
        """Operate one of the fixture's switches until the test ends."""
        if name not in self._fixture.switches:
            raise InputError(f"{self._fixture.path}: no switch {name!r}; {suggest(name, self._fixture.switches)}")
        switches = self._switches | {name} if on else self._switches - {name}
        self._interlock.allow(self._spans(), switches)
        self._settle()
        self._switches, self._changed, port = switches, True, self._fixture.switches[name].by
        if port.kind == "ftdi":
            adapter = self._rig.adapters[port.role]
            adapter.run(adapter.pins({port.channel: on}))
        else:
            self._relays.move(*([(), [port]] if on else [[port], ()]))

    def _set_lines(self, idle: bool, role: str) -> None:
        """To their idle levels, or to where they cannot feed an unpowered chip."""
        adapter = self._rig.adapters[role]
        levels = {
            logic.line.channel: logic.pull_up is not None or (idle and logic.idle)
            for logic in self._fixture.logic.values()
            if logic.line.role == role and not logic.input
        }
        if not idle:
            levels |= {s.by.channel: False for s in self._fixture.switches.values() if s.by.role == role}
        # One at a time and apart, so that no chip takes two of these edges for a clock with its data.
        moves = [{bit: level} for bit, level in levels.items() if bool(adapter.levels >> bit & 1) != bool(level)]
        if (unsent := adapter.unsent()) or moves or idle:
            adapter.run(unsent + b"".join(adapter.pins(move, 1.5e-6) for move in moves))
            self._changed = True

    def power_on(self) -> None:
        """Bring the supplies up in the fixture's order, then put the logic lines at their idle levels."""
        self._interlock.allow_sequence(self._nominal)
        if not self._applied:
            self._rig.ready()
        for pin, step in self._steps.items():
            if pin not in self._applied:
                self.supply(pin, self._nominal[pin])
                self.wait(step.settle)
        for role in self._rig.adapters:
            self._set_lines(True, role)
        self._powered = True

    def power_off(self) -> None:
        """Remove every source in the fixture's order, and open every relay."""
        self._make_safe(thorough=False)

    def power_cycle(self, off: Value = "10 ms") -> None:
        self.power_off()
        self.wait(off)
        self.power_on()

    def _make_safe(self, thorough: bool) -> None:
        """The order: other sources, logic lines, supplies in the fixture's order, relays.

        No failure and no signal stops it. `thorough` trusts nothing that was remembered about the instruments.
        """
        rig, failures = self._rig, dict[str, BenchError]()

        def attempt(role: str, action: Callable[[], None]) -> None:
            for _ in range(0 if role in failures else 2):  # switching off is safe to repeat
                try:
                    action()
                    failures.pop(role, None)
                    return
                except BenchError as error:
                    failures[role] = error

        def switch_off(port: Port) -> None:
            rig.use(port.role, Output).switch_off(port.channel)
            if port in supplies:
                self._unsettle(rig.drivers[port.role])
                if port != supplies[-1]:
                    self._clock.sleep(self._settled_at - self._clock.now())

        with self._interrupts.shield():
            live = {applied.terminal for applied in self._applied.values()}
            ports = [p for p in rig.outputs() if (thorough or p in live) and (rig.has_turn or p.role not in rig.shared)]
            supplies = [step.source for step in self._fixture.down_order if step.source in live]
            others = [pin for pin, one in self._applied.items() if one.terminal not in supplies]
            for port in dict.fromkeys([*(self._applied[pin].terminal for pin in self._off_order(others)), *ports]):
                if port in ports and port not in supplies:
                    attempt(port.role, partial(switch_off, port))
            for role, adapter in rig.adapters.items():
                if adapter.usable and adapter.busy_until < self._clock.now() + 0.3:  # a long clock is not waited for
                    try:
                        self._set_lines(False, role)
                    except BenchError:
                        adapter.close()  # its pins are beyond reach; that must not keep the power on
            for port in supplies:
                attempt(port.role, partial(switch_off, port))
            for role, driver in rig.drivers.items():
                if isinstance(driver, Mux) and (thorough or self._relays.closed):
                    attempt(role, driver.open_all)
            self._applied = {pin: one for pin, one in self._applied.items() if one.terminal.role in failures}
            self._switches, self._powered, self._changed = set(), False, True
            self._relays.forget()
            rig.end_turn()
        if failures:
            raise BenchError("an output may still be on: " + "; ".join(map(str, failures.values())))
