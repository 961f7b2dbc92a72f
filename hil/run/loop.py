"""Run a plan's collected tests again and again, once for each part or sweep point."""

from collections.abc import Callable, Collection, Mapping, Sequence

import pytest
from _pytest.runner import runtestprotocol

from hil.results.records import ConditionValues
from hil.run.run import Run
from hil.run.unit import Unit
from hil.spec.plan import Plan


def test_name(item: pytest.Item) -> str:
    return f"{item.path.name}::{item.nodeid.partition('::')[2]}"


class Loop:
    def __init__(self, run: Run, plans: dict[Plan, list[pytest.Item]], left_out: dict[Plan, str]) -> None:
        self.run, self.plans, self.left_out = run, plans, left_out

    def unit(
        self,
        plan: Plan,
        serial: str = "",
        *,
        items: Sequence[pytest.Item] | None = None,
        point: ConditionValues | None = None,
        changes: Mapping[str, float] | None = None,
        defects: Collection[str] = (),
    ) -> Unit:
        """Test one part, and leave it unpowered with its verdict stored. `items` counts as the whole plan.

        pytest keeps no report of it, so memory stays flat. An abort is raised again once the unit is safe.
        """
        left_out = "" if point or items is not None else self.left_out.get(plan, "")
        items = self.plans[plan] if items is None else items
        unit = self.run.begin(plan, len(items), left_out, serial, point, changes, defects)
        try:
            for item, following in zip(items, [*items[1:], None], strict=False):
                if not unit.stopped:
                    runtestprotocol(item, log=False, nextitem=following)
                    item._report_sections.clear()
                    item.user_properties.clear()
        except BaseException as error:
            unit.note_exception(error)
            raise
        finally:
            self.run.end()
            if items:  # what a unit that stopped early left set up
                items[0].session._setupstate.teardown_exact(None)
        if self.run.lost:
            raise self.run.lost
        self.run.interrupts.poll()
        return unit


Campaign = Callable[[Loop], None]
