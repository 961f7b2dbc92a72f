"""An I2C controller on an FT232H. It tells which byte was refused, and it never retries."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Literal, NamedTuple

from hil.errors import BenchError, InputError, NotAcknowledged
from hil.ftdi.adapter import Adapter
from hil.ftdi.i2c_wire import Bus, Stuck, Timing, Wire
from hil.ftdi.program import Runner, bits_of, word_of

FASTEST = 500e3
ADDRESSES = range(0x08, 0x78)  # I2C reserves the others
RECOVERY_CLOCKS = 9  # a target has at most a byte and an acknowledge to finish
_WRITE, _READ = 0, 1
_ACK, _NACK = 0, 1

Order = Literal["big", "little"]


class _Outcome(NamedTuple):
    taken: int  # bytes of the write that were acknowledged, the address included
    data: bytes | None  # None if anything was refused


class I2c:
    """`hertz` is a ceiling: reading the lines back takes time in every bit."""

    def __init__(
        self, adapter: Adapter, run: Runner, scl: str, sda: str, hertz: float, stretch: float, scl_floats: bool
    ) -> None:
        if hertz > FASTEST:
            raise InputError("I2C above 500 kHz would leave the clock low for less than 1.3 us")
        if stretch < 0:
            raise InputError(f"the stretch time cannot be negative: {stretch:g} s")
        self.hertz = adapter.rate(hertz, phases=3)[1]
        self._bus = Bus(adapter, run, scl, sda, Timing.at(self.hertz), stretch, scl_floats)

    def exchange(self, address: int, data: Iterable[int] = (), count: int = 0) -> bytes:
        """Write `data`, and then read `count` bytes after a repeated START. Either may be left out."""
        if not isinstance(count, int) or count < 0:
            raise InputError(f"the count of bytes to read is a whole number from 0 up, not {count!r}")
        sent = _bytes(data)
        outcome = self._transfer(address, None if count and not sent else sent, count)
        if outcome.data is not None:
            return outcome.data
        if outcome.taken == 0:
            refused = "its address"
        elif outcome.taken <= len(sent):
            refused = f"data byte {outcome.taken} of {len(sent)} ({sent[outcome.taken - 1]:#04x})"
        else:
            refused = "its address after the repeated START"
        raise NotAcknowledged(f"the I2C target at {address:#04x} did not acknowledge {refused}")

    def write(self, address: int, data: Iterable[int] = ()) -> int:
        """How many bytes were acknowledged, the address included: none on a stuck bus. With no data it is a probe."""
        try:
            return self._transfer(address, _bytes(data), 0).taken
        except Stuck:
            return 0

    def read(self, address: int, count: int = 1) -> bytes | None:
        """None if the address is not acknowledged, or the bus is stuck."""
        if count < 1:
            raise InputError("read at least one byte: a bare read address can leave SDA stuck low")
        try:
            return self._transfer(address, None, count).data
        except Stuck:
            return None

    def read_register(
        self,
        address: int,
        register: int,
        size: int = 1,
        *,
        order: Order = "big",
        signed: bool = False,
        pointer_bytes: int = 1,
    ) -> int:
        """A register of `size` bytes, as a number."""
        _vet(size, order)
        data = self.exchange(address, _packed(register, pointer_bytes), size)
        return int.from_bytes(data, order, signed=signed)

    def write_register(
        self,
        address: int,
        register: int,
        value: int,
        size: int = 1,
        *,
        order: Order = "big",
        signed: bool = False,
        pointer_bytes: int = 1,
    ) -> None:
        self.exchange(address, _packed(register, pointer_bytes) + _packed(value, size, order, signed))

    def scan(self, addresses: Iterable[int] = ADDRESSES) -> list[int]:
        """Those that acknowledge a write of no data."""
        return [address for address in addresses if self._transfer(address, b"", 0).taken]

    def recover(self) -> int:
        """Clock until a target lets SDA go, and end its transfer. Returns how many clocks that took."""
        with self._wire() as wire:
            clocks, free = 0, wire.look()
            while not free:
                if clocks == RECOVERY_CLOCKS:
                    raise Stuck(f"{self._bus.sda} is still held low after {clocks} clocks")
                wire.receive(1)
                clocks, free = clocks + 1, bool(wire.run()[0])
            wire.start()  # a STOP alone needs one more clock, on which the target may take SDA again
            wire.leave()
        return clocks

    @contextmanager
    def _wire(self) -> Iterator[Wire]:
        try:
            yield Wire(self._bus)
        except BenchError:
            with suppress(BenchError):
                Wire(self._bus).leave()
            raise

    def _transfer(self, address: int, sent: bytes | None, count: int) -> _Outcome:
        """Nothing follows a byte until it is seen to be acknowledged. With `sent` None there is no write."""
        target, taken = bits_of(address, 7), 0
        with self._wire() as wire:
            wire.start()
            if sent is not None:
                frames = [[*target, _WRITE], *(bits_of(byte, 8) for byte in sent)]
                for bits in frames:
                    if not _offer(wire, bits, last=not count and taken == len(sent)):
                        return _Outcome(taken, None)
                    taken += 1
                if not count:
                    return _Outcome(taken, b"")
                wire.restart()
            if not _offer(wire, [*target, _READ], last=False):
                return _Outcome(taken, None)
            return _Outcome(taken, _fetch(wire, count))


def _offer(wire: Wire, bits: list[int], last: bool) -> bool:
    """Send a byte, and say whether it was acknowledged. STOP follows if it was not, or is the last."""
    wire.send(bits)
    wire.receive(1)
    if last:
        wire.stop()
    acknowledged = wire.run() == [_ACK]
    if not (acknowledged or last):
        wire.stop()
        wire.run()
    return acknowledged


def _fetch(wire: Wire, count: int) -> bytes:
    for left in reversed(range(count)):
        wire.receive(8)
        wire.send([_ACK if left else _NACK])
    wire.stop()
    bits = wire.run()
    return bytes(word_of(bits[start : start + 8]) for start in range(0, len(bits), 8))


def _bytes(data: Iterable[int]) -> bytes:
    if not isinstance(data, Iterable) or isinstance(data, str):
        raise InputError(f"I2C data is bytes or a list of bytes, not {data!r}")
    return bytes(word_of(bits_of(byte, 8)) for byte in data)


def _vet(size: int, order: Order) -> None:
    if not isinstance(size, int) or size < 1:
        raise InputError(f"a register and its pointer have a whole number of bytes from 1 up, not {size!r}")
    if order not in ("big", "little"):
        raise InputError(f'the order of bytes is "big" or "little", not {order!r}')


def _packed(value: int, size: int, order: Order = "big", signed: bool = False) -> bytes:
    _vet(size, order)
    if not signed:
        return word_of(bits_of(value, 8 * size)).to_bytes(size, order)
    half = 1 << 8 * size - 1
    if not -half <= value < half:
        raise InputError(f"{value} does not fit in {8 * size} bits with a sign")
    return _packed(value % (2 * half), size, order)
