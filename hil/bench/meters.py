"""Voltages and currents, and the proof that they were read under the conditions that the plan set."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from math import nan

from hil.bench.accuracy import needed_uncertainty
from hil.bench.digital import Digital
from hil.errors import BenchError, InputError
from hil.spec.fixture import CARDS, Port
from hil.spec.limits import Row
from hil.spec.reading import Reading, Value, number
from hil.spec.units import format_quantity
from hil.visa.meter import Dmm
from hil.visa.mux import Mux
from hil.visa.source import Source

DEAD = 0.1  # volts; a pin below this tells nothing about the relay that reaches it


class Meters(Digital):
    _trouble: tuple[Reading, str] | None = None

    @cached_property
    def _rows(self) -> dict[tuple[str, str], list[Row]]:
        rows: dict[tuple[str, str], list[Row]] = {}
        for row in self._plan.limits.rows:
            for pin in row.pins:
                rows.setdefault((pin, row.unit), []).append(row)
        return rows

    @cached_property
    def _last(self) -> dict[tuple[str, str], float]:
        """The size of each pin's latest reading: the best guess at the range for the next, on the next part too."""
        return {}

    @cached_property
    def _read_zero(self) -> set[str]:
        return set()

    def _need(self, pin: str, unit: str, within: Value | None) -> float | None:
        if within is not None:
            return number(within, unit)
        present = self.conditions
        return min(
            filter(None, (needed_uncertainty(row, present) for row in self._rows.get((pin, unit), ()))), default=None
        )

    def _size(self, pin: str) -> float:
        return self._last.get((pin, "V"), 9.0)

    def _seen(self, pin: str, reading: Reading) -> Reading:
        if reading.valid and abs(reading.value) > DEAD:
            self._last[pin, "V"] = abs(reading.value)
            self._read_zero.discard(pin)
        else:
            self._read_zero.add(pin)
        return reading

    def _leave(self, terminal: Port) -> None:
        """Take the DMM off its pin and see the voltage go. A welded relay would join that pin to the next."""
        if (pin := self._relays.at.get(terminal)) is not None:
            self._relays.route({terminal: None})
            self._relays.wait()
            if pin not in self._read_zero:
                self._prove_open(terminal, self._size(pin), f"the relay from {terminal} to {pin} is stuck closed")

    def _prove_open(self, terminal: Port, size: float, fault: str) -> None:
        dmm = self._rig.use(terminal.role, Dmm)
        for attempt in range(4):  # the wiring holds some charge, which the DMM's own input drains
            left = dmm.glance(size)
            if left.valid and abs(left.value) < max(min(size / 2, 1.0), DEAD / 2) + left.uncertainty:
                return
            self._clock.sleep(0.001 * 4**attempt)
        raise BenchError(f"{fault}: {left} remains with it open")

    def _meter(self, pin: str, within: float | None, over: float = 0.0) -> Reading:
        terminal = self._terminal(pin, ("dmm",))
        dmm = self._rig.use(terminal.role, Dmm)
        if self._relays.at.get(terminal) != pin:
            self._leave(terminal)
            self._relays.route({terminal: pin})
        dmm.prepare(self._size(pin), within, over)
        self._settle()
        return self._seen(pin, dmm.voltage(self._size(pin), within, over))

    def voltage(self, pin: str, *, within: Value | None = None, over: Value = 0.0) -> Reading:
        """A pin's DC voltage. `within` is the uncertainty needed, and `over` the least time to average."""
        return self._vouched(self._meter(pin, self._need(pin, "V", within), number(over, "s")), pin)

    def voltages(self, pins: Sequence[str], *, within: Value | None = None) -> list[Reading]:
        """Several pins, in one scan of the mainframe's own DMM where the fixture and the mainframe allow it."""
        terminals = {self._terminal(pin, ("dmm",)) for pin in pins}
        relays = [self._fixture.routes[min(terminals)].get(pin) for pin in pins]
        cards = {
            relay.card if relay and CARDS[self._fixture.cards[relay.card]] == "multiplexer" else "" for relay in relays
        }
        roles = {card[:-4] for card in cards}
        scannable = len(terminals) == len(roles) == 1 and "" not in cards and 2 < len(set(pins)) == len(pins)
        if not (scannable and self._rig.drivers[min(roles)].has("scan")):
            return [self.voltage(pin, within=within) for pin in pins]
        terminal, mux = min(terminals), self._rig.use(min(roles), Mux)
        self._rig.use(terminal.role, Dmm)  # where sites share the DMM, they share the wires to it
        self._leave(terminal)
        self._settle()
        size, needs = max(map(self._size, pins)), [self._need(pin, "V", within) for pin in pins]
        span = mux.profile.range_for(mux.profile.voltage, size * 1.05)
        nplc = max(mux.profile.nplc_for(span, size, need) for need in needs)
        found = mux.scan([relay.channel for relay in relays if relay], span, nplc)
        self._prove_open(terminal, size, f"a relay from {terminal} is stuck closed")
        return [
            self._vouched(self._seen(pin, reading), pin) if reading.valid else self.voltage(pin, within=within)
            for pin, reading in zip(pins, found, strict=True)
        ]

    def settled(self, pin: str, band: Value, timeout: Value = "1 s") -> Reading:
        """A pin's voltage once it has moved by less than `band` while the time since the first reading doubled."""
        step, need = number(band, "V"), self._need(pin, "V", None)
        within = min(step / 4, need or step)
        last, began = self._meter(pin, within), self._clock.now()
        while last.valid and (age := self._clock.now() - began) < number(timeout, "s"):
            self.wait(max(age, 0.002))
            before, last = last, self._meter(pin, within)
            if abs(last.value - before.value) < step:
                return self._vouched(last, pin)
        return self._vouched(Reading.missing("V", f"{pin} did not settle") if last.valid else last, pin)

    def current(self, pin: str, *, within: Value | None = None, over: Value = 0.0) -> Reading:
        """The current into a pin from the source that is on it."""
        applied = self._applied.get(pin)
        if not applied or applied.terminal.kind == "generator":
            raise InputError(
                f"no source is on {pin}, so its current cannot be read; use bench.force or bench.load first"
            )
        need, seconds, terminal = self._need(pin, "A", within), number(over, "s"), applied.terminal
        # 0 V proves a path only on a pin that its logic line would otherwise hold high.
        line = self._fixture.logic[pin].line if pin in self._fixture.logic else None
        telling = applied.span[0] or (line and self._rig.adapters[line.role].levels >> line.channel & 1)
        if (
            telling
            and applied.load is None
            and terminal in self._relays.at
            and not (applied.may_limit or applied.proven)
        ):
            self._prove_contact(pin)
            applied.proven = pin not in self._fixture.logic and abs(applied.span[0]) > DEAD
        net = self._interlock.joined(self._switches).get(pin, {pin})
        # A probe's 10 Mohm would pass for leakage.
        self._relays.route(
            {t: None for t, node in self._relays.at.items() if node in net and t.kind in ("dmm", "scope")}
        )
        own, step = self._rig.drivers[terminal.role].profile, self._steps.get(pin)
        # The ammeter's shunt lowers the supply, so it stays out where the source's own reading is good enough.
        coarse = (need or 0.0) >= own.uncertainty(own.range_for(own.current, applied.limit), applied.limit)
        if step and (ammeter := step.ammeter) and terminal == step.source and not (coarse and not seconds):
            dmm = self._rig.use("dmm", Dmm)
            dmm.prepare_current()
            for relay in (ammeter.insert, ammeter.bypass):  # make before break: the chip keeps its supply
                self._relays.move((), [relay])
            self._settle()
            reading = dmm.current(need, seconds)
            for relay in (ammeter.bypass, ammeter.insert):
                self._relays.move([relay])
        else:
            self._settle()
            size = self._last.get((pin, "A"), applied.limit)
            reading = self._rig.use(terminal.role, Source).current(terminal.channel, size, need, seconds)
            reading = reading * self._rig.polarity(terminal)
            self._last[pin, "A"] = abs(reading.value) if reading.valid else applied.limit
        return self._vouched(reading)

    def _prove_contact(self, pin: str) -> Reading | None:
        """An open relay reads as no current at all, which would pass any leakage limit."""
        if not self._fixture.terminals(pin, ("dmm",)):
            return None
        volts = self._applied[pin].span[0]
        found = self._meter(pin, 0.002)
        if found.valid and abs(found.value - volts) > 0.05 + 0.03 * abs(volts) and self._vouched(found).valid:
            raise BenchError(
                f"{pin} is set to {format_quantity(volts, 'V')} but the DMM reads {found}: check both routes"
            )
        return found

    def _vouched(self, reading: Reading, pin: str = "") -> Reading:
        """The reading, if every source is doing what it was told."""
        if self._clock_ends is not None and self._clock.now() > self._clock_ends:
            return Reading(
                nan, reading.unit, problem="the clock ended before the reading did; give it a longer duration"
            )
        if self._changed:
            self._trouble, self._changed = self._inspect(), False
        if not self._trouble:
            return reading
        trouble, where = self._trouble
        if trouble.absent and where == pin and reading.valid:
            if abs(reading.value - self._applied[pin].span[0]) < 2 * DEAD:
                return reading  # the rail has collapsed under its load, which is the chip's doing
            return replace(trouble, unit=reading.unit, absent=False)
        return replace(trouble, unit=reading.unit)

    def _inspect(self) -> tuple[Reading, str] | None:
        self._settle()
        found = None
        for pin, applied in self._applied.items():
            terminal = applied.terminal
            if terminal.kind == "generator" or applied.may_limit:
                continue
            source = self._rig.use(terminal.role, Source)
            if applied.load is None:
                if not source.regulating(terminal.channel):
                    return Reading(nan, problem=f"{terminal} on {pin} is in current limit or has tripped"), pin
            else:
                flowing = source.current(terminal.channel, applied.limit, applied.limit / 50) * -self._rig.polarity(
                    terminal
                )
                if not abs(flowing.value - applied.load) <= 0.03 * applied.limit + 2 * flowing.uncertainty:
                    # A sweep loads a rail in every test, also in those that shut it down. That is no trouble.
                    metered = applied.yields and self._fixture.terminals(pin, ("dmm",))
                    if metered and abs(self._meter(pin, 0.01).value - applied.span[0]) < 2 * DEAD:
                        continue
                    why = f"the load on {pin} is {flowing}, not {format_quantity(applied.load, 'A')}"
                    found = Reading.missing("", why), pin
        return found

    def _diagnose(self) -> None:
        """After a failure: raise if the bench, not the chip, may be the cause."""
        self._changed = True
        if (trouble := self._vouched(Reading(0.0))).problem and not trouble.absent:
            raise BenchError(trouble.problem)
        suspects = sorted(self._read_zero)
        for pin in self._steps:
            if (one := self._applied.get(pin)) and one.terminal.kind != "generator" and not one.may_limit:
                self._prove_contact(pin)
        for pin in suspects:
            # The fixture's own capacitor is there whatever the chip does, so the DMM must be able to see it.
            if self._fixture.capacitance(pin) > 1e-8 and abs(self._meter(pin, 0.01).value) < DEAD:
                terminal = self._terminal(pin, ("dmm",))
                if self._rig.use(terminal.role, Dmm).is_open_circuit():
                    raise BenchError(f"the path from {terminal} to {pin} is open: check its relay and the leads")

    def threshold(
        self,
        pin: str,
        start: Value,
        stop: Value,
        tripped: Callable[[], object],
        resolution: Value,
        *,
        reset: Callable[[], object] | None = None,
        limit: Value = "1 mA",
    ) -> Reading:
        """The voltage on a pin at which `tripped()` turns true, coming from `start`.

        Every trial approaches from `start`, after `reset`, so hysteresis and latches cannot mislead the search. It
        leaves the pin at `start`.
        """
        first, last, step = number(start, "V"), number(stop, "V"), number(resolution, "V")
        if step <= 0:
            raise InputError("a threshold search needs a resolution above zero")

        def put(volts: float) -> None:
            if pin in self._steps:
                self.supply(pin, volts)
            else:
                self.force(pin, volts, limit)
            if volts == first and reset:
                reset()

        def trial(volts: float) -> bool:
            put(volts)
            self._settle()
            return bool(tripped())

        def unfound(volts: float, why: str) -> Reading:
            put(volts)
            self._prove_contact(pin)
            return self._vouched(Reading(volts, "V", problem=f"{pin} {why} {format_quantity(volts, 'V')}", absent=True))

        if trial(first):
            return unfound(first, "has already switched at")
        if not trial(last):
            return unfound(last, "does not switch up to")
        near, far, armed = first, last, False
        while True:
            if not armed and trial(first):
                return unfound(first, "does not switch back at")
            if abs(far - near) <= step:
                break
            middle = (near + far) / 2
            armed = not trial(middle)
            near, far = (middle, far) if armed else (near, middle)
        # A source is less exact than the DMM, so the last setting that did not trip is measured where a route allows.
        put(near)  # not a trial: `tripped` may move the pin, as it must to clock something in
        source = self._rig.use(self._applied[pin].terminal.role, Source)
        edge = self._prove_contact(pin) or source.accuracy(near)
        edge = self._vouched(replace(edge + (far - near) / 2, uncertainty=edge.uncertainty + abs(far - near) / 2))
        put(first)
        return edge
