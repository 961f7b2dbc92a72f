"""What a check must allow for where an operator places the leads and resistors are the loads."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from hil.errors import Lacking
from hil.results.records import CheckRecord, ConditionValues
from hil.spec.conditions import describe
from hil.spec.limits import Limits

if TYPE_CHECKING:
    from hil.bench.parts import Parts


def under_real_loads(
    check: CheckRecord, parts: "Parts", limits: Limits, judge: Callable[[ConditionValues], CheckRecord]
) -> CheckRecord:
    """The check with the currents that really flow, where it has those that the plan asked for.

    A rail that is outside its limits takes its resistor's current with it, so a failure stands in any case. A pass
    outside the row's conditions is not earned.
    """
    if not (flowing := parts.resistors.flowing()):
        return check
    real = check.conditions | flowing
    row = limits.find(check.id, check.conditions) if check.id in limits.by_id else None
    if not (row and (unmet := row.conditions.unmet(real))):
        return judge(real)
    outside = f"the resistor gives {describe({unmet: real[unmet]})}, outside the conditions of {check.id}"
    if check.outcome in ("pass", "marginal"):
        raise Lacking("smu", f"since {outside}")
    return check._replace(conditions=real, note=check.note or outside)


def superseded(check: CheckRecord) -> CheckRecord:
    """The first of two readings. It is kept, and the second decides."""
    return check._replace(outcome="info", note=f"{check.outcome} after a move of the leads, and probed once more")
