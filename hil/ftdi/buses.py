"""Ports that only write, pulses and a clock. Each stays legal however long a set-pins command or USB takes."""

from collections.abc import Callable, Mapping, Sequence
from math import ceil, gcd

from hil.errors import InputError
from hil.ftdi.adapter import PACKET, Adapter
from hil.ftdi.program import CLOCK, DATA, Program, Runner, bits_of, shifted


class ThreeWire:
    """Frames of any length: select low, most significant bit first, data valid on the clock's rising edge."""

    def __init__(
        self, adapter: Adapter, run: Runner, clock: int, data: int, select: int, bits: int, hertz: float
    ) -> None:
        self._adapter, self._run, self._bits = adapter, run, bits
        self._clock, self._data, self._select = clock, data, select
        self._hertz, self._half = hertz, 0.5 / adapter.rate(hertz)[1]

    def write(self, word: int, bits: int | None = None) -> None:
        levels = bits_of(word, self._bits if bits is None else bits)
        program, half = Program(self._adapter), self._half
        guard = min(half, 5e-6)
        program.set({self._clock: 0}, guard)
        program.set({self._select: 0}, guard)
        if (self._clock, self._data) == (CLOCK, DATA):
            program.rate(self._hertz)
            program.shift(levels)
        else:  # on other pins each edge is a command of its own, and the rate is only a ceiling
            for level in levels:
                program.set({self._data: level}, half)
                program.set({self._clock: 1}, half)
                program.set({self._clock: 0})
        program.set({}, guard)
        program.set({self._select: 1}, guard)
        self._run(program)


class Parallel:
    """Words on several pins, one on each edge of a clock. The clock moves in a command of its own, after the data."""

    def __init__(self, pattern: Callable[[list[dict[str, int]]], None], data: Sequence[str], clock: str) -> None:
        self._pattern, self._data, self._clock = pattern, data, clock

    def write(self, words: Sequence[int], flags: Mapping[int, Mapping[str, int]] | None = None) -> None:
        """From a low clock, so even words go on rising edges. `flags[n]` sets other pins together with word n."""
        steps = [{self._clock: 0}]
        for index, word in enumerate(words):
            bits = dict(zip(self._data, reversed(bits_of(word, len(self._data))), strict=True))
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
    bits, present = ahead + count * (wide + apart), adapter.levels >> DATA & 1
    if ceil(bits / 8) + 16 > PACKET:
        raise InputError("these pulses do not fit in one USB packet, so their timing cannot be guaranteed")
    rate, idle = adapter.rate(1e9 / slot)[0], 1 - present if ahead else present
    stream = shifted([idle] * ahead + ([1 - idle] * wide + [idle] * apart) * count)
    adapter.pins({DATA: idle})  # only to remember where the train leaves the pin, now that nothing can refuse it
    return rate + stream, bits * slot * 1e-9


def clock_burst(adapter: Adapter, hertz: float, seconds: float) -> tuple[bytes, float]:
    """A 50 % clock on AD0 for at least `seconds`. The adapter does nothing else until it ends."""
    rate, actual = adapter.rate(hertz)
    eights = ceil(seconds * actual / 8)
    if abs(actual / hertz - 1) > 0.01 or not 1 <= eights <= 0x10000:
        raise InputError(f"an FT232H cannot guarantee {hertz:g} Hz for {seconds:g} s; use a generator")
    return rate + b"\x8f" + (eights - 1).to_bytes(2, "little"), eights * 8 / actual
