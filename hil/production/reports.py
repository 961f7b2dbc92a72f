"""What a lot leaves beside its store: the summary as a page, and JUnit XML."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from hil.errors import InputError
from hil.production.console import Console
from hil.results.files import replacing
from hil.results.records import UnitRecord
from hil.results.source import attempts, open_results
from hil.run.run import Run
from hil.run.terminal import printable, simulated_mark

_TAGS = {"fail": "failure", "error": "error", "aborted": "error", "incomplete": "error"}


@contextmanager
def reported(run: Run, console: Console) -> Iterator[None]:
    """However the block ends, write the reports and show the summary."""
    try:
        yield
    finally:
        with run.interrupts.shield():
            if run.settings.out and "store" in vars(run):
                _report(run.settings.out, run.id, run.settings.lot, console)


def _report(folder: Path, run: str, lot: str, console: Console) -> None:
    """The summary of a named lot includes its earlier runs, since a retest is often one of its own."""
    with open_results(folder) as results:
        if not (plans := {unit.plan for unit in results.units(run=run)}):
            return
        from hil.results.report.lot_page import as_html
        from hil.results.report.lot_text import as_text
        from hil.results.report.output import output_section
        from hil.results.summary import summarise

        plan = plans.pop() if len(plans) == 1 else None
        summary = summarise(results, lot=lot, plan=plan) if lot else summarise(results, run=run)
        junit = _junit(attempts(results, run=run, lot=lot), lot)
        output = output_section(results, results.units(run=run))
    _save(folder / "junit.xml", ElementTree.tostring(junit, encoding="utf-8", xml_declaration=True), run, console)
    page = _save(folder / "report.html", as_html(summary, output).encode(), run, console)
    console.say(f"\n{as_text(summary)}")
    if page:
        console.say(f"Report: {page}")


def _save(path: Path, content: bytes, run: str, console: Console) -> Path | None:
    """Returns where it went. Windows cannot replace a file that another program has open."""
    for place in (path, path.with_stem(f"{path.stem}-{run[:8]}")):
        try:
            with replacing(place) as draft:
                draft.write_bytes(content)
        except InputError as error:
            console.notice(str(error))
        else:
            if place != path:
                console.notice(f"{path.name} is NOT of this run; see {place}")
            return place
    return None


def _junit(units: Iterable[tuple[UnitRecord, int]], lot: str) -> ElementTree.Element:
    """A case is a unit. XML cannot hold control characters, which an instrument's reply in a reason may have."""
    root, add = ElementTree.Element("testsuites"), ElementTree.SubElement
    suite = add(root, "testsuite", name=f"lot {lot}".strip())
    counts: Counter[str] = Counter()
    total = 0.0
    for unit, attempt in units:
        name = f"{unit.serial} (attempt {attempt})" if attempt > 1 else unit.serial
        name += simulated_mark(unit.simulated)
        total += (seconds := (unit.finished or unit.started) - unit.started)
        case = add(suite, "testcase", classname=printable(unit.plan), name=name, time=f"{seconds:.3f}")
        properties = add(case, "properties")
        for field in ("serial", "lot", "simulated", "site", "verdict", "hard_bin", "soft_bin"):
            if (value := getattr(unit, field)) is not None:
                add(properties, "property", name=field, value=str(value))
        counts[tag := _TAGS.get(unit.verdict, "")] += 1
        if tag:
            add(case, tag, type=unit.verdict, message=printable(unit.reason or "the unit never ended"))
    figures = {"tests": counts.total(), "failures": counts["failure"], "errors": counts["error"], "skipped": 0}
    suite.attrib |= {name: str(figure) for name, figure in figures.items()} | {"time": f"{total:.3f}"}
    return root
