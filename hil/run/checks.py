"""The `check` fixture."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from hil.errors import InputError
from hil.results.records import CheckRecord, ConditionValues
from hil.results.report.check_text import check_line
from hil.run.by_hand import superseded, under_real_loads
from hil.run.ledger import Ledger
from hil.run.verdict import Trouble, Troubles
from hil.spec.limits import Limits
from hil.spec.reading import Reading, Value
from hil.spec.verdict import decide, limit_from_table, limit_in_place

if TYPE_CHECKING:
    from hil.bench.life import LifeCycle
    from hil.bench.parts import Parts


def _condition(value: Value) -> float | str:
    """A text with a unit, such as "5 mA", is a number. Any other text is a label."""
    if not isinstance(value, str):
        return float(value)
    with suppress(InputError):
        if (reading := Reading.of(value)).unit:
            return reading.value
    return value


class Check:
    def __init__(self, limits: Limits, ledger: Ledger, troubles: Troubles, life: "LifeCycle | None") -> None:
        self._limits, self._ledger, self._troubles, self._life = limits, ledger, troubles, life
        record = ledger.record
        self._sweeping = bool(record.point)
        self._rejects = {"fail"} if record.point or record.about["acceptance"] == "simple" else {"fail", "marginal"}

    def __call__(
        self,
        id: str,
        value: Value,
        min: Value | None = None,
        max: Value | None = None,
        *,
        at: Mapping[str, Value] | None = None,
    ) -> bool:
        """Record a value against its limit, and go on. `at` adds conditions that the bench cannot know."""
        conditions: ConditionValues = self._life.bench.conditions if self._life else {}
        if at:
            conditions |= {str(name): _condition(one) for name, one in at.items()}
        if self._life and self._life.rig.fixture.by_hand:
            return self._by_hand(
                self._life.parts, lambda one, under: self._judge(id, one, min, max, under), value, conditions
            )
        return self._keep(self._judge(id, value, min, max, conditions))

    def _by_hand(
        self,
        parts: "Parts",
        judge: Callable[[Value, ConditionValues], CheckRecord],
        value: Value,
        asked: ConditionValues,
    ) -> bool:
        """A reading that is rejected just after a move is probed once more."""
        check = judge(value, asked)
        if check.outcome in self._rejects:
            try:
                again = parts.volts.again(value)
            except BaseException:
                self._keep(check)  # with no second reading, the first one counts
                raise
            if again:
                self._ledger.add_check(superseded(check))
                value, check = again, judge(again, asked)
        return self._keep(under_real_loads(check, parts, self._limits, partial(judge, value)))

    def _judge(
        self, id: str, value: Value, low: Value | None, high: Value | None, conditions: ConditionValues
    ) -> CheckRecord:
        if low is None and high is None:
            limit, remark = limit_from_table(self._limits, id, conditions, self._sweeping)
        else:
            limit, remark = limit_in_place(low, high), ""
        outcome, reading, note = decide(value, limit)
        return CheckRecord(
            self._ledger.test,
            str(id),
            reading.value if outcome != "error" or reading.valid else None,
            reading.unit,
            limit.min,
            limit.typ,
            limit.max,
            reading.uncertainty or None,
            outcome,
            time.time(),
            conditions,
            note or remark,
            limit.source,
            reading.confirmed,
        )

    def _keep(self, check: CheckRecord) -> bool:
        """Returns whether it is acceptable."""
        self._ledger.add_check(check)
        if check.outcome in self._rejects:
            self._ledger.record.failed = self._ledger.record.failed or check.id
            self._troubles.note(Trouble.FAILURE, check_line(check))
            return False
        if check.outcome == "error":
            self._troubles.note(Trouble.ERROR, check_line(check))
            return False
        return True
