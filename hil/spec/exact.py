"""Values that are compared exactly: whole numbers of any size, truth values, text and bytes."""

import operator
import re
from decimal import Decimal
from typing import NamedTuple, TypeAlias

Exact: TypeAlias = bool | int | str | bytes

FLOAT_EXACT = 2**53  # from here on, a float cannot tell a whole number from its neighbour
LARGEST = 10**300  # a min or a max is also stored as a float
_WHOLE = re.compile(r"([+-]?)(?:0[xX]([0-9A-Fa-f]+(?:_[0-9A-Fa-f]+)*)|0[bB]([01]+(?:_[01]+)*)|([0-9]+))")


class Whole(NamedTuple):
    value: int
    hex_digits: int = 0  # how many it was written with; 0 if it was not written in hex

    @property
    def ordinary(self) -> bool:
        """Whether a float says all that there is to say."""
        return not self.hex_digits and abs(self.value) < FLOAT_EXACT


class Equals(NamedTuple):
    value: Exact
    hex_digits: int = 0

    def __str__(self) -> str:
        return show(self.value, self.hex_digits)

    def holds_for(self, value: Exact) -> bool:
        return type(value) is type(self.value) and value == self.value


def read_whole(text: str) -> Whole | None:
    """Decimal, `0x5A` or `0b1010`."""
    if not (match := _WHOLE.fullmatch(text)):
        return None
    sign, hexadecimal, binary, decimal = match.groups()
    if hexadecimal:
        return Whole(int(sign + hexadecimal, 16), len(hexadecimal.replace("_", "")))
    if binary:
        return Whole(int(sign + binary, 2))
    return Whole(int(Decimal(sign + decimal)))  # int() alone refuses more than 4300 digits


def as_exact(value: object) -> Exact | None:
    """The plain Python value, also of a numpy scalar or an enum. None for a float or anything else."""
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str.__str__(value)  # str() of an enum is its name
    if isinstance(value, bytes | bytearray):
        return bytes(value)
    if isinstance(value, memoryview):
        return value.tobytes()
    if getattr(value, "ndim", 0):
        return None
    if getattr(getattr(value, "dtype", None), "kind", "") == "b":
        return bool(value)
    try:
        return int(operator.index(value))  # type: ignore[arg-type]
    except TypeError:
        return None


def show(value: Exact, hex_digits: int = 0) -> str:
    if isinstance(value, bool | str):
        return str(value)
    if isinstance(value, bytes):
        return value.hex(" ").upper()
    if hex_digits:
        return f"{'-' if value < 0 else ''}0x{abs(value):0{hex_digits}X}"
    return f"{Decimal(value):f}"  # str() refuses more than 4300 digits
