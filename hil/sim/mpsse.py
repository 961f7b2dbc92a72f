"""The FT232H's command engine: MPSSE bytes in, pin changes out, each at its own time."""

import re
from collections import deque
from collections.abc import Generator
from random import Random
from typing import Protocol

from hil.sim.clock import VirtualClock

PACKET = 512
BYTE_GAP = 167e-9
_UART_DRIVEN = 0b10101  # AD0, AD2 and AD4 idle high outside MPSSE mode
_SET_RUN = re.compile(rb"([\x80\x82]..)\1*", re.DOTALL)


class Pins(Protocol):
    def set(self, driven: int, high: int) -> None: ...
    def get(self) -> int: ...
    def clock(self, period: float | None, duty: float) -> None: ...
    def finish(self) -> None: ...


class Engine:
    def __init__(self, clock: VirtualClock, pins: Pins, random: Random, set_time: float) -> None:
        self.clock, self.pins, self.random = clock, pins, random
        self.set_time = set_time  # how long a set-pins command takes: undocumented, between 50 and 650 ns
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
        next(self._parser)

    def receive(self, data: bytes) -> None:
        if self.mpsse:
            self.packets.extend(data[start : start + PACKET] for start in range(0, len(data), PACKET))
            if not self.busy:
                self._schedule()

    def _schedule(self) -> None:
        self.busy = bool(self.packets)
        if self.busy:  # the host decides when the next packet comes
            self._timer = self.clock.at(self.clock.time + self.random.uniform(120e-6, 500e-6), self._run)

    def _run(self) -> None:
        if self._resume is not None:
            self._resume = None
            self.pins.clock(None, 0.5)
        packet, index = self.packets.popleft(), 0
        while index < len(packet):
            # A hold is one set-pins command many times over, so the whole run is taken at once.
            if self._between_commands and (run := _SET_RUN.match(packet, index)):
                self._set(run[1][0], run[1][1], run[1][2], len(run[0]) // 3)
                index = run.end()
                continue
            self._between_commands = False
            self._parser.send(packet[index])
            index += 1
            if self._resume is not None:  # a long run of clocks holds back everything behind it
                self.packets.appendleft(packet[index:])
                self._timer = self.clock.at(self._resume, self._run)
                return
        self.pins.finish()
        self._schedule()

    def _set(self, code: int, level: int, outputs: int, times: int) -> None:
        shift = 8 * (code == 0x82)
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

    def _commands(self) -> Generator[None, int, None]:
        while True:
            self._between_commands = True
            code = yield
            if code in (0x80, 0x82):
                self._set(code, (yield), (yield), 1)
            elif code in (0x81, 0x83):
                self.replies.append(self.pins.get() >> 8 * (code == 0x83) & 0xFF)
                self._pass(self.set_time)
            elif code in (0x11, 0x20):
                for _ in range((yield) + ((yield) << 8) + 1):
                    self._shift((yield) if code == 0x11 else None, 8)
            elif code in (0x13, 0x22):
                bits = ((yield) & 7) + 1
                self._shift((yield) if code == 0x13 else None, bits)
            elif code in (0x8E, 0x8F):
                self._clocks(((yield) & 7) + 1 if code == 0x8E else ((yield) + ((yield) << 8) + 1) * 8)
            elif code == 0x86:
                self._divisor = (yield) + ((yield) << 8)
            elif code == 0x9E:
                self._open_drain = (yield) + ((yield) << 8)
                self._apply()
            elif code in (0x8A, 0x8B):
                self._slow = code == 0x8B
            elif code in (0x8C, 0x8D):
                self._three_phase = code == 0x8C
            elif code == 0x87:
                self.flushed = True
            elif code not in (0x85, 0x97):  # loopback off and adaptive clocking off: as it already is
                self.replies += bytes([0xFA, code])

    def _shift(self, byte: int | None, bits: int) -> None:
        """Out on AD1 while the clock is at its idle level; in from AD2 on the first edge. Most significant first."""
        read = 0
        for index in range(bits):
            if byte is not None:
                self._level = self._level & ~2 | (byte >> 7 - index & 1) << 1
            self._apply()
            self._pass(self._half)
            self._level ^= 1
            self._apply()
            if byte is None:
                read = read << 1 | self.pins.get() >> 2 & 1
            self._pass(self._half)
            self._level ^= 1
            if self._three_phase or index == bits - 1:
                self._apply()
                self._pass(self._half * self._three_phase)
        self._pass(BYTE_GAP)
        if byte is None:
            self.replies.append(read)

    def _clocks(self, count: int) -> None:
        period = self._half * (2 + self._three_phase)
        if count > 16:
            self.pins.clock(period, self._half / period)
            self._resume = self.clock.time + count * period
            return
        for step in range(2 * count):
            self._pass(self._half if step % 2 else period - self._half)
            self._level ^= 1
            self._apply()
