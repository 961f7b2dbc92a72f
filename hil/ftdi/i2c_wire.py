"""I2C bit by bit, on AD0 (SCL) and AD1 tied to AD2 (SDA). Both lines are read back on every clock.

The shifter cannot see a target that holds SCL low, so it never gets more than one bit.
"""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from hil.errors import BenchError
from hil.ftdi.adapter import Adapter
from hil.ftdi.program import CLOCK, DATA, DATA_IN, LONGEST_TIMER, Program, Runner

DATA_HOLD = 0.3e-6  # after SCL falls; it covers the slowest fall that I2C allows


class Timing(NamedTuple):
    """Least times, in seconds."""

    rise: float  # from letting SCL go to reading it
    high: float  # from then on; also START's hold and STOP's setup
    low: float  # also START's setup, and the free bus before it

    @classmethod
    def at(cls, hertz: float) -> "Timing":
        """Standard mode's 4.0 and 4.7 us at 100 kHz, in proportion at other rates, and never below fast mode's."""
        rise, low = max(0.13 / hertz, 0.6e-6), max(0.47 / hertz, 1.3e-6)
        return cls(rise, max(1 / hertz - rise - low, 0.6e-6), low)


class Bus(NamedTuple):
    adapter: Adapter
    run: Runner
    scl: str  # the pins' names
    sda: str
    timing: Timing
    stretch: float  # seconds
    scl_floats: bool  # SCL stays high when the adapter lets it go


class Stuck(BenchError):
    """A line does not follow the adapter."""


class _Sda(Enum):
    """What a sample must show."""

    LOW = auto()
    HIGH = auto()
    ANY = auto()  # the target's bit


class Wire:
    """One transfer. Its steps are gathered until `run`, unless each clock must be waited for."""

    def __init__(self, bus: Bus) -> None:
        self._bus, self._timing = bus, bus.timing
        self._program = Program(bus.adapter)
        self._expected: list[_Sda] = []
        self._received: list[int] = []
        self._clocked = False

    def look(self) -> bool:
        """Let both lines go, and say whether SDA is high."""
        self._program.set({CLOCK: 1, DATA: 1})
        self._stay_high(self._timing.low)
        self._sample(_Sda.ANY)
        return bool(self.run()[0])

    def start(self) -> None:
        """The bus is seen to be free first, since a target that misses a START takes the address for data."""
        if not self.look():
            raise Stuck(f"{self._bus.sda} is held low before a START")
        self._stay_high(0.0, {DATA: 0})

    def restart(self) -> None:
        self.send([1])
        self._stay_high(self._timing.low)
        self.run()
        self._stay_high(0.0, {DATA: 0})

    def send(self, bits: list[int]) -> None:
        for bit in bits:
            self._clock(bit, _Sda.HIGH if bit else _Sda.LOW)

    def receive(self, count: int) -> None:
        for _ in range(count):
            self._clock(1, _Sda.ANY)

    def stop(self) -> None:
        self.send([0])
        self._let_go()
        self._sample(_Sda.HIGH)  # or an SDA that stuck during the last bits would pass for zeros and an acknowledge

    def leave(self) -> None:
        """Let SDA go with no further clock."""
        self._let_go()
        self._bus.run(self._program)

    def run(self) -> list[int]:
        """Returns the bits that were received since the last call."""
        self._flush()
        received, self._received = self._received, []
        return received

    def _let_go(self) -> None:
        self._stay_high(self._timing.high)
        self._stay_high(self._timing.low, {DATA: 1})

    def _stay_high(self, seconds: float, levels: Mapping[int, int] | None = None) -> None:
        self._program.set(levels or {}, floating=1 << CLOCK if self._bus.scl_floats else 0)
        self._program.wait(seconds)

    def _clock(self, level: int, expected: _Sda) -> None:
        """From a high SCL that has just been read, through one low time, to the next reading."""
        program, timing = self._program, self._timing
        self._clocked = True
        # The shifter times both halves of a clock exactly, but it cannot move SDA within one.
        if level == program.level(DATA) and 2 * timing.low <= LONGEST_TIMER:
            program.set({CLOCK: 1})
            program.rate(0.5 / timing.low)
            program.shift([level])
        else:
            self._stay_high(timing.high)
            program.set({CLOCK: 0}, DATA_HOLD)
            program.set({DATA: level})
            program.wait(timing.low - DATA_HOLD)
            program.set({CLOCK: 1})
        self._stay_high(timing.rise)
        self._sample(expected)

    def _sample(self, expected: _Sda) -> None:
        self._program.sample(CLOCK, DATA_IN)
        self._expected.append(expected)
        if self._bus.stretch:
            self._flush()

    def _flush(self) -> None:
        if not self._expected:
            return
        program, expectations = self._program, self._expected
        try:
            bits = self._bus.run(program)
        finally:
            self._program, self._expected = Program(self._bus.adapter), []
        for expected, scl, sda in zip(expectations, bits[::2], bits[1::2], strict=True):
            self._judge(expected, sda if scl else self._wait_for_clock())

    def _judge(self, expected: _Sda, sda: int) -> None:
        if expected is _Sda.ANY:
            self._received.append(sda)
        elif expected is _Sda.HIGH and not sda:
            raise Stuck(f"{self._bus.sda} is held low during a transfer")
        elif expected is _Sda.LOW and sda:
            raise Stuck(f"{self._bus.sda} reads high while the adapter pulls it low; is AD1 tied to AD2?")

    def _wait_for_clock(self) -> int:
        """Returns SDA as it is once SCL has risen."""
        bus, clock = self._bus, self._bus.adapter.clock
        if not bus.stretch:
            raise self._held("give bench.i2c a stretch time if the target stretches the clock, or else a lower rate")
        deadline = clock.now() + bus.stretch
        while True:
            late = clock.now() > deadline  # before reading, or a stall of the host would count against the target
            program = Program(bus.adapter)
            program.sample(CLOCK, DATA_IN)
            scl, sda = bus.run(program)
            if scl:
                return sda
            if late:
                raise self._held(f"it did not rise within the stretch time of {bus.stretch * 1e3:g} ms")

    def _held(self, cause: str) -> BenchError:
        if not self._clocked:
            return Stuck(f"{self._bus.scl} is held low before a START")
        return BenchError(f"{self._bus.scl} is held low during a transfer, whose bytes cannot be trusted: {cause}")
