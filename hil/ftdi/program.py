"""A run of MPSSE commands of any length. The adapter knows nothing of it until it runs, so it can be refused midway."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil
from operator import index

from hil.errors import InputError
from hil.ftdi.adapter import LONGEST_HOLD, PACKET, SHORTEST_SET, Adapter, set_command, set_commands, with_levels

CLOCK, DATA, DATA_IN = 0, 1, 2  # AD0 to AD2, the pins of the hardware shifter

MOST_REPLIES = 1000  # unread at one time. The engine stops at 1,024, and an abort adds a few
LONGEST_TRIP = 0.25  # seconds of work sent at one time: far below pyftdi's write timeout, and an abort's wait
LONGEST_TIMER = 0.01  # seconds; the slowest clock's period is 10.9 ms
BYTE_TIME = 1e-6  # more than the engine and USB take for one byte of a program
_ROOM = PACKET - 2  # in a packet, beside the two bytes that end a round trip
_LONGEST_RUN = 256  # bytes in one shifting command

# The bits of a shifting command. AN_108, section 3.2.
_OUT_ON_FALLING, _COUNTS_BITS, _IN_ON_FALLING, _WRITES, _READS = 0x01, 0x02, 0x04, 0x10, 0x20


def bits_of(word: int, count: int) -> list[int]:
    """Most significant first."""
    try:
        word = index(word)
    except TypeError:
        raise InputError(f"{word!r} is not a whole number, so it cannot be sent") from None
    if not 0 <= word < 1 << count:
        raise InputError(f"{word} does not fit in {count} bits")
    return [word >> place & 1 for place in reversed(range(count))]


def word_of(bits: Sequence[int]) -> int:
    word = 0
    for bit in bits:
        word = word << 1 | bit
    return word


def shifted(bits: Sequence[int], code: int = _WRITES | _OUT_ON_FALLING) -> bytes:
    """Commands that shift bits out on AD1: one for the whole bytes, and one for the rest."""
    whole, rest = divmod(len(bits), 8)
    commands = b""
    if whole:
        commands += bytes([code]) + (whole - 1).to_bytes(2, "little")
        commands += bytes(word_of(bits[start : start + 8]) for start in range(0, 8 * whole, 8))
    if rest:
        commands += bytes([code | _COUNTS_BITS, rest - 1, word_of(bits[-rest:]) << 8 - rest])
    return commands


@dataclass
class _Trip:
    """What is sent before its replies are read. No command lies across two packets, so an abort cuts none."""

    levels: int  # at its end
    packets: list[bytearray] = field(default_factory=lambda: [bytearray()])
    replies: list[Sequence[int]] = field(default_factory=list)  # for each byte, the places of the bits wanted
    seconds: float = 0.0
    pause: float = 0.0  # that the host waits afterwards


class Program:
    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter
        self._levels, self._driven = adapter.levels, adapter.driven
        self._rate, self._hertz = b"", 0.0
        self._trips = [_Trip(self._levels)]

    def level(self, pin: int) -> int:
        """As set so far."""
        return self._levels >> pin & 1

    def set(self, levels: Mapping[int, int], hold: float = 0.0, floating: int = 0) -> None:
        """Set pins for at least `hold` seconds. Those in the mask `floating` are let go until the next `set`."""
        self._levels, self._driven = with_levels(self._levels, levels), self._adapter.driven & ~floating
        commands, repeats = set_commands(self._levels, self._driven, levels, hold)
        self._add(commands)
        self._repeat(commands[-3:], repeats)

    def wait(self, seconds: float) -> None:
        """At least this long, with no pin moving."""
        if seconds <= 0:
            return
        if not self._driven >> CLOCK & 1 and seconds <= LONGEST_TIMER:  # the clock can run unseen, and is exact
            self.rate(1 / max(seconds, SHORTEST_SET))
            self._add(b"\x8e\x00", seconds=seconds)
        elif seconds <= LONGEST_HOLD:
            self._repeat(set_command(self._levels, self._driven, 0), ceil(seconds / SHORTEST_SET - 1e-6))
        else:
            self._trips[-1].pause = seconds
            self._trips.append(_Trip(self._levels))

    def sample(self, *pins: int) -> None:
        """Read pins of one half, AD or AC, at one instant."""
        self._add(b"\x81" if pins[0] < 8 else b"\x83", [[pin % 8 for pin in pins]])

    def rate(self, hertz: float) -> None:
        commands, self._hertz = self._adapter.rate(hertz)
        if commands != self._rate:
            self._rate = commands
            self._add(commands)

    def shift(self, bits: Sequence[int], read: bool = False) -> None:
        """A pulse of AD0 away from its present level for each bit, after half a period with the bit on AD1.

        AD2 is read as the pulse starts. These are SPI's modes 0 and 2, the only ones that the shifter has.
        """
        if self.level(CLOCK):
            code = _WRITES | _READS | _IN_ON_FALLING if read else _WRITES
        else:
            code = _WRITES | _READS | _OUT_ON_FALLING if read else _WRITES | _OUT_ON_FALLING
        most = 8 * min(ceil(self._hertz * LONGEST_TRIP / 8), _LONGEST_RUN)
        for start in range(0, len(bits), most):
            run = bits[start : start + most]
            sizes = [min(len(run) - first, 8) for first in range(0, len(run), 8)] if read else []
            self._levels = with_levels(self._levels, {DATA: run[-1]})
            self._add(shifted(run, code), [range(size - 1, -1, -1) for size in sizes], len(run) / self._hertz)

    def _repeat(self, command: bytes, times: int) -> None:
        while times > 0:
            fitting = (_ROOM - len(self._trips[-1].packets[-1])) // len(command)
            now = min(times, fitting or 1)
            self._add(command * now)
            times -= now

    def _add(self, commands: bytes, replies: Sequence[Sequence[int]] = (), seconds: float = 0.0) -> None:
        trip = self._trips[-1]
        if len(trip.replies) + len(replies) > MOST_REPLIES or trip.seconds >= LONGEST_TRIP:
            self._trips.append(trip := _Trip(self._levels))
        if len(trip.packets[-1]) + len(commands) > _ROOM:
            trip.packets.append(bytearray())
        trip.packets[-1] += commands
        trip.replies += replies
        trip.seconds += seconds + len(commands) * BYTE_TIME
        trip.levels = self._levels

    def run(self) -> list[int]:
        """Returns every bit that was sampled or shifted in."""
        adapter, bits = self._adapter, list[int]()
        for trip in self._trips:
            adapter.levels = trip.levels
            data = adapter.run_packets([bytes(packet) for packet in trip.packets], len(trip.replies), trip.seconds)
            bits += [byte >> place & 1 for byte, places in zip(data, trip.replies, strict=True) for place in places]
            if trip.pause:
                adapter.clock.sleep(trip.pause)
        return bits


Runner = Callable[[Program], list[int]]  # Program.run, as the bench wraps it
