"""The chip's logic pins, through the FT232H."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from hil.bench.rig import Rig
from hil.bench.settling import Settling
from hil.errors import InputError, suggest
from hil.ftdi.adapter import Adapter
from hil.ftdi.buses import CLOCK, DATA, I2c, Parallel, ThreeWire, clock_burst, pulse_train
from hil.spec.fixture import Logic, Port

APART = 1.5e-6  # seconds between edges that no chip may take for a clock with its data
USB_DELAY = 0.001  # for a command to reach the adapter
MOST_CYCLES = 5e5  # of a clock that one command gives


class Lines:
    def __init__(self, rig: Rig, settling: Settling) -> None:
        self._rig, self._fixture, self._settling = rig, rig.fixture, settling
        self._clock_ends: float | None = None
        self._burst: tuple[Adapter, bytes, float] | None = None  # of the present `clock` block

    def _logic(self, pin: str) -> Logic:
        if pin not in self._fixture.logic:
            raise InputError(f"{self._fixture.path}: no line to {pin!r}; {suggest(pin, self._fixture.logic)}")
        return self._fixture.logic[pin]

    def _outputs(self, *pins: str) -> tuple[Adapter, list[int]]:
        lines = [self._logic(pin).line for pin in pins]
        if len({line.role for line in lines}) != 1:
            raise InputError(f"{', '.join(pins)} must be on one adapter: two share no timing")
        if inputs := [pin for pin in pins if self._logic(pin).input]:
            raise InputError(f"{inputs[0]} is an output of the chip")
        return self._rig.adapters[lines[0].role], [line.channel for line in lines]

    def _run(self, adapter: Adapter, program: bytes, replies: int = 0, seconds: float = 0.0) -> bytes:
        self._settling.wait()
        self._settling.changed()
        return adapter.run(program, replies, seconds)

    def pattern(self, steps: Sequence[Mapping[str, int]], hold: float = 0.0) -> None:
        pins = list(dict.fromkeys(pin for step in steps for pin in step))
        adapter, lines = self._outputs(*pins)
        if odd := {level for step in steps for level in step.values()} - {0, 1}:
            raise InputError(f"a logic level is 0 or 1, not {odd.pop()!r}")
        bits = dict(zip(pins, lines, strict=True))
        program = b"".join(adapter.pins({bits[pin]: level for pin, level in step.items()}, hold) for step in steps)
        self._run(adapter, program, 0, len(program) * 1e-6)

    def level(self, pin: str) -> bool:
        line = self._logic(pin).sense or self._logic(pin).line
        self._settling.wait()
        return bool(self._rig.adapters[line.role].read() >> line.channel & 1)

    def drives_high(self, pin: str) -> bool:
        """Whether the pin has a line, and that line is set high."""
        if pin not in self._fixture.logic:
            return False
        line = self._fixture.logic[pin].line
        return bool(self._rig.adapters[line.role].levels >> line.channel & 1)

    def three_wire(self, clock: str, data: str, select: str, bits: int, hertz: float) -> ThreeWire:
        adapter, (clock_bit, data_bit, select_bit) = self._outputs(clock, data, select)
        return ThreeWire(adapter, partial(self._run, adapter), clock_bit, data_bit, select_bit, bits, hertz)

    def i2c(self, scl: str, sda: str, hertz: float) -> I2c:
        adapter, bits = self._outputs(scl, sda)
        sense = self._logic(sda).sense
        if bits != [CLOCK, DATA] or not sense or sense.channel != 2 or not self._logic(sda).pull_up:
            raise InputError(
                f"{self._fixture.path}: I2C needs {scl} on AD0, and {sda} on AD1 with a pull-up and sense on AD2"
            )
        return I2c(adapter, partial(self._run, adapter), hertz)

    def parallel(self, data: Sequence[str], clock: str) -> Parallel:
        self._outputs(*data, clock)
        return Parallel(self.pattern, data, clock)

    def pulses(self, pin: str, count: int, width: float, gap: float, lead: float) -> None:
        adapter, bits = self._outputs(pin)
        if bits != [DATA] or adapter.outputs & 1:
            raise InputError(
                f"{self._fixture.path}: pulses need {pin} on AD1, and AD0 free because it toggles meanwhile"
            )
        program, seconds = pulse_train(adapter, count, width, gap, lead)
        self._run(adapter, program, 0, seconds)

    @contextmanager
    def clock(self, pin: str, hertz: float, seconds: float) -> Iterator[None]:
        adapter, bits = self._outputs(pin)
        if bits != [CLOCK]:
            raise InputError(f"{self._fixture.path}: a clock needs {pin} on AD0")
        clock_burst(adapter, hertz, seconds)  # what the plan asked for must be possible; the slack only as far as it is
        setups = [instrument.profile.timing.get("setup", 0.0) for instrument in self._rig.instruments.values()]
        slack = self._rig.station.slack + max(setups)  # a slow scope may have to be set up meanwhile
        program, seconds = clock_burst(adapter, hertz, max(seconds, min(seconds + slack, MOST_CYCLES / hertz)))
        self._run(adapter, adapter.pins({CLOCK: 0}))
        try:
            self._start_clock(adapter, program, seconds)
            yield
        finally:
            self._clock_ends = self._burst = None
        self._run(adapter, b"")

    def _start_clock(self, adapter: Adapter, program: bytes, seconds: float) -> None:
        self._clock_ends, self._burst = self._rig.clock.now() + seconds, (adapter, program, seconds)
        adapter.start(program, seconds)
        self._settling.wait_longer(USB_DELAY)

    def restart_clock(self) -> None:
        """A move by hand outlasts the clock of a `clock` block."""
        if self._burst:
            adapter, program, seconds = self._burst
            adapter.run(b"")  # which waits for what is left of it
            self._start_clock(adapter, program, seconds)

    def clock_ran_out(self) -> bool:
        """Whether a `clock` block has outlasted its clock."""
        return self._clock_ends is not None and self._rig.clock.now() > self._clock_ends

    def operate(self, line: Port, on: bool) -> None:
        """Work an analog switch."""
        adapter = self._rig.adapters[line.role]
        adapter.run(adapter.pins({line.channel: on}))

    def idle(self) -> None:
        for role in self._rig.adapters:
            self._set_apart(role, {bit: one.pull_up is not None or bool(one.idle) for bit, one in self._driven(role)})

    def unpower(self, role: str) -> None:
        """To where this adapter's lines cannot feed an unpowered chip."""
        levels = {bit: logic.pull_up is not None for bit, logic in self._driven(role)}
        levels |= {switch.by.channel: False for switch in self._fixture.switches.values() if switch.by.role == role}
        if self._wrong(role, levels) or self._rig.adapters[role].unsent():
            self._set_apart(role, levels)

    def _driven(self, role: str) -> list[tuple[int, Logic]]:
        return [
            (one.line.channel, one) for one in self._fixture.logic.values() if one.line.role == role and not one.input
        ]

    def _wrong(self, role: str, levels: Mapping[int, bool]) -> list[int]:
        now = self._rig.adapters[role].levels
        return [bit for bit, level in levels.items() if bool(now >> bit & 1) != level]

    def _set_apart(self, role: str, levels: Mapping[int, bool]) -> None:
        adapter = self._rig.adapters[role]
        unsent, wrong = adapter.unsent(), self._wrong(role, levels)
        adapter.run(unsent + b"".join(adapter.pins({bit: levels[bit]}, APART) for bit in wrong))
        self._settling.changed()
