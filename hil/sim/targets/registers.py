"""A register map as a table, and a pointer that walks through it byte by byte."""

from collections.abc import Callable, Mapping
from random import Random
from typing import NamedTuple


class Register(NamedTuple):
    reset: int = 0
    writable: int = -1  # a mask of the bits that a write changes: all of them, unless given
    size: int = 1  # bytes, most significant first
    read: Callable[[], int] | None = None  # gives the value in place of the stored one
    written: Callable[[int], object] | None = None  # gets the stored value after each write


def _fitting(address: int, value: int, size: int) -> bytes:
    if not (isinstance(value, int) and 0 <= value < 1 << 8 * size):
        raise ValueError(f"register {address:#04x} has {8 * size} bits, and cannot hold {value!r}")
    return value.to_bytes(size, "big")


class RegisterMap:
    def __init__(self, table: Mapping[int, Register], random: Random) -> None:
        for address, register in table.items():
            if not isinstance(register, Register):
                raise TypeError(f"register {address:#04x} must be a hil.Register, not {register!r}")
            _fitting(address, register.reset, register.size)
        self._table, self._random = dict(table), random
        self.values: dict[int, int] = {}
        self.reset()

    def reset(self) -> None:
        self.values.update({address: register.reset for address, register in self._table.items()})
        self.point(0)

    def point(self, address: int) -> bool:
        """Returns whether there is such a register."""
        self._address = address
        self.restart()
        return address in self._table

    def restart(self) -> None:
        """Forget a register that was half read or half written."""
        self._unread, self._taken = bytearray(), bytearray()

    def read(self) -> int:
        register = self._table.get(self._address)
        if register is None:  # no datasheet promises a value here, so no plan may count on one
            self._address += 1
            return self._random.randrange(256)
        if not self._unread:
            value = register.read() if register.read else self.values[self._address]
            self._unread += _fitting(self._address, value, register.size)
        byte = self._unread.pop(0)
        if not self._unread:
            self._address += 1
        return byte

    def write(self, byte: int) -> bool:
        """Returns whether there is a register to take it."""
        address = self._address
        if (register := self._table.get(address)) is None:
            return False
        self._taken.append(byte)
        if len(self._taken) == register.size:
            new = int.from_bytes(self._taken, "big")
            self.values[address] = self.values[address] & ~register.writable | new & register.writable
            self.point(address + 1)
            if register.written:
                register.written(self.values[address])
        return True
