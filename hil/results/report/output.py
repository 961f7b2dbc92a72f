"""What a plan printed and logged, on a page about many units."""

from collections.abc import Iterable
from heapq import nsmallest

from hil.results.reader import Results
from hil.results.records import UnitRecord
from hil.results.report.page import Html, outcome, tag
from hil.spec.conditions import describe

MOST_UNITS = 50  # so that the page still opens; the store has them all


def output_section(results: Results, units: Iterable[UnitRecord]) -> Html:
    """Nothing, if no unit has any. Those that did not pass come first."""
    if not (keys := results.keys_with_output()):
        return Html("")
    shown = nsmallest(
        MOST_UNITS + 1, (unit for unit in units if unit.key in keys), key=lambda unit: unit.verdict == "pass"
    )
    if not shown:
        return Html("")
    body = [tag("h2", "The plan's output"), *(_folded(results, unit) for unit in shown[:MOST_UNITS])]
    if len(shown) > MOST_UNITS:
        body.append(tag("p", f"Only {MOST_UNITS} units are shown. A JSON export has the output of all."))
    return tag("section", *body)


def _folded(results: Results, unit: UnitRecord) -> Html:
    title = tag("summary", outcome(unit.verdict), f" {unit.plan} {unit.serial} {describe(unit.point)}")
    tests = (tag("div", tag("b", one.name), tag("pre", one.output)) for one in results.tests(unit.key) if one.output)
    return tag("details", title, *tests)
