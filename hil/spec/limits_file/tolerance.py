"""Limits that are given as a tolerance about a nominal value."""

import re
from decimal import Decimal

from hil.errors import InputError
from hil.spec.exact import show
from hil.spec.formula import Formula
from hil.spec.limits_file.numbers import WRITE_OUT, Numbers
from hil.spec.limits_file.table import CENTRES
from hil.spec.units import NUMBER, split_quantity

BOTH_WAYS = r"(?:±|\+ ?/? ?-)"
_SIZE = rf"{NUMBER} ?[^-+/,\d]*?"
_TWO_SIZES = re.compile(rf"([-+])\s*({_SIZE})\s*[/,]?\s*([-+])\s*({_SIZE})")
# In a formula, 5 + -1 is a sum, so here only ± and +/- mean both ways.
_CENTRE_AND_TOLERANCE = re.compile(rf"(.*?[^\s(eE±+-])\s*((?:±|\+/-).+|[-+]\s*{_SIZE}\s*/\s*[-+]\s*{_SIZE})")
_SHARES = {"%": 2, "ppm": 6, "ppb": 9}  # powers of ten
# Of the nominal value. Beyond it, a number with no sign and no unit is likelier a percentage, or the limit itself.
_LARGEST_BARE_SHARE = 0.5

Ends = dict[str, Formula]  # by "min", "typ" and "max"


def from_one_cell(numbers: Numbers, text: str) -> Ends:
    """`3.3 ± 2 %` or `5 +0.2/-0.1`. Empty for any other text."""
    match = _CENTRE_AND_TOLERANCE.fullmatch(text)
    if not match:
        return {}
    sizes = _sizes(match[2])
    if (centre := split_quantity(match[1])) and centre[1]:  # in 3.3 V ± 50, the 50 may well be in another unit
        sizes = {side: re.sub(rf"^{BOTH_WAYS}\s*", "", size) for side, size in sizes.items()}
    return _about(numbers, match[1], sizes)


def from_columns(numbers: Numbers) -> Ends:
    """From one column of tolerances, or from one for each side."""
    both, plus, minus = (_cell(numbers, role) for role in ("tolerance", "plus", "minus"))
    if not (both or plus or minus):
        return {}
    if both and (plus or minus):
        raise InputError("the tolerance is given twice")
    if not (centre := centre_of(numbers)):
        raise InputError(f"a tolerance needs a typical or nominal value; or {WRITE_OUT}")
    if plus.startswith("-") or (minus.startswith("+") and not re.match(BOTH_WAYS, minus)):
        raise InputError(f"a tolerance has the sign of the other side; {WRITE_OUT}")
    return _about(numbers, centre, _sizes(both) if both else {"min": minus, "max": plus})


def centre_of(numbers: Numbers) -> str:
    return next(filter(None, map(numbers.text, CENTRES)), "")


def with_unit_of(text: str, other: str) -> str:
    """In `+2/-1 %` and in `1 to 5 mV`, the last unit serves both numbers."""
    if re.fullmatch(f"[-+]?{NUMBER}", text) and (parts := split_quantity(other)):
        return f"{text} {parts[1]}".rstrip()
    return text


def _cell(numbers: Numbers, role: str) -> str:
    """With the heading's unit after a number that has none."""
    text, unit = numbers.text(role), numbers.table.heading(role).unit
    return f"{text} {unit}" if unit and text[-1:].isdigit() else text


def _sizes(tolerance: str) -> dict[str, str]:
    if match := _TWO_SIZES.fullmatch(tolerance):
        first_sign, first, second_sign, second = (part.strip() for part in match.groups())
        if first_sign == second_sign:
            raise InputError(f"the tolerance {tolerance!r} lies to one side; {WRITE_OUT}")
        sizes = {first_sign: first_sign + with_unit_of(first, second), second_sign: second_sign + second}
        return {"min": sizes["-"], "max": sizes["+"]}
    if tolerance[0] in "+-" and not re.match(BOTH_WAYS, tolerance):
        raise InputError(f"the tolerance {tolerance!r} has one sign; write ±1 or +1/-0, or {WRITE_OUT}")
    return {"min": tolerance, "max": tolerance}


def _about(numbers: Numbers, centre: str, sizes: dict[str, str]) -> Ends:
    nominal = numbers.side("typ", centre)
    ends = {"typ": nominal}
    for side, sign in (("min", -1), ("max", 1)):
        if sizes[side]:
            ends[side] = _moved(numbers, nominal, sign * _size(numbers, nominal, sizes[side]))
    return ends


def _moved(numbers: Numbers, nominal: Formula, by: Decimal) -> Formula:
    """In decimal, so that 3.3 less 2 % is the same float as 3.234."""
    if nominal.whole and not nominal.whole.ordinary:
        return numbers.formula(show(nominal.whole.value + int(by), nominal.whole.hex_digits))
    if nominal.constant is None:
        in_row_units = abs(by).scaleb(-numbers.unit.exponent).normalize()
        return numbers.formula(f"{nominal.text} {'-' if by < 0 else '+'} {in_row_units:f}")
    return Formula.fixed(float(Decimal(repr(nominal.constant)) + by), numbers.unit.base)


def _size(numbers: Numbers, nominal: Formula, tolerance: str) -> Decimal:
    """In base units, with no sign."""
    text = re.sub(rf"^(?:{BOTH_WAYS}|[-+])\s*", "", tolerance)
    number, unit = split_quantity(text) or ("", "")
    centre = nominal.constant
    if unit == numbers.unit.base == "%" and centre != 0:
        raise InputError(f"the tolerance {text!r} may be points, or a share of the value; {WRITE_OUT}")
    if unit in _SHARES and unit != numbers.unit.base:
        if not centre:
            raise InputError(f"the tolerance {text!r} needs a nominal number that is not 0; {WRITE_OUT}")
        return abs(Decimal(repr(centre)) * Decimal(number)).scaleb(-_SHARES[unit])
    try:
        size = numbers.formula(text).constant
    except InputError as error:
        raise InputError(f"tolerance: {error}") from None
    if size is None or size < 0:
        raise InputError(f"the tolerance {text!r} is not a size; {WRITE_OUT}")
    if re.fullmatch(NUMBER, tolerance) and centre and size > _LARGEST_BARE_SHARE * abs(centre):
        raise InputError(f"the tolerance {text} is large for {nominal.text}; add its unit or %, or {WRITE_OUT}")
    return Decimal(repr(size))
