"""A check in plain words, for the terminal, the operator page and a unit's reason."""

from hil.results.records import CheckRecord
from hil.results.text import printable, shortened
from hil.spec.conditions import describe
from hil.spec.units import format_quantity

LONGEST_IN_A_LINE = 200  # characters of a value; the store has them all


def value_text(check: CheckRecord, longest: int = LONGEST_IN_A_LINE) -> str:
    """Empty if there was no reading."""
    if check.text:
        return printable(shortened(check.text, longest))
    compared = check.expected and check.outcome in ("pass", "fail")
    if check.value is None and (compared or (check.recorded and not check.note)):
        return "(empty)"
    if check.recorded and check.value and check.value.is_integer() and not check.unit:
        return f"{check.value:.0f}"  # such as a serial number, whose every digit counts
    return format_quantity(check.value, check.unit)


def limits_text(check: CheckRecord, longest: int = LONGEST_IN_A_LINE) -> str:
    if check.expected:
        return printable(shortened(check.expected, longest))
    low, high = format_quantity(check.min, check.unit), format_quantity(check.max, check.unit)
    if low and high:
        return f"{low} to {high}"
    if low:
        return f"at least {low}"
    return f"at most {high}" if high else ""


def check_line(check: CheckRecord) -> str:
    limits = limits_text(check)
    details = [f"limit {limits}" if limits else "", describe(check.conditions), check.note]
    return "; ".join([f"{check.outcome}: {check.name} = {value_text(check) or 'no reading'}", *filter(None, details)])
