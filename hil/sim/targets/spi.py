"""SPI targets: one that answers word by word, and one with a register map."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hil.sim.model import ChipModel
from hil.sim.targets.base import OUTPUT_OHMS, Target
from hil.sim.targets.registers import Register, RegisterMap


class SpiTarget(Target):
    def __init__(
        self,
        chip: ChipModel,
        clock: str,
        mosi: str | None,
        miso: str | None,
        select: str,
        reply: Callable[[Sequence[int]], int] | None = None,
        *,
        supply: str,
        works_from: float = 1.5,
        ended: Callable[[Sequence[int]], object] | None = None,
        mode: int = 0,
        bits: int = 8,
        lsb_first: bool = False,
        fastest: float = 30e6,
    ) -> None:
        """`reply` gets the frame's words so far and gives the next to send. `ended` gets them all, as select rises."""
        super().__init__(chip, [pin for pin in (clock, mosi, select) if pin], supply, works_from)
        if mode not in range(4) or bits < 1:
            raise ValueError(f"SPI has modes 0 to 3 and words of at least 1 bit, not mode {mode} and {bits} bits")
        self._clock, self._mosi, self._miso, self._select = clock, mosi, miso, select
        self._reply, self._ended, self._half = reply, ended, 0.5 / fastest
        self._samples_on_rising = mode in (0, 3)
        self._sends_at_select = mode in (0, 2)
        self._order = range(bits) if lsb_first else range(bits - 1, -1, -1)
        self._begin(selected=False)

    def reset(self) -> None:
        self._begin(selected=False)

    def _begin(self, selected: bool) -> None:
        self._selected = selected
        self._words: list[int] = []
        self._count = self._word = self._sending = self._out = 0

    def update(self) -> None:
        if self._selected and self._miso:
            self._chip.drive(self._miso, self._chip.v(self._supply) if self._out else 0.0, OUTPUT_OHMS)

    def edge(self, pin: str, high: bool) -> bool:
        if not self.powered:
            return False
        if pin == self._select:
            if high:
                self._end()
            else:
                self._begin(selected=True)
                if self._sends_at_select:
                    self._send()
            return True
        if pin != self._clock or not self._selected:
            return False
        self._clocked(high)
        if high == self._samples_on_rising:
            self._sample()
            return self._count == 0
        before = self._out
        self._send()
        return self._out != before

    def _clocked(self, high: bool) -> None:
        chip = self._chip
        if chip.since(self._select) > chip.since(self._clock):
            self._at_least(f"{self._clock} {'low' if high else 'high'} time", chip.since(self._clock), self._half)

    def _end(self) -> None:
        words, selected = self._words, self._selected
        self._begin(selected=False)
        if selected and self._ended:
            self._ended(words)

    def _send(self) -> None:
        if self._count == 0 and self._reply:
            self._sending = self._reply(self._words)
            if not (isinstance(self._sending, int) and 0 <= self._sending < 1 << len(self._order)):
                raise ValueError(f"the reply {self._sending!r} does not fit in {len(self._order)} bits")
        self._out = self._sending >> self._order[self._count] & 1

    def _sample(self) -> None:
        if self._mosi and self._chip.level[self._mosi]:
            self._word |= 1 << self._order[self._count]
        self._count += 1
        if self._count == len(self._order):
            self._words.append(self._word)
            self._count = self._word = 0
            self._received(self._words)

    def _received(self, words: Sequence[int]) -> None:
        """The last of these has just come in."""


class SpiRegisterTarget(SpiTarget):
    """A frame's first byte is a register's address, with `read_flag` set to read. The rest are data from there on."""

    def __init__(
        self,
        chip: ChipModel,
        clock: str,
        mosi: str,
        miso: str,
        select: str,
        registers: Mapping[int, Register],
        *,
        read_flag: int = 0x80,
        **options: Any,
    ) -> None:
        """`options` are those of `SpiTarget`."""
        super().__init__(chip, clock, mosi, miso, select, self._next_byte, bits=8, **options)
        self._map, self._read_flag = RegisterMap(registers, chip.random), read_flag
        self.values = self._map.values

    def reset(self) -> None:
        super().reset()
        self._map.reset()

    def _next_byte(self, words: Sequence[int]) -> int:
        if words and words[0] & self._read_flag:
            return self._map.read()
        return 0

    def _received(self, words: Sequence[int]) -> None:
        if len(words) == 1:
            self._map.point(words[0] & ~self._read_flag)
        elif not words[0] & self._read_flag:
            self._map.write(words[-1])
