"""Buses on an FT232H. Each stays legal however long a set-pins command takes, and across gaps in USB."""

from collections.abc import Callable, Mapping, Sequence
from math import ceil, gcd

from hil.errors import InputError
from hil.ftdi.adapter import PACKET, Adapter

CLOCK, DATA = 0, 1  # AD0 and AD1, the pins of the hardware shifter
Runner = Callable[..., bytes]  # Adapter.run, as the bench wraps it


def shifted(value: int, bits: int) -> bytes:
    """Commands that shift `bits` out on AD1, most significant first."""
    whole, rest = divmod(bits, 8)
    program = b"\x11" + (whole - 1).to_bytes(2, "little") + (value >> rest).to_bytes(whole, "big") if whole else b""
    return program + (bytes((0x13, rest - 1, value << 8 - rest & 0xFF)) if rest else b"")


def _fits(word: int, bits: int) -> None:
    if not 0 <= word < 1 << bits:
        raise InputError(f"{word} does not fit in {bits} bits")


class ThreeWire:
    """Frames of any length: select low, most significant bit first, data valid on the clock's rising edge."""

    def __init__(
        self, adapter: Adapter, run: Runner, clock: int, data: int, select: int, bits: int, hertz: float
    ) -> None:
        self._adapter, self._run, self._bits = adapter, run, bits
        self._clock, self._data, self._select = clock, data, select
        self._rate, actual = adapter.rate(hertz)
        self._half = 0.5 / actual

    def write(self, word: int, bits: int | None = None) -> None:
        bits = self._bits if bits is None else bits
        _fits(word, bits)
        pins, half = self._adapter.pins, self._half
        guard = min(half, 5e-6)
        program = pins({self._clock: 0}, guard) + pins({self._select: 0}, guard)
        if (self._clock, self._data) == (CLOCK, DATA):
            program += self._rate + shifted(word, bits) + pins({DATA: word & 1}, guard)
        else:  # on other pins each edge is a command of its own, and the rate is only a ceiling
            for index in reversed(range(bits)):
                program += pins({self._data: word >> index & 1}, half) + pins({self._clock: 1}, half)
                program += pins({self._clock: 0})
            program += pins({}, guard)
        self._run(program + pins({self._select: 1}, guard), 0, 26 * bits * half)


class I2c:
    """A master on AD0 (SCL) and AD1 tied to AD2 (SDA). It tells which byte was refused, and it never retries."""

    def __init__(self, adapter: Adapter, run: Runner, hertz: float) -> None:
        if hertz > 500e3:
            raise InputError("I2C above 500 kHz would leave the clock low for less than 1.3 us")
        self._pins, self._run = adapter.pins, run
        self._rate, self.hertz = adapter.rate(hertz, phases=3)  # low for two thirds, with data held past the edge
        self._short, self._long = (4.7e-6, 4.7e-6) if hertz <= 100e3 else (0.6e-6, 1.3e-6)

    def _byte(self, byte: int) -> bytes:
        return shifted(byte, 8) + self._pins({DATA: 1}) + b"\x22\x00"

    def _address(self, address: int, read: bool) -> bool:
        _fits(address, 7)
        start = self._pins({CLOCK: 1, DATA: 1}, self._long) + b"\x81"
        start += self._pins({DATA: 0}, self._short) + self._pins({CLOCK: 0}, self._short)
        idle, answer = self._run(self._rate + start + self._byte(address << 1 | read), 2, 12 / self.hertz)
        return idle & 0b101 == 0b101 and not answer & 1  # a line stuck low is no acknowledge

    def _stop(self) -> bytes:
        pins = self._pins
        return pins({DATA: 0}, self._long) + pins({CLOCK: 1}, self._short) + pins({DATA: 1}, self._long)

    def write(self, address: int, data: Sequence[int] = ()) -> int:
        """How many bytes were acknowledged, the address included. With no data it is a probe."""
        for byte in data:
            _fits(byte, 8)
        taken, stopped = int(self._address(address, False)), False
        for index, byte in enumerate(data, 1):
            if taken == index:
                stopped = index == len(data)
                answer = self._run(self._byte(byte) + (self._stop() if stopped else b""), 1, 12 / self.hertz)
                taken += not answer[0] & 1
        if not stopped:
            self._run(self._stop())
        return taken

    def read(self, address: int, count: int = 1) -> bytes | None:
        """None if the address is not acknowledged."""
        if count < 1:
            raise InputError("read at least one byte: a bare read address can leave SDA stuck low")
        if not self._address(address, True):
            self._run(self._stop())
            return None
        program = b"".join(
            self._pins({DATA: 1}) + b"\x20\x00\x00" + shifted(index == count - 1, 1) for index in range(count)
        )
        return self._run(program + self._stop(), count, 12 * count / self.hertz)


class Parallel:
    """Words on several pins, one on each edge of a clock. The clock moves in a command of its own, after the data."""

    def __init__(self, pattern: Callable[[list[dict[str, int]]], None], data: Sequence[str], clock: str) -> None:
        self._pattern, self._data, self._clock = pattern, data, clock

    def write(self, words: Sequence[int], flags: Mapping[int, Mapping[str, int]] | None = None) -> None:
        """From a low clock, so even words go on rising edges. `flags[n]` sets other pins together with word n."""
        steps = [{self._clock: 0}]
        for index, word in enumerate(words):
            _fits(word, len(self._data))
            bits = {pin: word >> bit & 1 for bit, pin in enumerate(self._data)}
            steps += [bits | dict((flags or {}).get(index, {})), {self._clock: 1 - index % 2}]
        self._pattern(steps)


def pulse_train(adapter: Adapter, count: int, width: float, gap: float, lead: float = 0.0) -> tuple[bytes, float]:
    """Pulses away from AD1's present level, as one packet.

    A time is never short. It is up to 0.2 us long for every 8 slots, a slot being the common divisor of the two times.
    """
    slot = gcd(round(width * 1e9), round(gap * 1e9))
    if count < 1 or min(width, gap) <= 0 or not slot:
        raise InputError("a pulse train needs a count, a width and a gap above zero")
    wide, apart = round(width * 1e9) // slot, round(gap * 1e9) // slot
    ahead = max(ceil(round(lead * 1e9) / slot), 0)
    bits, idle = ahead + count * (wide + apart), (adapter.levels >> DATA & 1) ^ bool(ahead)
    if ceil(bits / 8) + 16 > PACKET:
        raise InputError("these pulses do not fit in one USB packet, so their timing cannot be guaranteed")
    adapter.pins({DATA: idle})  # only to remember where the train leaves the pin
    stream = int(f"{idle}" * ahead + (f"{1 - idle}" * wide + f"{idle}" * apart) * count, 2)
    return adapter.rate(1e9 / slot)[0] + shifted(stream, bits), bits * slot * 1e-9


def clock_burst(adapter: Adapter, hertz: float, seconds: float) -> tuple[bytes, float]:
    """A 50 % clock on AD0 for at least `seconds`. The adapter does nothing else until it ends."""
    rate, actual = adapter.rate(hertz)
    eights = ceil(seconds * actual / 8)
    if abs(actual / hertz - 1) > 0.01 or not 1 <= eights <= 0x10000:
        raise InputError(f"an FT232H cannot guarantee {hertz:g} Hz for {seconds:g} s; use a generator")
    return rate + b"\x8f" + (eights - 1).to_bytes(2, "little"), eights * 8 / actual
