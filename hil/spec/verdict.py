"""Decide one check. `judge` is the way in."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

from hil.errors import InputError
from hil.spec.criteria import Limit, limit_for, limit_in_place
from hil.spec.exact import FLOAT_EXACT, LARGEST, Exact, as_exact, read_whole, show
from hil.spec.formula import Values
from hil.spec.limits import Limits
from hil.spec.reading import Reading, Value
from hil.spec.unit_names import read_unit
from hil.spec.units import split_quantity, tidy

Outcome = Literal["pass", "marginal", "fail", "info", "error"]
_KINDS = {bool: "a bool", int: "an int", str: "text", bytes: "bytes"}
_OVERLOAD_CODES = (9.9e37, 9.91e37)
_MOST_LEVELS = 8  # of lists in lists; a list may contain itself


class Judgement(NamedTuple):
    """What is stored of one value."""

    outcome: Outcome
    value: float | None  # in base units; None if there is no valid number, or a float cannot hold it exactly
    unit: str
    min: float | None  # the nearest float; `expected` has every digit
    typ: float | None
    max: float | None
    uncertainty: float | None
    note: str
    source: str
    confirmed: bool
    text: str  # the exact value, in hex if its limit is; empty for an ordinary number
    expected: str  # the exact limit, such as "= 0x5A" or "matches [0-9A-F:]{17}"; empty for an ordinary number
    element: int | None = None  # its place in a list, from 1


class _Finding(NamedTuple):
    outcome: Outcome
    note: str = ""
    reading: Reading | None = None  # only a valid one
    text: str = ""


def judge(
    limits: Limits,
    id: str,
    value: object,
    present: Values,
    *,
    min: Value | None = None,
    max: Value | None = None,
    equals: object = None,
    matches: object = None,
    sweeping: bool = False,
) -> list[Judgement]:
    """Decide `check(id, value, min, max, equals=, matches=)` under the conditions `present`.

    It changes nothing, and a mistake in the call comes back as an `error`, not as an exception. The list is never
    empty: it has one judgement for a single value, and one for each element of a list, tuple, array or iterator,
    whose note says which. An empty list gives one `error`. Text and bytes are single values.

    If `id` is a row of `limits`, that row holds, and the limits in place can only narrow it. Where no row of that id
    holds under `present`, the check is an `error`, unless `sweeping`: then only the limits in place apply.
    A value of another type than its `equals` is an `error`. With no limit at all, a value is `info`, and so is a
    reading that is absent; a fault of the bench is always an `error`.
    """
    given = None
    if min is not None or max is not None or equals is not None or matches is not None:
        given = limit_in_place(min, max, equals, matches)
    limit, remark = limit_for(limits, str(id).strip(), present, sweeping, given)
    return _each(value, limit, remark, kept_only=False)


def unjudged(value: object) -> list[Judgement]:
    """As `judge`, for a value that is only kept. Text stays text, and "3.3 V" gives a number as well."""
    return _each(value, Limit(None), "", kept_only=True)


def held(value: object) -> object:
    """The value in a form that can be judged twice, as an iterator cannot."""
    return list(_elements(value, _MOST_LEVELS)) if _is_list(value) else value


def _each(value: object, limit: Limit, remark: str, kept_only: bool) -> list[Judgement]:
    find = _kept if kept_only else _find
    if not _is_list(value):
        return [_judgement(find(value, limit), limit, remark)]
    elements = list(_elements(value, _MOST_LEVELS))
    if not elements:
        return [_judgement(_Finding("info" if kept_only else "error", "the list is empty"), limit, remark)]
    return [
        _judgement(find(element, limit), limit, remark, f"element {number} of {len(elements)}", number)
        for number, element in enumerate(elements, 1)
    ]


def _is_list(value: object) -> bool:
    if isinstance(value, Reading | float | int | str | bytes | bytearray | memoryview | Mapping):
        return False
    dimensions = getattr(value, "ndim", 1)
    # Going through a data frame would give its headings.
    return isinstance(value, Iterable) and (dimensions == 1 or (dimensions > 1 and hasattr(value, "flat")))


def _elements(values: object, levels: int) -> Iterator[object]:
    """An empty list inside the list stays an element, and so becomes an error."""
    for element in getattr(values, "flat", values):  # type: ignore[attr-defined]
        inner = list(_elements(element, levels - 1)) if levels and _is_list(element) else []
        yield from inner or [element]


def _judgement(finding: _Finding, limit: Limit, remark: str, which: str = "", element: int | None = None) -> Judgement:
    reading, note = finding.reading, finding.note or remark
    return Judgement(
        outcome=finding.outcome,
        value=_as_float(reading.value) if reading else None,
        unit=reading.unit if reading else limit.unit or "",
        min=None if limit.min is None else float(limit.min),
        typ=limit.typ,
        max=None if limit.max is None else float(limit.max),
        uncertainty=(reading.uncertainty or None) if reading else None,
        note=f"{which}: {note}" if which and note else which or note,
        source=limit.source,
        confirmed=reading.confirmed if reading else True,
        text=finding.text,
        expected=limit.expected,
        element=element,
    )


def _as_float(value: float) -> float | None:
    if isinstance(value, int) and (abs(value) > LARGEST or float(value) != value):
        return None
    return float(value)


def _kept(value: object, limit: Limit) -> _Finding:
    exact = as_exact(value)
    if isinstance(exact, str):
        parts = split_quantity(exact)
        found = _find(exact, limit) if parts and parts[1] and " " in exact.strip() else None
        return _Finding("info", "", found.reading if found else None, exact)
    if isinstance(exact, bool | bytes):
        return _Finding("info", text=show(exact))
    return _find(value, limit)


def _find(value: object, limit: Limit) -> _Finding:
    if limit.exact:
        found = _compared_exactly(value, limit)
        if found.outcome != "pass" or not limit.bounded:
            return found
        return _measured(value, limit)._replace(text=found.text)
    return _measured(value, limit)


def _compared_exactly(value: object, limit: Limit) -> _Finding:
    if isinstance(value, Reading) and not value.valid:
        return _Finding("error", value.problem or "overload or not a number")
    if (exact := as_exact(value)) is None:
        return _Finding(
            "error", f"{value!r:.40} is not a text, bytes, a bool or an int, so it cannot be compared exactly"
        )
    text = show(exact, limit.hex_digits)
    reading = Reading(exact, limit.unit or "") if type(exact) is int else None
    if limit.refusal:
        return _Finding("error", limit.refusal, reading, text)
    wanted: list[type] = [type(limit.equals.value)] if limit.equals else []
    if limit.matches:
        wanted.append(str)
    for kind in wanted:
        if type(exact) is not kind:
            return _Finding(
                "error", f"the value is {_KINDS[type(exact)]}, but the limit is {_KINDS[kind]}", reading, text
            )
    if limit.equals and not limit.equals.holds_for(exact):
        return _Finding("fail", _difference(exact, limit.equals.value), reading, text)
    if limit.matches and not limit.matches.fullmatch(text):
        return _Finding("fail", _hidden(text), reading, text)
    return _Finding("pass", "", reading, text)


def _difference(found: Exact, wanted: Exact) -> str:
    if isinstance(found, bytes) and isinstance(wanted, bytes):
        if len(found) != len(wanted):
            return f"{len(found)} bytes, not {len(wanted)}"
        return f"the first difference is at offset {next(at for at, byte in enumerate(found) if byte != wanted[at])}"
    return _hidden(found) if isinstance(found, str) else ""


def _hidden(text: str) -> str:
    """A reply that still has its line end looks just like the text that it fails to equal."""
    if text and text.isprintable() and text == text.strip():
        return ""
    return f"the text is {text!r:.80}"


def _measured(value: object, limit: Limit) -> _Finding:
    unit = limit.unit or ""
    try:
        reading = _reading(value, limit)
    except InputError as error:
        return _Finding("error", limit.refusal or str(error), text=value if isinstance(value, str) else "")
    except (TypeError, ValueError, OverflowError):
        exact = as_exact(value)
        why = limit.refusal or f"{value!r:.40} is not a reading, a text or a number"
        return _Finding("error", why, text="" if exact is None else show(exact))
    valid = reading.valid or _is_wide_integer(reading)
    text = _exact_text(reading.value, limit) if valid else ""
    if limit.refusal:
        return _Finding("error", limit.refusal, reading if valid else None, text)
    right_unit = limit.unit is None or reading.unit == unit
    low, high = limit.min, limit.max
    beyond = (low is not None and reading.value < low) or (high is not None and reading.value > high)
    if not valid:
        why = reading.problem or "overload or not a number"
        if reading.absent and beyond and right_unit and math.isfinite(reading.value):
            return _Finding("fail", why, Reading(reading.value, reading.unit))  # a search ran past the limit in vain
        return _Finding("info" if reading.absent and not limit.bounded else "error", why)
    if not right_unit:
        return _Finding("error", f"the value {reading} is not in {unit or 'plain numbers'}")
    if not limit.bounded:
        return _Finding("info", "", reading, text)
    if beyond:
        return _Finding("fail", "", reading, text)
    if isinstance(reading.value, float) and abs(reading.value) >= FLOAT_EXACT and limit.expected:
        return _Finding("error", "a float this large has lost digits; give the value as an int", reading)
    if reading.uncertainty == 0:
        return _Finding("pass", "", reading, text)
    margin = min(math.inf if low is None else reading.value - low, math.inf if high is None else high - reading.value)
    # Written so that an uncertainty of NaN cannot pass.
    return _Finding("pass" if margin >= reading.uncertainty else "marginal", "", reading, text)


def _reading(value: object, limit: Limit) -> Reading:
    """The value in base units. A whole number stays an int, which Python compares exactly."""
    unit = limit.unit or ""
    if isinstance(value, float):
        return Reading(float(value), unit)
    if isinstance(value, Reading):
        if limit.unit in (None, value.unit):  # bare limits are in the reading's unit
            return value
        read_unit(value.unit).refuse_other_measure(limit.measure)
        return value.in_base_units()
    if getattr(getattr(value, "dtype", None), "kind", "") in ("c", "m", "M"):
        raise TypeError  # numpy would drop an imaginary part, or a time's unit
    exact = as_exact(value)
    if isinstance(exact, str):
        return _written(exact, limit)
    if isinstance(exact, bytes) or (isinstance(exact, bool) and unit):
        raise TypeError
    if exact is not None:
        return Reading(int(exact), unit)
    return Reading(float(value), unit)  # type: ignore[arg-type]


def _written(text: str, limit: Limit) -> Reading:
    unit = limit.unit or ""
    if whole := read_whole(tidy(text)):
        return Reading(whole.value, unit)
    if parts := split_quantity(text):
        read_unit(parts[1]).refuse_other_measure(limit.measure)
    return Reading.of(text, unit)


def _is_wide_integer(reading: Reading) -> bool:
    """A 128-bit ID is as large as an overload. Only the codes themselves, passed through int(), are taken for one."""
    if not isinstance(reading.value, int) or reading.problem is not None:
        return False
    return abs(reading.value) > LARGEST or float(abs(reading.value)) not in _OVERLOAD_CODES


def _exact_text(value: float, limit: Limit) -> str:
    if isinstance(value, int) and (limit.hex_digits or limit.expected or abs(value) >= FLOAT_EXACT):
        return show(value, limit.hex_digits)
    return ""
