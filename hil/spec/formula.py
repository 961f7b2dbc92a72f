"""Limits such as `0.7*VCC` or `BOOST - 100 mV`: parsed into closures, never passed to eval."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal

from hil.errors import InputError
from hil.spec.exact import LARGEST, Whole, read_whole
from hil.spec.unit_names import bare_prefix, known_unit, read_unit
from hil.spec.units import NUMBER, combine, scaled, split_quantity, tidy

MAX_DEPTH = 20
MAX_LENGTH = 500
DIGITS = 13  # results are rounded to these, so that 0.7 * 3.3 is 2.31 and an inclusive limit includes it

_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{NUMBER})(?:\s*(?P<unit>(?!x\b)[A-Za-z%°][\w%°']*))?"
    r"|(?P<operator>[-+*/()]|x\b)|(?P<name>[A-Za-z_]\w*)|\[(?P<quoted>[^\]]+)\])"
)
_PREFIX_AS_POINT = re.compile(r"([0-9]+)([pnumRkKM])([0-9]+)")  # 4k7, as on a schematic
Values = Mapping[str, float | str]
# How to compute a part of the formula, and its unit. A bare number has none until its neighbour gives it one.
_Term = tuple[Callable[[Values], float], str | None]


def unit_of(condition: str) -> str:
    """Conditions are pin voltages, except for loads (I_ and a pin) and the temperature."""
    return "degC" if condition == "TEMP" else "A" if condition.startswith("I_") else "V"


class Formula:
    """A bare number that stands alone or is added is in `unit`, the unit of the row."""

    def __init__(self, text: str, unit: str) -> None:
        self.text = tidy(text)
        self.names: set[str] = set()
        if len(self.text) > MAX_LENGTH:
            raise InputError(f"the formula is longer than {MAX_LENGTH} characters")
        self._unit = read_unit(unit)
        self._tokens: list[re.Match[str]] = []
        self.constant: float | None = None
        self.whole = self._whole_number()  # keeps the digits that a float would lose
        if self.whole:
            self.constant = float(self.whole.value)
            return
        self._compute = self._as(self._lone_quantity() or self._expression(), self._unit.base)
        if not self.names:
            self.constant = self({})

    @classmethod
    def fixed(cls, value: float, base_unit: str) -> "Formula":
        """A constant that is not rounded again."""
        formula = cls("0", base_unit)
        formula.text, formula.constant, formula.whole = f"{value:.{DIGITS}g}", value, None
        return formula

    @property
    def exactly(self) -> float | None:
        """The constant, as an int where it is one that a float would not do justice to."""
        return self.whole.value if self.whole and not self.whole.ordinary else self.constant

    def __call__(self, values: Values) -> float:
        """Raises KeyError for a condition that `values` lacks."""
        if self.constant is not None:
            return self.constant
        try:
            value = float(f"{self._compute(values):.{DIGITS}g}")
        except ZeroDivisionError:
            raise InputError(f"{self.text!r} divides by zero") from None
        except ValueError:
            raise InputError(f"{self.text!r} uses a condition that is not a number") from None
        if not abs(value) < 1e30:
            raise InputError(f"{self.text!r} is too large")
        return value

    def _whole_number(self) -> Whole | None:
        number, written = self.text, self._unit
        if (parts := split_quantity(self.text)) and parts[1] == self._unit.base:
            number, written = parts[0], read_unit(parts[1])
        if not (whole := read_whole(number)):
            return None
        if written.exponent:
            if whole.hex_digits:
                raise InputError(f"{self.text!r} is in hex, so its unit can have no prefix")
            return None
        if abs(whole.value) > LARGEST:
            raise InputError(f"{self.text!r} is too large")
        return whole

    def _lone_quantity(self) -> _Term | None:
        """A number with a unit of the row's kind, which may be a quotient such as V/us."""
        if not (parts := split_quantity(self.text)) or parts[1] in ("", "-"):
            return None
        try:
            alike = read_unit(parts[1]).base == self._unit.base
        except InputError:
            return None  # it may be a formula
        return self._quantity(*parts) if alike else None

    def _expression(self) -> _Term:
        text = self.text
        if match := _PREFIX_AS_POINT.fullmatch(text):
            text = f"{match[1]}.{match[3]}{match[2].replace('R', 'ohm')}"
        while (end := self._tokens[-1].end() if self._tokens else 0) < len(text):
            if not (token := _TOKEN.match(text, end)):
                raise InputError(f"cannot read {text!r} from {text[end:].strip()!r} on")
            self._tokens.append(token)
        self._tokens.reverse()
        term = self._sum(0)
        if self._tokens:
            raise InputError(f"{self.text!r} lacks an operator before {self._tokens[-1][0].strip()!r}")
        return term

    def _quantity(self, number: str, written: str) -> _Term:
        if abs(scaled(number, 0)) >= 10**DIGITS and len(Decimal(number).normalize().as_tuple().digits) > DIGITS:
            raise InputError(
                f"{number} would lose digits; write a whole number alone and in full, as text in a workbook"
            )
        exponent, base = 0, None
        if (prefix := bare_prefix(written, self._unit)) is not None:
            exponent = prefix
        elif written:
            unit = known_unit(written, self._unit.base)
            unit.refuse_other_measure(self._unit.measure)
            exponent, base = unit.exponent, unit.base
        value = scaled(number, exponent)
        return lambda _: value, base

    def _as(self, term: _Term, unit: str) -> Callable[[Values], float]:
        compute, found = term
        if found is None:
            return lambda values: compute(values) * 10.0**self._unit.exponent
        if found != unit:
            raise InputError(f"{self.text!r} has {found or 'a ratio'} where {unit or 'a plain number'} is needed")
        return compute

    def _take(self, *operators: str) -> str | None:
        if self._tokens and self._tokens[-1]["operator"] in operators:
            return self._tokens.pop()["operator"]
        return None

    def _sum(self, depth: int) -> _Term:
        left = self._product(depth)
        while operator := self._take("+", "-"):
            right = self._product(depth)
            unit = left[1] if left[1] is not None else right[1]
            a, b = (left[0], right[0]) if unit is None else (self._as(left, unit), self._as(right, unit))
            left = (_apply(operator, a, b), unit)
        return left

    def _product(self, depth: int) -> _Term:
        left = self._factor(depth)
        while operator := self._take("*", "x", "/"):
            right = self._factor(depth)
            bare = left[1] is None and right[1] is None
            unit = None if bare else combine(left[1] or "", right[1] or "", operator == "/")
            left = (_apply(operator, left[0], right[0]), unit)
        return left

    def _factor(self, depth: int) -> _Term:
        if depth > MAX_DEPTH:
            raise InputError(f"the formula nests deeper than {MAX_DEPTH} levels")
        if sign := self._take("+", "-"):
            compute, unit = self._factor(depth + 1)
            return _apply(sign, lambda _: 0.0, compute), unit
        if self._take("("):
            term = self._sum(depth + 1)
            if not self._take(")"):
                raise InputError(f"{self.text!r} lacks a ')'")
            return term
        if not self._tokens or self._tokens[-1]["operator"]:
            raise InputError(f"{self.text!r} lacks a number or a name")
        token = self._tokens.pop()
        if token["number"]:
            return self._quantity(token["number"], token["unit"] or "")
        name = token["name"] or token["quoted"]
        self.names.add(name)
        return lambda values: float(values[name]), unit_of(name)


def _apply(operator: str, a: Callable[[Values], float], b: Callable[[Values], float]) -> Callable[[Values], float]:
    if operator == "+":
        return lambda values: a(values) + b(values)
    if operator == "-":
        return lambda values: a(values) - b(values)
    if operator == "/":
        return lambda values: a(values) / b(values)
    return lambda values: a(values) * b(values)
