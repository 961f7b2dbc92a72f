"""Axes as users write them, and the grid of points that they span."""

import re
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from itertools import product
from math import prod

from hil.errors import InputError
from hil.spec.formula import unit_of
from hil.spec.reading import number
from hil.spec.units import format_quantity, parse_unit, split_quantity, tidy

MOST_POINTS = 100_000  # over all parts: more than a day's work for any bench
Axes = dict[str, list[float]]  # outermost first, in base units
Point = dict[str, float]


def value_text(name: str, value: float) -> str:
    return f"{value:g} °C" if name == "TEMP" else format_quantity(value, unit_of(name))


def point_text(point: Point) -> str:
    return ", ".join(f"{name}={value_text(name, value)}" for name, value in point.items())


def axis_text(name: str, values: Sequence[float]) -> str:
    if len(values) <= 6:
        return ", ".join(value_text(name, value) for value in values)
    return f"{len(values):,} values from {value_text(name, values[0])} to {value_text(name, values[-1])}"


def within_limit(count: int) -> int:
    if count > MOST_POINTS:
        raise InputError(f"{Decimal(count):,.9g} points are too many; a sweep takes at most {MOST_POINTS:,}")
    return count


def _refuse_mixed(texts: Sequence[str], prefixed_only: bool) -> None:
    """`1,5 mA` may mean 1.5 mA, 1 mA and 5 mA, or 1 A and 5 mA."""
    parts = [found for text in texts if (found := split_quantity(text))]
    bare = [digits for digits, unit in parts if not unit and float(digits)]
    if bare and any(unit and (parse_unit(unit)[0] or not prefixed_only) for _, unit in parts):
        raise InputError(f"{bare[0]} has no unit, but other values have; give each its unit")


def _range(texts: list[str], unit: str) -> list[float]:
    if len(texts) != 3:
        raise InputError("write a range as START:STOP:STEP, or START:STOP:logN for N logarithmic steps")
    start, stop = (number(text, unit) for text in texts[:2])
    if logarithmic := re.fullmatch(r"(?i)log ?([0-9]{1,9})", texts[2]):
        if (count := within_limit(int(logarithmic[1]))) < 2 or start * stop <= 0:
            raise InputError("a logarithmic range needs two or more values, between ends of one sign that are not 0")
        inner = (start * (stop / start) ** (index / (count - 1)) for index in range(1, count - 1))
        return [start, *(float(f"{value:.6g}") for value in inner), stop]
    # In decimal, so that 2.7 V and nine steps of 0.1 V are exactly 3.6 V.
    first, last, step = (Decimal(repr(value)) for value in (start, stop, number(texts[2], unit)))
    if not step or (step < 0 and first < last):
        raise InputError(f"a step of {texts[2]} never gets from {texts[0]} to {texts[1]}")
    step = step.copy_sign(last - first)
    return [float(first + index * step) for index in range(within_limit(int((last - first) / step) + 1))]


def parse_axis(text: str) -> tuple[str, list[float]]:
    name, _, written = (part.strip() for part in tidy(text).partition("="))
    if not name or not written:
        raise InputError("write an axis like VCC=2.7V:3.6V:0.1V or TEMP=-40,25,85")
    items = [[part.strip() for part in item.split(":")] for item in written.split(",")]
    if name != "TEMP":
        _refuse_mixed([part for item in items for part in item], prefixed_only=len(items) == 1)
    values: dict[float, None] = {}  # a value that two ranges share is measured once
    for item in items:
        found = [number(item[0], unit_of(name))] if len(item) == 1 else _range(item, unit_of(name))
        values |= dict.fromkeys(value + 0.0 for value in found)
        within_limit(len(values))
    return name, list(values)


def parse_axes(texts: Sequence[str], supplies: Collection[str], place: str = "--over") -> Axes:
    """Slowest first: the chamber, the supplies, forced pins, then loads. Equals keep the order that they were given."""
    axes: Axes = {}
    for text in texts:
        try:
            name, values = parse_axis(text)
            if name in axes:
                raise InputError(f"{name} is already an axis")
        except InputError as error:
            raise InputError(f"{place} {text!r}: {error}") from None
        axes[name] = values
    order = sorted(axes, key=lambda name: (name != "TEMP", name not in supplies, name.startswith("I_")))
    return {name: axes[name] for name in order}


def size(axes: Axes) -> int:
    return prod(map(len, axes.values()))


def points(axes: Axes) -> Iterator[Point]:
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))


def seconds(text: str) -> float:
    """A time that may also be in minutes or hours."""
    digits, unit = split_quantity(text) or ("", "")
    value = number(digits, "") * {"min": 60, "h": 3600}[unit] if unit in ("min", "h") else number(text, "s")
    if value < 0:
        raise InputError("a time cannot be negative")
    return value
