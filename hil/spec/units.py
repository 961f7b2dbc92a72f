"""A strict parser for numbers with units: what it cannot read for certain, it refuses."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from hil.errors import InputError

PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
_PREFIX_OF = {exponent: prefix for prefix, exponent in PREFIXES.items() if prefix != "K"}
SI: dict[str, dict[str, int]] = {
    "V": {"V": 1},
    "A": {"A": 1},
    "s": {"s": 1},
    "Hz": {"s": -1},
    "ohm": {"V": 1, "A": -1},
    "S": {"V": -1, "A": 1},
    "W": {"V": 1, "A": 1},
    "F": {"V": -1, "A": 1, "s": 1},
    "H": {"V": 1, "A": -1, "s": 1},
}
_ALSO_PREFIXED = ("V/√Hz", "A/√Hz", "Ah", "Wh")
# These take no prefix and convert to nothing else.
_PLAIN = {"%": "%", "ppm": "ppm", "db": "dB", "lsb": "LSB", "bit": "bits", "bits": "bits", "cycles": "cycles"}
_PLAIN |= {"degc": "degC", "°c": "degC", "c": "degC"}
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "‑": "-", "—": "-", "µ": "u", "μ": "u", "\u2126": "ohm", "\u03a9": "ohm", "º": "°", "℃": "°C"}
    | {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
    | {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # the full-width forms of East Asian keyboards
)
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_QUANTITY = re.compile(rf"([+-]?) ?({NUMBER})\s*([^\d.,\s].*)?")


class Factor(NamedTuple):
    """`mV/s` is the exponent -3 and the powers {"V": 1, "s": -1}."""

    exponent: int
    powers: dict[str, int]


def tidy(text: str) -> str:
    """One spelling for the minus signs, micros, ohms and spaces that datasheets use."""
    return text.translate(_SPELLINGS).strip()


def read_symbol(text: str) -> Factor | None:
    """One symbol with its prefix, such as `mV`, or None if it is not one of ours."""
    if text == "1":
        return Factor(0, {})
    if text.lower() in _PLAIN:
        return Factor(0, {_PLAIN[text.lower()]: 1})
    name = re.sub(r"(?i)hz$", "Hz", re.sub(r"(?i) ?ohm'?s?$", "ohm", text))
    name = re.sub(r"sec$", "s", re.sub(r"v$", "V", name))
    if name in SI:
        return Factor(0, SI[name])
    if name[:1] in PREFIXES and name[1:] in SI:
        return Factor(PREFIXES[name[0]], SI[name[1:]])
    return None


def _symbol_or_refusal(text: str) -> Factor:
    if factor := read_symbol(text):
        return factor
    raise InputError(f"unknown unit {text!r} (case matters: mV is not MV)")


def _symbol_or_label(text: str) -> Factor:
    return read_symbol(text) or Factor(0, {text: 1})


def _product(left: Factor, right: Factor, divide: bool) -> Factor:
    sign = -1 if divide else 1
    powers = dict(left.powers)
    for base, power in right.powers.items():
        powers[base] = powers.get(base, 0) + sign * power
    return Factor(left.exponent + sign * right.exponent, {base: power for base, power in powers.items() if power})


def multiplied_out(text: str, read: Callable[[str], Factor]) -> Factor:
    """A product or quotient of symbols, each of which `read` knows."""
    text = re.sub(r"\s*(p-p|pp)$", "", tidy(text))
    result = Factor(0, {})
    if text not in ("", "-"):
        parts = re.split(r"\s*([*/])\s*", text)
        for operator, symbol in zip(["*", *parts[1::2]], parts[::2], strict=True):
            result = _product(result, read(symbol), divide=operator == "/")
    return result


def base_unit(factor: Factor) -> str:
    """The one way in which we write a unit."""
    for name, powers in SI.items():
        if factor.powers == powers:
            return name
    ordered = sorted(factor.powers.items())
    above = "*".join(base for base, power in ordered for _ in range(power))
    below = "".join(f"/{base}" for base, power in ordered for _ in range(-power))
    return (above or "1") + below if below else above


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> tuple[int, str]:
    """The power of ten and the base unit: `V/us` is (6, "V/s")."""
    factor = multiplied_out(text, _symbol_or_refusal)
    return factor.exponent, base_unit(factor)


@lru_cache(maxsize=1024)
def combine(left: str, right: str, divide: bool) -> str:
    """The unit of a product or a quotient of two base units or labels."""
    if not right:
        return left
    if not left and not divide:
        return right
    return base_unit(_product(multiplied_out(left, _symbol_or_label), multiplied_out(right, _symbol_or_label), divide))


def scaled(number: str, exponent: int) -> float:
    """Shift the decimal point in the text, so that 3400 mV is exactly the float 3.4."""
    mantissa, _, power = number.lower().partition("e")
    value = float(f"{mantissa}e{int(power or 0) + exponent}")
    if not math.isfinite(value):
        raise InputError(f"{number!r} is too large")
    return value


def split_quantity(text: str) -> tuple[str, str] | None:
    """The number and the unit as written, or None if the text does not start like a quantity."""
    match = _QUANTITY.fullmatch(tidy(text))
    return (match[1] + match[2], match[3] or "") if match else None


@lru_cache(maxsize=4096)
def parse_quantity(text: str) -> tuple[float, str]:
    """`"3300 mV"` is (3.3, "V"). A bare number has the unit ""."""
    parts = split_quantity(text)
    if not parts:
        hint = "; write the decimal mark as a point" if "," in text else ""
        raise InputError(f"{text!r} is not a number with a unit, such as '3.3 V'{hint}")
    exponent, unit = parse_unit(parts[1])
    return scaled(parts[0], exponent), unit


def format_quantity(value: float | None, unit: str, digits: int = 6) -> str:
    """With an engineering prefix where the unit takes one."""
    if value is None:
        return ""
    value, digits = float(f"{value:.{digits}g}"), max(digits, 4)  # so that 160 is not written 1.6e+02
    if unit == "V/s" and abs(value) >= 1e5:
        return f"{value / 1e6:.{digits}g} V/us"
    if (unit in SI or unit in _ALSO_PREFIXED) and value and math.isfinite(value):
        exponent = math.floor(math.log10(abs(value)) / 3) * 3
        if prefix := _PREFIX_OF.get(exponent):
            return f"{value / 10**exponent:.{digits}g} {prefix}{unit}"
    return f"{value:.{digits}g} {unit}".rstrip()
