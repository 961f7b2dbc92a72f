"""An I2C target with a register map: a write sets the pointer and then registers, and a read goes on from there."""

from collections.abc import Mapping
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from hil.sim.clock import Timer
from hil.sim.model import ChipModel
from hil.sim.targets.base import OUTPUT_OHMS, Target
from hil.sim.targets.registers import Register, RegisterMap


class _Least(NamedTuple):
    """The shortest times that the I2C specification allows, in seconds."""

    low: float  # and the free bus between STOP and START
    high: float  # and START's hold and STOP's setup
    start_setup: float
    data_setup: float


_STANDARD = _Least(4.7e-6, 4.0e-6, 4.7e-6, 250e-9)
_FAST = _Least(1.3e-6, 0.6e-6, 0.6e-6, 100e-9)
_MOST_SINK = 0.02  # amps; no pull-up gives this much, so only a driver can


class _State(Enum):
    IDLE = auto()
    ADDRESS = auto()
    WRITE = auto()
    READ = auto()


class I2cTarget(Target):
    def __init__(
        self,
        chip: ChipModel,
        scl: str,
        sda: str,
        address: int,
        registers: Mapping[int, Register],
        *,
        supply: str,
        works_from: float = 1.5,
        pointer_bytes: int = 1,
        fast: bool = True,
        stretch: float = 0.0,
    ) -> None:
        """Without `fast` it needs standard mode's times. It holds SCL for `stretch` seconds after each acknowledge."""
        super().__init__(chip, [scl, sda], supply, works_from)
        if address not in range(128):
            raise ValueError(f"{address!r} is not a 7-bit address")
        self.address, self.stretch = address, stretch
        self.busy = False  # while set, the address is not acknowledged
        self._scl, self._sda, self._pointer_bytes = scl, sda, pointer_bytes
        self._least = _FAST if fast else _STANDARD
        self._map = RegisterMap(registers, chip.random)
        self.values = self._map.values
        self._stretching: Timer | None = None
        self.reset()

    def reset(self) -> None:
        self._map.reset()
        self._state, self._pulling = _State.IDLE, False
        self._clocks = self._byte = self._sending = 0
        self._acknowledged = False
        self._pointer = bytearray()
        self._started = self._stopped = -inf
        if self._stretching:
            self._stretching.cancel()
        self._stretching = None

    def hold_clock(self, seconds: float) -> None:
        """Stretch the clock from now. Call it while SCL is low, as it is in a register's `read` and `written`."""
        if self._stretching:
            self._stretching.cancel()
        self._stretching = self._chip.after(seconds, self._let_go)

    def _let_go(self) -> None:
        self._stretching = None

    def observe(self) -> bool:
        if self._stretching and -self._chip.i(self._scl) > _MOST_SINK:
            self._chip.stress(f"{self._scl} is driven high while the part stretches it; it needs a pull_up")
        return super().observe()

    def update(self) -> None:
        if self._pulling:
            self._chip.drive(self._sda, 0.0, OUTPUT_OHMS)
        if self._stretching:
            self._chip.drive(self._scl, 0.0, OUTPUT_OHMS)

    def edge(self, pin: str, high: bool) -> bool:
        if not self.powered or self._chip.v(self._supply) < self._works_from / 2:  # the bus falls with its supply
            return False
        before = (self._pulling, self._stretching)
        if pin == self._scl and self._state is not _State.IDLE:
            if high:
                self._rise()
            else:
                self._fall()
        elif pin == self._sda and self._chip.level[self._scl]:
            if high:
                self._stop()
            else:
                self._start()
        return (self._pulling, self._stretching) != before  # which is also so after each byte that was taken

    def _start(self) -> None:
        now = self._chip.now
        self._at_least("START setup time", self._chip.since(self._scl), self._least.start_setup)
        self._at_least("bus free time", now - self._stopped, self._least.low)
        self._state, self._clocks, self._byte, self._started = _State.ADDRESS, 0, 0, now
        self._pointer.clear()
        self._map.restart()

    def _stop(self) -> None:
        if self._state is not _State.IDLE:
            self._at_least("STOP setup time", self._chip.since(self._scl), self._least.high)
        self._state, self._stopped = _State.IDLE, self._chip.now

    def _rise(self) -> None:
        chip = self._chip
        self._at_least("SCL low time", chip.since(self._scl), self._least.low)
        self._at_least("data setup time", chip.since(self._sda), self._least.data_setup)
        self._clocks += 1
        if self._clocks <= 8:
            self._byte = self._byte << 1 | (1 if chip.level[self._sda] else 0)
        elif self._state is _State.READ:
            self._acknowledged = not chip.level[self._sda]

    def _fall(self) -> None:
        self._at_least("SCL high time", self._chip.since(self._scl), self._least.high)
        self._at_least("START hold time", self._chip.now - self._started, self._least.high)
        if self._clocks == 9:
            self._next_byte()
        if self._state is _State.READ:
            self._pulling = self._clocks < 8 and not self._sending & 0x80 >> self._clocks
        elif self._clocks == 8:
            self._pulling = self._acknowledged = self._take(self._byte)

    def _take(self, byte: int) -> bool:
        if self._state is _State.ADDRESS:
            return byte >> 1 == self.address and not self.busy
        if len(self._pointer) == self._pointer_bytes:
            return self._map.write(byte)
        self._pointer.append(byte)
        if len(self._pointer) < self._pointer_bytes:
            return True
        return self._map.point(int.from_bytes(self._pointer, "big"))

    def _next_byte(self) -> None:
        if not self._acknowledged:
            self._state = _State.IDLE
        elif self._state is _State.ADDRESS:
            self._state = _State.READ if self._byte & 1 else _State.WRITE
        self._clocks, self._byte, self._pulling = 0, 0, False
        if self._acknowledged and self.stretch:
            self.hold_clock(self.stretch)
        if self._state is _State.READ:
            self._sending = self._map.read()
