"""What passes between a bench and an operator who moves its leads."""

from math import floor, log10
from typing import NamedTuple

TOLERANCE = 0.01  # of a load resistor
_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
_E96 = tuple(round(100 * 10 ** (step / 96)) for step in range(96))
LEAST_OHMS, MOST_OHMS = 1.0, 10e6  # the span over which 1 % resistors are common


class Resistor(NamedTuple):
    """A load from a pin to ground."""

    ohms: float
    watts: float  # the rating that it needs


class Move(NamedTuple):
    """One instruction, and how the leads stand once it has been followed."""

    text: str
    closed: list[int]  # the fixture's channels of the role `hand`
    resistors: dict[str, float]  # ohms, by pin


def standard_values(near: float) -> list[float]:
    """The values of IEC 60063's series E24 and E96, from a decade below `near` to a decade above."""
    decade = floor(log10(min(max(near, LEAST_OHMS), MOST_OHMS)))
    digits = {*(10 * value for value in _E24), *_E96, 1000}
    values = {float(f"{value}e{power - 2}") for value in digits for power in (decade - 1, decade, decade + 1)}
    return sorted(value for value in values if LEAST_OHMS <= value <= MOST_OHMS)
