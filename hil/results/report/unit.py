"""A unit's report. The same pieces go into pytest-html and into a page made later from the store."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import TypeVar

from hil.results.reader import Results
from hil.results.records import AttachmentRecord, CheckRecord, PromptRecord, TraceRecord, UnitRecord
from hil.results.report.check_text import limits_text, value_text
from hil.results.report.kept import attachment_view, folded, prompts_table
from hil.results.report.page import SIMULATED, Html, document, outcome, table, tag, text
from hil.results.report.plots import plot_traces
from hil.spec.conditions import describe
from hil.spec.units import format_quantity

Kept = TypeVar("Kept", CheckRecord, TraceRecord, PromptRecord, AttachmentRecord)

UNAVOIDABLE = ("integration", "settling", "relays")  # what no cleverness in the software can save
LONGEST_IN_A_CELL = 2000  # characters of a value; the exports have them all
_COLUMNS = "Check Outcome Value Uncertainty Min Typ Max Margin Conditions Source Note"
_HEADER = "<tr>" + "".join(f"<th>{name}" for name in _COLUMNS.split())
_outcome, _text = lru_cache(maxsize=16)(outcome), lru_cache(maxsize=256)(text)


@lru_cache(maxsize=4096)
def _cells(*texts: str) -> str:
    return "".join(f"<td>{text(one)}" for one in texts)


@lru_cache(maxsize=4096)
def _limit_cells(low: float | None, typical: float | None, high: float | None, unit: str) -> str:
    return _cells(*(format_quantity(value, unit) for value in (low, typical, high)))


def _exact_row(check: CheckRecord) -> str:
    """Its value stands under Value and Uncertainty, and its limit under Min to Margin."""
    value, limit = (tag("code", words(check, LONGEST_IN_A_CELL)) for words in (value_text, limits_text))
    start = f"<tr class=exact>{_cells(check.name)}<td>{_outcome(check.outcome)}"
    return f"{start}<td colspan=2>{value}<td colspan=4>{limit}"


def checks_table(checks: Iterable[CheckRecord]) -> Html:
    """Written out here, with what repeats cached, since this is most of what a check costs."""
    rows, conditions, described = [_HEADER], None, ""
    for check in checks:
        if check.conditions != conditions:
            conditions, described = check.conditions, describe(check.conditions)
        if check.expected or check.is_text:
            rows.append(_exact_row(check) + _cells(described, check.source, check.note))
            continue
        unit = _text(check.unit)
        value = text(value_text(check)) if check.text or check.recorded else format_quantity(check.value, unit)
        rows.append(
            f"<tr>{_cells(check.name)}<td>{_outcome(check.outcome)}<td>{value}"
            f"<td>{format_quantity(check.uncertainty, unit, 2)}{'' if check.confirmed else ' †'}"
            f"{_limit_cells(check.min, check.typ, check.max, check.unit)}<td>{format_quantity(check.margin, unit, 3)}"
            f"{_cells(described, check.source, check.note)}"
        )
    return Html(f'<table class="checks">{"".join(rows)}</table>')


def test_details(
    checks: Sequence[CheckRecord],
    traces: Sequence[TraceRecord],
    prompts: Sequence[PromptRecord] = (),
    attachments: Sequence[AttachmentRecord] = (),
    output: str = "",
) -> Html:
    """A test that passed shows its first plot; the store keeps them all."""
    most = 1 if all(check.outcome in ("pass", "info") for check in checks) else 8
    plots = [list(group) for _, group in groupby(traces, lambda trace: trace.about["plot"])][:most]
    images = []
    for together in plots:  # ripple would be a flat line beside a logic edge, so it gets axes of its own
        coarsest = max(trace.about.get("step", 0.0) for trace in together)
        fine = [trace for trace in together if trace.about.get("step", 0.0) < coarsest / 15]
        images += [plot_traces(some) for some in (fine, [trace for trace in together if trace not in fine]) if some]
    tables = [checks_table(checks) if checks else "", prompts_table(prompts) if prompts else ""]
    return tag("div", *tables, *images, *map(attachment_view, attachments), folded("Output", output), kind="hil")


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


def unit_summary(results: Results, unit: UnitRecord) -> Html:
    about, tally = unit.about, results.tally(unit.key)
    clean = all(word in ("pass", "info") for word, _ in tally)  # which spares reading every check
    checks = [] if clean else list(results.checks(unit.key))
    limits = results.limit_set(unit.limits)
    counts = Counter({word: tally[word, True] + tally[word, False] for word, _ in tally})
    instruments = (
        tag("div", f"{role}: {one['identity']} at {one['resource']}")
        for role, one in about.get("instruments", {}).items()
    )
    facts = {
        "Checks": ", ".join(f"{count} {word}" for word, count in counts.most_common()),
        "Lot": unit.lot,
        "Golden unit": "not counted in yield" if unit.golden else "",
        "Limits": f"{limits.revision} ({unit.limits[:12]})".lstrip() if limits else "",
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


def _tests(results: Results, key: int) -> list[Html]:
    """A section for each attempt at each test. One that was cut short has no record of its own."""
    tests = {(test.name, test.attempt): test for test in results.tests(key)}
    checks, traces = _by_test(results.checks(key)), _by_test(results.traces(key))
    prompts, attachments = _by_test(results.prompts(key)), _by_test(results.attachments(key))
    body = []
    for which in dict.fromkeys([*tests, *checks, *prompts, *attachments]):
        name, attempt = which
        title = f" {name}" if attempt == 1 else f" {name}, attempt {attempt}"
        if test := tests.get(which):
            body += [tag("h3", outcome(test.outcome), title), tag("p", test.message)]
        elif name:
            body.append(tag("h3", outcome("aborted"), title))
        else:
            body.append(tag("h3", "Outside the tests"))
        output = test.output if test else ""
        body.append(test_details(checks[which], traces[which], prompts[which], attachments[which], output))
    return body


def _by_test(records: Iterable[Kept]) -> defaultdict[tuple[str, int], list[Kept]]:
    groups = defaultdict(list)
    for record in records:
        groups[record.test, record.attempt].append(record)
    return groups


def unit_page(results: Results, units: Iterable[UnitRecord]) -> str:
    body: list[Html] = []
    for unit in units:
        body += [unit_summary(results, unit), *_tests(results, unit.key)]
    return document("Test report", *body)


def write_report(results: Results, units: Iterable[UnitRecord], path: Path) -> None:
    path.write_text(unit_page(results, units), encoding="utf-8")
