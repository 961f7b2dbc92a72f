"""An SPI controller on any pins of an FT232H."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from hil.errors import InputError
from hil.ftdi.adapter import Adapter
from hil.ftdi.program import CLOCK, DATA, DATA_IN, Program, Runner, bits_of, word_of
from hil.spec.reading import Value, number

Words = bytes | list[int]


class SpiPins(NamedTuple):
    clock: int
    mosi: int | None
    miso: int | None
    select: int | None


class Spi:
    """`hertz` is the clock's rate on the shifter (`on_shifter`), and a ceiling on other pins."""

    def __init__(
        self, adapter: Adapter, run: Runner, pins: SpiPins, mode: int, hertz: float, bits: int, lsb_first: bool
    ) -> None:
        if mode not in range(4):
            raise InputError(f"an SPI mode is 0, 1, 2 or 3, not {mode!r}")
        if not isinstance(bits, int) or bits < 1:
            raise InputError(f"an SPI word has a whole number of bits from 1 up, not {bits!r}")
        self._adapter, self._run, self._pins, self._bits, self._lsb_first = adapter, run, pins, bits, lsb_first
        self.hertz = adapter.rate(hertz)[1]
        self.on_shifter = pins.clock == CLOCK and pins.mosi in (DATA, None) and pins.miso in (DATA_IN, None)
        self._half = 0.5 / self.hertz
        self._idle = 1 if mode in (2, 3) else 0
        self._before_sampling = 0 if mode in (0, 3) else 1  # the clock's level while a bit is set up

    def exchange(self, words: Iterable[int]) -> Words:
        """One transfer, with select low throughout. Returns a word for each one sent: as bytes, if they have 8 bits."""
        return self.exchange_many([words])[0]

    def exchange_many(self, transfers: Iterable[Iterable[int]], gap: Value = 0.0) -> list[Words]:
        """Several transfers in as few USB round trips as can be. Select is high for at least `gap` after each."""
        frames, seconds = [self._bits_of(words) for words in transfers], number(gap, "s")
        if seconds < 0:
            raise InputError(f"the gap between transfers cannot be negative: {gap}")
        program = Program(self._adapter)
        if self._pins.select is not None and not program.level(self._pins.select):
            self._select(program, 1)
            program.wait(self._half)
        program.set({self._pins.clock: self._idle})
        program.wait(self._half)
        for bits in frames:
            self._frame(program, bits)
            program.wait(max(seconds, self._half))
        read = iter(self._run(program))
        return [self._words_of(list(islice(read, len(bits)))) for bits in frames]

    def _bits_of(self, words: Iterable[int]) -> list[int]:
        if not isinstance(words, Iterable) or isinstance(words, str):
            raise InputError(f"an SPI transfer is bytes or a list of words, not {words!r}")
        return [bit for word in words for bit in self._in_order(bits_of(word, self._bits))]

    def _words_of(self, bits: list[int]) -> Words:
        size = self._bits
        words = [word_of(self._in_order(bits[start : start + size])) for start in range(0, len(bits), size)]
        return bytes(words) if size == 8 else words

    def _in_order(self, bits: list[int]) -> list[int]:
        return bits[::-1] if self._lsb_first else bits

    def _select(self, program: Program, level: int) -> None:
        if self._pins.select is not None:
            program.set({self._pins.select: level})

    def _frame(self, program: Program, bits: list[int]) -> None:
        clock, starts_with_edge = self._pins.clock, self._before_sampling != self._idle
        self._select(program, 0)
        if starts_with_edge:
            program.wait(self._half)
        if not self.on_shifter:
            self._step(program, bits)
        elif not starts_with_edge:
            self._shift(program, bits)
        elif bits:  # modes 1 and 3 are modes 2 and 0 with the clock's last edge moved to the front
            program.set({clock: self._before_sampling})
            self._shift(program, bits[:-1])
            self._step(program, bits[-1:])
        if program.level(clock) != self._idle:
            program.set({clock: self._idle})
        program.wait(self._half)
        self._select(program, 1)

    def _shift(self, program: Program, bits: Sequence[int]) -> None:
        if self._pins.mosi is None:  # AD1 may serve another pin, which must not move
            bits = [program.level(DATA)] * len(bits)
        program.rate(self.hertz)
        program.shift(bits, read=self._pins.miso is not None)

    def _step(self, program: Program, bits: Sequence[int]) -> None:
        """Each edge is a command of its own."""
        clock, mosi, miso, _ = self._pins
        for bit in bits:
            program.set({clock: self._before_sampling} if mosi is None else {clock: self._before_sampling, mosi: bit})
            program.wait(self._half)
            if miso is not None:
                program.sample(miso)
            program.set({clock: 1 - self._before_sampling})
            program.wait(self._half)
