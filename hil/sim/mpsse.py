"""The FT232H's command engine: MPSSE bytes in, pin changes out, each at its own time."""

import re
from collections import deque
from collections.abc import Generator
from enum import Enum, auto
from random import Random
from typing import NamedTuple, Protocol

from hil.sim.clock import VirtualClock

PACKET = 512
FIFO = 1024  # bytes of replies; the engine stands still while it is full
BYTE_GAP = 167e-9
_CLOCK, _OUT, _IN = 0b001, 0b010, 0b100  # the shifter's pins: AD0, AD1 and AD2
_HALVES = {0x80: 0, 0x81: 0, 0x82: 8, 0x83: 8}  # the first pin of the eight that a command sets or reads
_MOST_EDGES = 16  # clocks; a longer run becomes one periodic signal
_UART_DRIVEN = 0b10101  # AD0, AD2 and AD4 idle high outside MPSSE mode
_SET_RUN = re.compile(rb"([\x80\x82]..)\1*", re.DOTALL)


class Pins(Protocol):
    def set(self, driven: int, high: int) -> None: ...
    def get(self) -> int: ...
    def clock(self, period: float | None, duty: float) -> None: ...
    def finish(self) -> None: ...


class _Wants(Enum):
    BYTE = auto()
    ROOM = auto()  # for a reply


class _Shift(NamedTuple):
    """The bits of a shifting command, from the lowest. AN_108, section 3.2."""

    out_on_falling: bool
    counts_bits: bool
    in_on_falling: bool
    lsb_first: bool
    writes: bool
    reads: bool


_SHIFTS = {code: _Shift(*(bool(code >> bit & 1) for bit in range(6))) for code in range(0x10, 0x40)}
_Parser = Generator[_Wants, int, None]


