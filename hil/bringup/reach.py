"""Which of a plan's rows a station reaches, and which further instrument would add the most."""

from typing import NamedTuple

from hil.errors import instrument_called
from hil.run.settings import Settings
from hil.run.survey import Survey, survey
from hil.spec.limits import Row
from hil.spec.plan import Plan

REACHED = "reached"


class Reach(NamedTuple):
    rows: dict[str, str]  # by a row's place: reached, or what it needs
    advice: list[str]


def reach(plan: Plan, settings: Settings, ambient: float) -> Reach:
    found = survey(plan, settings, advise=True)
    checked = [row for row in plan.limits.rows if row.kind not in ("stimulus", "untestable")]
    rows = {row.place: _state(row, found, plan, ambient) for row in checked}
    reached = [row for row in checked if rows[row.place].startswith(REACHED)]
    guaranteed = [sum(row.kind == "guaranteed" for row in some) for some in (reached, checked)]
    advice = [
        f"This station reaches {len(reached)} of the {len(checked)} rows that can be measured, and {guaranteed[0]} of "
        f"the {guaranteed[1]} guaranteed ones."
    ]
    if best := _best_addition(found, checked, reached):
        advice.append(best)
    if not plan.module("model"):
        advice.append("The plan has no model, so its tests were tried on an empty socket and may need more.")
    return Reach(rows, advice)


def _state(row: Row, found: Survey, plan: Plan, ambient: float) -> str:
    tests = [name for name, places in found.rows.items() if row.place in places]
    left_out = [name for name in tests if name in found.lacking]
    if len(left_out) < len(tests):
        return f"{REACHED}, but not by {len(left_out)} of its {len(tests)} tests" if left_out else REACHED
    if left_out:
        return found.lacking[left_out[0]]
    span = row.conditions.wanted.get("TEMP")
    if isinstance(span, tuple) and not span[0] <= ambient <= span[1]:
        return "needs a chamber, and hil sweep"
    if options := [name for name in plan.fixture.options if row.conditions.wanted.get(name) == "on"]:
        return f"needs --option {options[0]}"
    return "no test checks it"


def _best_addition(found: Survey, checked: list[Row], reached: list[Row]) -> str:
    """Rows with a limit count first, then all rows, then tests."""
    gains = {}
    for role, tests in found.gains.items():
        places = {place for name in tests for place in found.rows[name]}
        added = [row for row in checked if row.place in places and row not in reached]
        gains[role] = (sum(row.asserted for row in added), len(added), len(tests))
    best = max(gains, key=lambda role: gains[role], default=None)
    if best is None or not found.lacking:
        return ""
    limited, rows, count = gains[best]
    if not count:
        return f"No one further instrument is enough. The station lacks {', '.join(gains)}."
    return f"Most would be added by {instrument_called(best)}: {rows} rows ({limited} with a limit) and {count} tests."
