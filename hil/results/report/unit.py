"""A unit's report. The same pieces go into pytest-html and into a page made later from the store."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from html import escape
from itertools import groupby
from pathlib import Path
from typing import Any

from hil.results.records import CheckRecord, TraceRecord, UnitRecord
from hil.results.report.output import output_of
from hil.results.report.page import SIMULATED, Html, document, outcome, table, tag
from hil.results.report.plots import plot_traces
from hil.spec.conditions import describe
from hil.spec.units import format_quantity

UNAVOIDABLE = ("integration", "settling", "relays")  # what no cleverness in the software can save
_COLUMNS = "Check Outcome Value Uncertainty Min Typ Max Margin Conditions Source Note"
_HEADER = "<tr>" + "".join(f"<th>{name}" for name in _COLUMNS.split())
_outcome = lru_cache(maxsize=16)(outcome)


def limits_text(check: CheckRecord) -> str:
    low, high = format_quantity(check.min, check.unit), format_quantity(check.max, check.unit)
    return f"{low} to {high}" if low and high else f"at least {low}" if low else f"at most {high}" if high else ""


def check_line(check: CheckRecord) -> str:
    """One check in plain text."""
    value = format_quantity(check.value, check.unit) or "no reading"
    details = [limits_text(check) and f"limit {limits_text(check)}", describe(check.conditions), check.note]
    return f"{check.outcome}: {check.id} = {value}" + "".join(f"; {detail}" for detail in details if detail)


@lru_cache(maxsize=4096)
def _cells(*texts: str) -> str:
    return "".join(f"<td>{escape(one)}" for one in texts)


@lru_cache(maxsize=4096)
def _limit_cells(low: float | None, typical: float | None, high: float | None, unit: str) -> str:
    return _cells(*(format_quantity(value, unit) for value in (low, typical, high)))


def checks_table(checks: Iterable[CheckRecord]) -> Html:
    """Written out here, with what repeats cached, since this is most of what a check costs."""
    rows, conditions, described = [_HEADER], None, ""
    for check in checks:
        if check.conditions != conditions:
            conditions, described = check.conditions, describe(check.conditions)
        unit = escape(check.unit) if "<" in check.unit or "&" in check.unit else check.unit
        rows.append(
            f"<tr>{_cells(check.id)}<td>{_outcome(check.outcome)}<td>{format_quantity(check.value, unit)}"
            f"<td>{format_quantity(check.uncertainty, unit, 2)}{'' if check.confirmed else ' †'}"
            f"{_limit_cells(check.min, check.typ, check.max, check.unit)}<td>{format_quantity(check.margin, unit, 3)}"
            f"{_cells(described, check.source, check.note)}"
        )
    return Html(f'<table class="checks">{"".join(rows)}</table>')


def test_details(checks: Sequence[CheckRecord], traces: Sequence[TraceRecord]) -> Html:
    """A test that passed shows its first plot; the store keeps them all."""
    most = 1 if all(check.outcome in ("pass", "info") for check in checks) else 8
    plots = [list(group) for _, group in groupby(traces, lambda trace: trace.about["plot"])][:most]
    images = []
    for together in plots:  # ripple would be a flat line beside a logic edge, so it gets axes of its own
        coarsest = max(trace.about.get("step", 0.0) for trace in together)
        fine = [trace for trace in together if trace.about.get("step", 0.0) < coarsest / 15]
        images += [plot_traces(some) for some in (fine, [trace for trace in together if trace not in fine]) if some]
    return tag("div", checks_table(checks) if checks else "", *images, kind="hil")


def time_spent(unit: UnitRecord) -> str:
    spent: dict[str, float] | None = unit.about.get("spent")
    if unit.bench_seconds is None:
        return ""
    if spent is None:
        return f"{unit.bench_seconds:.3g} s"
    parts = ", ".join(f"{why} {seconds:.2g} s" for why, seconds in sorted(spent.items(), key=lambda item: -item[1]))
    floor = sum(spent.get(why, 0.0) for why in UNAVOIDABLE)
    return (
        f"{unit.bench_seconds:.3g} s modelled ({parts}); the floor of integration, settling and relays is {floor:.3g} s"
    )


def unit_summary(results: Any, unit: UnitRecord) -> Html:
    """`tally`, which only the station's own store has, spares reading every check of a unit with none wrong."""
    about, tally = unit.about, results.tally(unit.key) if hasattr(results, "tally") else None
    clean = tally is not None and all(word in ("pass", "info") for word, _ in tally)
    checks = [] if clean else list(results.checks(unit.key))
    tally = tally or Counter((check.outcome, check.confirmed) for check in checks)
    counts = Counter({word: tally[word, True] + tally[word, False] for word, _ in tally})
    instruments = (
        tag("div", f"{role}: {one['identity']} at {one['resource']}")
        for role, one in about.get("instruments", {}).items()
    )
    facts = {
        "Checks": ", ".join(f"{count} {word}" for word, count in counts.most_common()),
        "Lot": unit.lot,
        "Bin": f"{unit.bin_name} (hard {unit.hard_bin}, soft {unit.soft_bin})" if unit.hard_bin else "",
        "Started": datetime.fromtimestamp(unit.started, UTC).strftime("%Y-%m-%d %H:%M:%S UTC"),
        "Station": f"{unit.station}, site {unit.site}"
        + (f", operator {about['operator']}" if about.get("operator") else ""),
        "Selection": ", ".join([about.get("selection", ""), *about.get("options", [])]),
        "Sweep point": describe(unit.point),
        "Injected": ", ".join(about.get("injected", [])),
        "Bench time": time_spent(unit),
        "Warnings": Html("".join(tag("div", warning) for warning in about.get("warnings", []))),
        "Notes": Html("".join(tag("div", note["text"]) for note in about.get("notes", []))),
        "Instruments": Html("".join(instruments)),
        "SHA-256": ", ".join(f"{name} {digest[:12]}" for name, digest in about.get("hashes", {}).items()),
    }
    wrong = [check for check in checks if check.outcome not in ("pass", "info")]
    unconfirmed = sum(tally[word, False] for word in counts if word != "info")
    return tag(
        "div",
        SIMULATED if unit.simulated else "",
        tag("h2", outcome(unit.verdict), f" {unit.plan}, serial {unit.serial}", kind="verdict"),
        tag("p", unit.reason) if unit.reason else "",
        checks_table(wrong[:100]) if wrong else "",
        table([], [(tag("b", name), value) for name, value in facts.items() if value]),
        tag("p", f"† {unconfirmed} verdicts rest on an instrument accuracy that no manual confirms.")
        if unconfirmed
        else "",
        kind="hil",
    )


def unit_page(results: Any, units: Iterable[UnitRecord]) -> str:
    """`results` is a store, or anything that reads like one."""
    body: list[Html] = []
    for unit in units:
        checks, traces = list(results.checks(unit.key)), list(results.traces(unit.key))
        tests = {test.name: test for test in results.tests(unit.key)}
        body.append(unit_summary(results, unit))
        for name in dict.fromkeys([*tests, *(check.test for check in checks), *output_of(unit)]):
            test = tests.get(name)
            body.append(tag("h3", outcome(test.outcome if test else "aborted"), f" {name}"))
            body.append(tag("p", test.message if test else ""))
            body.append(test_details([c for c in checks if c.test == name], [t for t in traces if t.test == name]))
            if printed := output_of(unit).get(name):
                body.append(tag("pre", printed))
    return document("Test report", *body)


def write_report(results: Any, units: Iterable[UnitRecord], path: Path) -> None:
    path.write_text(unit_page(results, units), encoding="utf-8")