class Engine:
    def __init__(self, clock: VirtualClock, pins: Pins, random: Random, set_time: float) -> None:
        self.clock, self.pins, self.random = clock, pins, random
        self.set_time = set_time  # how long a set-pins command takes: undocumented, between 50 and 650 ns
        self.has_open_drain = True  # only the FT232H knows command 0x9E
        self.replies = bytearray()
        self.flushed = False
        self.packets: deque[bytes] = deque()
        self.busy = self._between_commands = False
        self._resume: float | None = None
        self._timer = clock.at(0.0, lambda: None)
        self.set_mode(False)

    def set_mode(self, mpsse: bool) -> None:
        """Every change of mode passes through UART mode."""
        self.mpsse = mpsse
        self.drop()
        self._level = self._outputs = self._open_drain = self._divisor = 0
        self._slow, self._three_phase = True, False
        self.pins.set(_UART_DRIVEN, _UART_DRIVEN)
        if mpsse:
            self._apply()
        self.pins.finish()

    def drop(self) -> None:
        self.packets.clear()
        self._timer.cancel()
        self.pins.clock(None, 0.5)
        self.busy, self._resume = False, None
        self._parser = self._commands()
        self._wants = next(self._parser)

    def receive(self, data: bytes) -> None:
        if self.mpsse:
            self.packets.extend(data[start : start + PACKET] for start in range(0, len(data), PACKET))
            if not self.busy:
                self._schedule()

    def take(self, count: int) -> bytes:
        """Hand replies to the host, which makes room for more."""
        data = bytes(self.replies[:count])
        del self.replies[:count]
        if not self.replies:
            self.flushed = False
        if self._wants is _Wants.ROOM and not self._timer.pending:
            self._timer = self.clock.at(self.clock.time, self._run)
        return data

    def _schedule(self) -> None:
        self.busy = bool(self.packets)
        if self.busy:  # the host decides when the next packet comes
            self._timer = self.clock.at(self.clock.time + self.random.uniform(120e-6, 500e-6), self._run)

    def _run(self) -> None:
        if self._resume is not None:
            self._resume = None
            self.pins.clock(None, 0.5)
        packet, index = self.packets.popleft(), 0
        if self._wants is _Wants.ROOM:
            self._wants = self._parser.send(0)
        while index < len(packet) and self._wants is _Wants.BYTE and self._resume is None:
            # A hold is one set-pins command many times over, so the whole run is taken at once.
            if self._between_commands and (run := _SET_RUN.match(packet, index)):
                self._set(run[1][0], run[1][1], run[1][2], len(run[0]) // 3)
                index = run.end()
                continue
            self._between_commands = False
            self._wants = self._parser.send(packet[index])
            index += 1
        if self._resume is not None:  # a long run of clocks holds back everything behind it
            self.packets.appendleft(packet[index:])
            self._timer = self.clock.at(self._resume, self._run)
            return
        self.pins.finish()
        if self._wants is _Wants.ROOM:
            self.packets.appendleft(packet[index:])
        else:
            self._schedule()

    def _set(self, code: int, level: int, outputs: int, times: int) -> None:
        shift = _HALVES[code]
        self._level = self._level & (0xFF00 >> shift) | level << shift
        self._outputs = self._outputs & (0xFF00 >> shift) | outputs << shift
        self._apply()
        self._pass(self.set_time * times)

    def _apply(self) -> None:
        driven = self._outputs & ~(self._open_drain & self._level)
        self.pins.set(driven, self._level & driven)

    @property
    def _half(self) -> float:
        return (1 + self._divisor) / (12e6 if self._slow else 60e6)

    def _pass(self, seconds: float) -> None:
        self.clock.advance_to(self.clock.time + seconds, "link")

    def _commands(self) -> _Parser:
        while True:
            self._between_commands = True
            code = yield _Wants.BYTE
            if code in (0x80, 0x82):
                self._set(code, (yield _Wants.BYTE), (yield _Wants.BYTE), 1)
            elif code in (0x81, 0x83):
                yield from self._room()
                self.replies.append(self.pins.get() >> _HALVES[code] & 0xFF)
                self._pass(self.set_time)
            elif code in _SHIFTS:
                yield from self._shift_command(_SHIFTS[code])
            elif code == 0x8E:
                self._clocks(((yield _Wants.BYTE) & 7) + 1)
            elif code == 0x8F:
                self._clocks(((yield from self._word()) + 1) * 8)
            elif code == 0x86:
                self._divisor = yield from self._word()
            elif code == 0x9E and self.has_open_drain:
                self._open_drain = yield from self._word()
                self._apply()
            elif code in (0x8A, 0x8B):
                self._slow = code == 0x8B
            elif code in (0x8C, 0x8D):
                self._three_phase = code == 0x8C
            elif code == 0x87:
                self.flushed = True
            elif code not in (0x85, 0x97):  # loopback off and adaptive clocking off: as it already is
                for byte in (0xFA, code):
                    yield from self._room()
                    self.replies.append(byte)

    def _word(self) -> Generator[_Wants, int, int]:
        low = yield _Wants.BYTE
        high = yield _Wants.BYTE
        return high << 8 | low

    def _room(self) -> _Parser:
        while len(self.replies) >= FIFO:
            yield _Wants.ROOM

    def _shift_command(self, how: _Shift) -> _Parser:
        if how.counts_bits:
            count, bits = 1, ((yield _Wants.BYTE) & 7) + 1
        else:
            count, bits = (yield from self._word()) + 1, 8
        for _ in range(count):
            byte = (yield _Wants.BYTE) if how.writes else 0
            if how.reads:
                yield from self._room()
                self.replies.append(self._shift(how, byte, bits))
            else:
                self._shift(how, byte, bits)

    def _shift(self, how: _Shift, byte: int, bits: int) -> int:
        """Bits that are read enter at the end opposite to that where bits leave."""
        read = 0
        for index in range(bits):
            if how.lsb_first:
                read = read >> 1 | self._shift_bit(how, byte >> index & 1) << 7
            else:
                read = read << 1 | self._shift_bit(how, byte >> 7 - index & 1)
        self._apply()
        self._pass(BYTE_GAP)
        return read

    def _shift_bit(self, how: _Shift, bit: int) -> int:
        """The clock leaves its idle level and comes back. That second edge reaches the pins with the next bit."""
        falls_first = bool(self._level & _CLOCK)
        out_on_first, in_on_first = how.out_on_falling == falls_first, how.in_on_falling == falls_first
        if how.writes and not out_on_first:
            self._put(bit)
        self._apply()
        self._pass(self._half)
        # An edge reads what was there before it. With three phases the moment is undocumented; pyftdi's SPI modes
        # 1 and 3 count on its being within the pulse.
        reads_early = in_on_first and not self._three_phase
        read = self._get() if how.reads and reads_early else 0
        self._level ^= _CLOCK
        if how.writes and out_on_first:
            self._put(bit)
        self._apply()
        self._pass(self._half)
        if how.reads and not reads_early:
            read = self._get()
        self._level ^= _CLOCK
        if self._three_phase:
            self._apply()
            self._pass(self._half)
        return read

    def _put(self, bit: int) -> None:
        self._level = self._level | _OUT if bit else self._level & ~_OUT

    def _get(self) -> int:
        return 1 if self.pins.get() & _IN else 0

    def _clocks(self, count: int) -> None:
        period = self._half * (3 if self._three_phase else 2)
        if not self._outputs & _CLOCK:  # only time passes
            self._pass(count * period)
        elif count > _MOST_EDGES:
            self.pins.clock(period, self._half / period)
            self._resume = self.clock.time + count * period
        else:
            for step in range(2 * count):
                self._pass(self._half if step % 2 else period - self._half)
                self._level ^= _CLOCK
                self._apply()
