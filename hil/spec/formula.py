"""Limits such as `0.7*VCC` or `BOOST - 100 mV`: parsed into closures, never passed to eval."""

import re
from collections.abc import Callable, Mapping

from hil.errors import InputError
from hil.spec.units import NUMBER, combine, parse_unit, scaled, tidy

MAX_DEPTH = 20
MAX_LENGTH = 500

_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{NUMBER})(?:\s*(?P<unit>(?!x\b)[A-Za-z%°][\w%°']*))?"
    r"|(?P<operator>[-+*/()]|x\b)|(?P<name>[A-Za-z_]\w*)|\[(?P<quoted>[^\]]+)\])"
)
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
        self._exponent, base = parse_unit(unit)
        self._tokens: list[re.Match[str]] = []
        while (end := self._tokens[-1].end() if self._tokens else 0) < len(self.text):
            if not (token := _TOKEN.match(self.text, end)):
                raise InputError(f"cannot read {self.text!r} from {self.text[end:].strip()!r} on")
            self._tokens.append(token)
        self._tokens.reverse()
        term = self._sum(0)
        if self._tokens:
            raise InputError(f"{self.text!r} lacks an operator before {self._tokens[-1][0].strip()!r}")
        self._compute = self._as(term, base)
        self.constant = None if self.names else self({})

    def __call__(self, values: Values) -> float:
        """Raises KeyError for a condition that `values` lacks."""
        try:
            # Rounded, so that 0.7 * 3.3 is 2.31 and an inclusive limit includes it.
            value = float(f"{self._compute(values):.13g}")
        except ZeroDivisionError:
            raise InputError(f"{self.text!r} divides by zero") from None
        except ValueError:
            raise InputError(f"{self.text!r} uses a condition that is not a number") from None
        if not abs(value) < 1e30:
            raise InputError(f"{self.text!r} is too large")
        return value

    def _as(self, term: _Term, unit: str) -> Callable[[Values], float]:
        compute, found = term
        if found is None:
            return lambda values: compute(values) * 10.0**self._exponent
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
            exponent, base = parse_unit(token["unit"] or "")
            value = scaled(token["number"], exponent)
            return lambda _: value, base if token["unit"] else None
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
