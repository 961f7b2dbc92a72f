"""Records as the page shows them."""

from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from hil.results.records import CheckRecord, UnitRecord
from hil.results.report.check_text import limits_text, value_text
from hil.results.report.lot_text import percent
from hil.spec.conditions import describe
from hil.spec.labels import trimmed

View = dict[str, Any]
RECENT = 12


def unit_view(unit: UnitRecord) -> View:
    names = (
        "key",
        "serial",
        "lot",
        "site",
        "simulated",
        "started",
        "verdict",
        "reason",
        "failed",
        "hard_bin",
        "bin_name",
    )
    return {name: getattr(unit, name) for name in names} | {"notes": unit.about.get("notes", [])}


def check_view(check: CheckRecord) -> View:
    return {
        "id": check.name,
        "outcome": check.outcome,
        "value": value_text(check) or check.note or "no reading",
        "limits": limits_text(check),
        "conditions": describe(check.conditions),
    }


class Tally:
    """The running yield, counted as the lot summary counts it."""

    def __init__(self, takes_pass_away: Callable[[UnitRecord], bool]) -> None:
        self._takes_pass_away = takes_pass_away
        self.attempts: Counter[str] = Counter()  # by serial
        self._first: dict[str, bool] = {}
        self._final: dict[str, bool] = {}
        self._verdicts: Counter[str] = Counter()
        self._failures: Counter[str] = Counter()
        self._recent: deque[View] = deque(maxlen=RECENT)

    def count(self, unit: UnitRecord) -> None:
        part = trimmed(unit.serial) or unit.uid
        self.attempts[part] += 1
        self._verdicts[unit.verdict] += 1
        self._recent.appendleft(unit_view(unit) | {"attempt": self.attempts[part]})
        if unit.golden:
            return
        if unit.verdict in ("pass", "fail"):
            self._first.setdefault(part, unit.verdict == "pass")
            self._final[part] = unit.verdict == "pass"
        elif self._final.get(part) and self._takes_pass_away(unit):
            self._final[part] = False
        if unit.verdict == "fail":
            self._failures[unit.failed or "(no check)"] += 1

    def view(self) -> View:
        def share(parts: dict[str, bool]) -> View:
            passed = sum(parts.values())
            return {"passed": passed, "parts": len(parts), "percent": percent(passed / len(parts)) if parts else "–"}

        return {
            "first_pass": share(self._first),
            "final": share(self._final),
            "verdicts": dict(self._verdicts),
            "failures": self._failures.most_common(5),
            "recent": list(self._recent),
        }
