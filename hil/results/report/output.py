"""What a plan printed and logged, on a page about many units."""

from collections.abc import Iterable
from heapq import nsmallest

from hil.results.records import UnitRecord
from hil.results.report.page import Html, outcome, tag
from hil.spec.conditions import describe

MOST_UNITS = 50  # so that the page still opens; the store has them all


def output_of(unit: UnitRecord) -> dict[str, str]:
    """By the test's name."""
    return dict(unit.about.get("output", {}))


def output_section(units: Iterable[UnitRecord]) -> Html:
    """Nothing, if no unit has any. Those that did not pass come first."""
    shown = nsmallest(MOST_UNITS + 1, filter(output_of, units), key=lambda unit: unit.verdict == "pass")
    if not shown:
        return Html("")
    body = [tag("h2", "The plan's output"), *map(_folded, shown[:MOST_UNITS])]
    if len(shown) > MOST_UNITS:
        body.append(tag("p", f"Only {MOST_UNITS} units are shown. A JSON export has the output of all."))
    return tag("section", *body)


def _folded(unit: UnitRecord) -> Html:
    title = tag("summary", outcome(unit.verdict), f" {unit.plan} {unit.serial} {describe(unit.point)}")
    tests = (tag("div", tag("b", name), tag("pre", text)) for name, text in output_of(unit).items())
    return tag("details", title, *tests)
