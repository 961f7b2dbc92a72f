"""The chip's logic pins, through the FT232H."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from hil.bench.power import Power
from hil.errors import InputError, suggest
from hil.ftdi.adapter import Adapter
from hil.ftdi.buses import CLOCK, DATA, I2c, Parallel, ThreeWire, clock_burst, pulse_train
from hil.spec.fixture import Logic
from hil.spec.reading import Value, number


class Digital(Power):
    _clock_ends: float | None = None

    def _logic(self, pin: str) -> Logic:
        if pin not in self._fixture.logic:
            raise InputError(f"{self._fixture.path}: no line to {pin!r}; {suggest(pin, self._fixture.logic)}")
        return self._fixture.logic[pin]

    def _lines(self, *pins: str) -> tuple[Adapter, list[int]]:
        lines = [self._logic(pin).line for pin in pins]
        if len({line.role for line in lines}) != 1:
            raise InputError(f"{', '.join(pins)} must be on one adapter: two share no timing")
        if inputs := [pin for pin in pins if self._logic(pin).input]:
            raise InputError(f"{inputs[0]} is an output of the chip")
        return self._rig.adapters[lines[0].role], [line.channel for line in lines]

    def _run(self, adapter: Adapter, program: bytes, replies: int = 0, seconds: float = 0.0) -> bytes:
        self._settle()
        self._changed = True
        return adapter.run(program, replies, seconds)

    def drive(self, pin: str, level: int) -> None:
        """Set a logic pin high or low. High releases an open-drain line."""
        self.pattern([{pin: level}])

    def pattern(self, steps: Sequence[Mapping[str, int]], hold: Value = 0.0) -> None:
        """Set pins of one adapter step by step, each step for at least `hold` (20 us at most)."""
        pins = list(dict.fromkeys(pin for step in steps for pin in step))
        adapter, lines = self._lines(*pins)
        if odd := {level for step in steps for level in step.values()} - {0, 1}:
            raise InputError(f"a logic level is 0 or 1, not {odd.pop()!r}")
        bits, seconds = dict(zip(pins, lines, strict=True)), number(hold, "s")
        program = b"".join(adapter.pins({bits[pin]: level for pin, level in step.items()}, seconds) for step in steps)
        self._run(adapter, program, 0, len(program) * 1e-6)

    def level(self, pin: str) -> bool:
        """Read a logic pin."""
        line = self._logic(pin).sense or self._logic(pin).line
        self._settle()
        return bool(self._rig.adapters[line.role].read() >> line.channel & 1)

    def three_wire(self, clock: str, data: str, select: str, bits: int, rate: Value = "1 MHz") -> ThreeWire:
        adapter, (clock_bit, data_bit, select_bit) = self._lines(clock, data, select)
        return ThreeWire(
            adapter, partial(self._run, adapter), clock_bit, data_bit, select_bit, bits, number(rate, "Hz")
        )

    def i2c(self, scl: str, sda: str, rate: Value = "100 kHz") -> I2c:
        adapter, bits = self._lines(scl, sda)
        sense = self._logic(sda).sense
        if bits != [CLOCK, DATA] or not sense or sense.channel != 2 or not self._logic(sda).pull_up:
            raise InputError(
                f"{self._fixture.path}: I2C needs {scl} on AD0, and {sda} on AD1 with a pull-up and sense on AD2"
            )
        return I2c(adapter, partial(self._run, adapter), number(rate, "Hz"))

    def parallel(self, data: Sequence[str], clock: str) -> Parallel:
        """`data` lists the least significant pin first."""
        self._lines(*data, clock)
        return Parallel(self.pattern, data, clock)

    def pulses(self, pin: str, count: int, width: Value, gap: Value, *, lead: Value = 0.0) -> None:
        """Pulse a pin away from its present level, in one USB packet so that no gap can fall inside the train.

        With `lead`, the pin first goes to its other level and stays there that long, in the same packet.
        """
        adapter, bits = self._lines(pin)
        if bits != [DATA] or adapter.outputs & 1:
            raise InputError(
                f"{self._fixture.path}: pulses need {pin} on AD1, and AD0 free because it toggles meanwhile"
            )
        program, seconds = pulse_train(adapter, count, number(width, "s"), number(gap, "s"), number(lead, "s"))
        self._run(adapter, program, 0, seconds)

    @contextmanager
    def clock(self, pin: str, frequency: Value, duration: Value) -> Iterator[None]:
        """Run a 50 % clock on a pin. A reading inside the block that ends after the clock does is invalid."""
        adapter, bits = self._lines(pin)
        if bits != [CLOCK]:
            raise InputError(f"{self._fixture.path}: a clock needs {pin} on AD0")
        hertz, seconds = number(frequency, "Hz"), number(duration, "s")
        clock_burst(adapter, hertz, seconds)  # what the plan asked for must be possible; the slack only as far as it is
        setups = [driver.profile.timing.get("setup", 0.0) for driver in self._rig.drivers.values()]
        slack = self._rig.station.slack + max(setups)  # a slow scope may have to be set up meanwhile
        program, seconds = clock_burst(adapter, hertz, max(seconds, min(seconds + slack, 5e5 / hertz)))
        self._run(adapter, adapter.pins({CLOCK: 0}))
        self._clock_ends = self._clock.now() + seconds
        try:
            adapter.start(program, seconds)
            self.wait("1 ms")  # for the command to cross USB
            yield
        finally:
            self._clock_ends = None
        self._run(adapter, b"")
