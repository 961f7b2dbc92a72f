"""Decide one check."""

from functools import lru_cache
from typing import NamedTuple

from hil.errors import InputError
from hil.spec.conditions import describe
from hil.spec.formula import Values
from hil.spec.limits import Limits
from hil.spec.reading import Reading, Value


class Limit(NamedTuple):
    unit: str | None  # None takes the unit of the value
    min: float | None = None
    typ: float | None = None
    max: float | None = None
    source: str = ""
    refusal: str = ""  # why no limit applies


class Decision(NamedTuple):
    outcome: str
    reading: Reading
    note: str = ""


@lru_cache(maxsize=4096)
def limit_in_place(low: Value | None, high: Value | None) -> Limit:
    try:
        ends = [None if end is None else Reading.of(end) for end in (low, high)]
        units = {end.unit for end in ends if end and end.unit}
        if len(units) > 1:
            raise InputError(f"min and max have different units: {low} and {high}")
        if not all(end.valid for end in ends if end):
            raise InputError("a limit is not a usable number")
        if ends[0] and ends[1] and ends[0].value > ends[1].value:
            raise InputError(f"min {low} is above max {high}")
    except (InputError, TypeError) as error:
        return Limit(None, refusal=str(error))
    lowest, highest = (end.value if end else None for end in ends)
    return Limit(units.pop() if units else None, lowest, None, highest)


def limit_from_table(limits: Limits, id: str, present: Values, sweeping: bool) -> tuple[Limit, str]:
    """The limit that holds now, and a remark. Only a sweep may leave a row's conditions."""
    try:
        if row := limits.find(id, present):
            low, typical, high = row.at(present)
            if not row.asserted:
                low = high = None
            remark = "engineering limit" if row.kind == "engineering" else ""
            return Limit(row.unit, low, typical, high, row.source), remark
    except InputError as error:
        return Limit(None, refusal=str(error)), ""
    first = limits.by_id[id][0]
    name = first.conditions.unmet(present) or ""
    why = f"no {id!r} row holds with {describe({name: present[name]}) if name in present else name + ' unset'}"
    return Limit(first.unit, source=first.source, refusal="" if sweeping else why), why


def decide(value: Value, limit: Limit) -> Decision:
    unit = limit.unit or ""
    try:
        kind = "b" if isinstance(value, bool) else getattr(getattr(value, "dtype", None), "kind", "")  # numpy's too
        if isinstance(value, bytes) or kind == "c" or (kind == "b" and unit):
            raise TypeError
        reading = Reading.of(value, unit)
    except InputError as error:
        return Decision("error", Reading(0.0, unit, problem=str(error)), str(error))
    except (TypeError, ValueError, OverflowError):
        why = f"{value!r:.40} is not a reading, a text or a number"
        return Decision("error", Reading(0.0, unit, problem=why), why)
    if limit.refusal:
        return Decision("error", reading, limit.refusal)
    low, high = limit.min, limit.max
    beyond = (low is not None and reading.value < low) or (high is not None and reading.value > high)
    if reading.absent and beyond and reading.unit == unit:  # a search that ran past the limit and found nothing
        return Decision("fail", Reading(reading.value, unit), reading.problem or "")
    if not reading.valid:
        return Decision("error", reading, reading.problem or "overload or not a number")
    if limit.unit is not None and reading.unit != unit:
        why = f"the value {reading} is not in {unit or 'plain numbers'}"
        return Decision("error", Reading(0.0, unit, problem=why), why)
    if low is None and high is None:
        return Decision("info", reading)
    margin = min(1e300 if low is None else reading.value - low, 1e300 if high is None else high - reading.value)
    # Written so that an uncertainty of NaN cannot pass.
    return Decision("fail" if beyond else "pass" if margin >= reading.uncertainty else "marginal", reading)
