"""`hil stats`."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from hil.analysis.series import Point, Series, Subject, collect, read_points
from hil.errors import InputError
from hil.spec.formula import unit_of
from hil.spec.units import format_quantity

if TYPE_CHECKING:
    from hil.analysis.plot import Panel

command = typer.Typer(help="Capability and gauge R&R, from results or any table.", no_args_is_help=True)

Source = Annotated[
    str, typer.Argument(metavar="DIR|FILE|URL", help="A results folder, a CSV or xlsx file, or a postgresql:// URL.")
]
Low = Annotated[str | None, typer.Option("--min", metavar="X", help="Lower limit. Default: as recorded.")]
High = Annotated[str | None, typer.Option("--max", metavar="X", help="Upper limit. Default: as recorded.")]
Id = Annotated[str | None, typer.Option("--id", metavar="ID", help="Only this check.")]
Lot = Annotated[str | None, typer.Option(metavar="ID", help="Only this lot of the results.")]
Column = Annotated[str, typer.Option(metavar="NAME", help="The table's column of values.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw each series: .svg .png .html")]
AsJson = Annotated[bool, typer.Option("--json", help="Print an object, or a list of them for several series.")]


class Analysis(NamedTuple):
    figures: dict[str, Any]
    lines: list[str]
    panel: Panel | None = None


@command.command()
def capability(
    source: Source,
    low: Low = None,
    high: High = None,
    id: Id = None,
    lot: Lot = None,
    column: Column = "value",
    all_attempts: Annotated[bool, typer.Option("--all-attempts", help="Count every attempt at a part.")] = False,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Histogram, Cp, Cpk, Pp and Ppk. A table needs the column `value`; `sample` names subgroups."""
    from hil.analysis import capability as process
    from hil.analysis.plot import bins, histogram

    def analyse(series: Series) -> Analysis:
        if not all_attempts:
            series.keep_last_attempts()
        limits, values = series.limits(low, high), series.values
        found = process.capability(values, *limits, [point.sample or at for at, point in enumerate(series.points)])
        if limits == (None, None):
            raise InputError("no limits: give --min, --max or both")
        if not found.sigma_within:
            series.notes.append("the values do not vary, so their resolution is too coarse to show the spread")
        elif found.count < 30:
            series.notes.append(f"only {found.count} values: the indices are rough with fewer than 30")

        def shown(value: float | None, digits: int = 6) -> str:
            return format_quantity(value, series.unit, digits) or "none"

        figures = {"cp": found.cp, "cpk": found.cpk, "pp": found.pp, "ppk": found.ppk}
        lines = [
            f"{found.count} values, {found.outside} outside min {shown(limits[0])}, max {shown(limits[1])}",
            f"mean {shown(found.mean)}",
            f"sigma {shown(found.sigma_within, 4)} within, {shown(found.sigma_overall, 4)} overall",
            "  ".join(f"{name.title()} {'-' if x is None else format(x, '.3f')}" for name, x in figures.items()),
        ]
        if found.count - found.outside >= 30:
            lines.append("part average limits " + " to ".join(map(shown, process.part_average_limits(values, *limits))))
        counts, edges = bins(values)
        for count, left, right in zip(counts, edges, edges[1:], strict=False):
            lines.append(f"{shown((left + right) / 2):>14} |{'#' * -(-40 * count // max(counts))} {count}")
        return Analysis(figures, lines, histogram(series, *limits))

    every = _series(source, id, lot, column, by_reading=False)
    _report(source, every, (low, high), analyse, ["cp", "cpk", "pp", "ppk"], plot, as_json)


@command.command()
def grr(
    source: Source,
    low: Low = None,
    high: High = None,
    id: Id = None,
    lot: Lot = None,
    column: Column = "value",
    alpha: Annotated[
        float, typer.Option(min=0, max=1, metavar="P", help="Significance level of the interaction.")
    ] = 0.05,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Gauge R&R by ANOVA. A table needs the columns `part`, `operator`, `trial` and `value`."""
    from hil.analysis.gauge import gauge_study
    from hil.analysis.plot import by_part

    def analyse(series: Series) -> Analysis:
        seen: dict[tuple[str, str, str], str] = {}
        for point in series.points:
            if not point.part or not (point.operator or point.retested):
                raise InputError(
                    "a gauge study needs the columns part, operator, trial and value, or serials in results"
                )
            first = seen.setdefault((point.part, point.operator, point.trial), point.place)
            if point.trial and first != point.place:
                raise InputError(f"{point.place} repeats the part, operator and trial of {first}")
        bottom, top = series.limits(low, high)
        study = gauge_study([(p.part, p.operator, v) for p, v in zip(series.points, series.values, strict=True)], alpha)
        sources = {"repeatability (EV)": study.repeatability, "operator (AV)": study.operator}
        sources |= {} if study.pooled else {"operator x part": study.interaction}
        sources |= {"gauge R&R": study.grr, "part (PV)": study.part, "total": study.total}
        tolerance = None if bottom is None or top is None else top - bottom
        lines = [
            f"{study.parts} parts x {study.operators} operator{'s' * (study.operators > 1)} x {study.trials} trials",
            f"{'':<20}{'sigma':>14}{'% study':>10}" + (f"{'% tolerance':>14}" if tolerance else ""),
        ]
        for name, sigma in sources.items():
            line = f"{name:<20}{format_quantity(sigma, series.unit, 5):>14}{100 * sigma / study.total:>10.2f}"
            lines.append(line + (f"{600 * sigma / tolerance:>14.2f}" if tolerance else ""))
        if study.interaction_p is None:
            series.notes.append("with one operator the study shows repeatability only")
        else:
            lines.append(f"interaction p = {study.interaction_p:.3f}, " + ("pooled" if study.pooled else "not pooled"))
        lines.append(f"GRR {study.grr_percent:.2f} % of study variation, ndc {study.ndc}")
        return Analysis({"grr_percent": study.grr_percent, "ndc": study.ndc}, lines, by_part(series))

    every = _series(source, id, lot, column, by_reading=True)
    _report(source, every, (low, high), analyse, ["grr_percent", "ndc"], plot, as_json)


def _series(source: str, id: str | None, lot: str | None, column: str, by_reading: bool) -> list[Series]:
    path = Path(source)
    if "://" in source or path.is_dir() or path.suffix == ".sqlite":
        points = list(_recorded(source, lot))
    elif lot is not None:
        raise InputError(f"{source}: --lot selects from a results folder or database, not from a table")
    else:
        points = list(read_points(path, column))
    try:
        return collect(points, id, by_reading)
    except InputError as error:
        raise InputError(f"{_name(source)}: {error}") from None


def _recorded(source: str, lot: str | None) -> Iterator[Point]:
    from hil.results.source import attempts, open_results, require_units

    subjects: dict[Subject, Subject] = {}  # one copy of each, however many units there are
    with open_results(source) as results:
        require_units(results, lot=lot)
        for unit, _ in attempts(results, lot=lot):
            who = (unit.serial, str(unit.about.get("operator") or unit.station), unit.uid)
            part, place = (unit.lot, unit.serial or unit.uid), f"unit {unit.serial or unit.uid}"
            for c in results.checks(unit.key):
                conditions = tuple(sorted((unit.point | c.conditions).items()))
                subject = Subject(c.id, unit.plan, c.test, conditions, unit.simulated)
                value = None if c.outcome == "error" else c.value
                yield Point(
                    subjects.setdefault(subject, subject), value, c.unit, c.min, c.max, *who, "", part, 0, place
                )


def _name(source: str) -> str:
    return "the database" if "://" in source else source  # a URL may hold a password


def _title(subject: Subject) -> str:
    settings = (f"{n}={v if isinstance(v, str) else format_quantity(v, unit_of(n))}" for n, v in subject.conditions)
    words = [subject.plan, subject.id, subject.test and f"in {subject.test}", ", ".join(settings)]
    words += [f"reading {subject.reading}" * (subject.reading > 1), "SIMULATED" * subject.simulated]
    return "  ".join(filter(None, words))


def _report(
    source: str,
    every: list[Series],
    limits: tuple[str | None, str | None],
    analyse: Callable[[Series], Analysis],
    keys: list[str],
    plot: Path | None,
    as_json: bool,
) -> None:
    """A series that cannot be analysed says why and does not stop the others."""
    from hil.analysis.plot import render
    from hil.results.files import replacing

    name, ids = _name(source), dict.fromkeys(series.subject.id for series in every)
    if len(ids) > 1 and limits != (None, None):
        raise InputError(f"{name}: --min and --max apply to one check; pick it with --id, such as {next(iter(ids))}")
    texts, objects, panels, notes = [], [], [], []
    for series in every:
        title = _title(series.subject)
        try:
            figures, lines, panel = analyse(series)
        except InputError as error:
            figures, lines, panel = Analysis(dict.fromkeys(keys), [])
            series.notes.insert(0, str(error))
        if title:
            figures = {**series.subject._asdict(), "conditions": dict(series.subject.conditions), **figures}
        objects.append(figures)
        panels += [(title or Path(name).name, panel)] if panel else []
        notes += ["".join([f"{title}: " * bool(title), "; ".join(series.notes)])] if series.notes else []
        texts.append("\n  ".join([title or name, *lines, *(f"note: {note}" for note in series.notes)]))
    if not panels:
        raise InputError(f"{name}: {notes[0]}")
    text = "\n\n".join(texts)
    if plot:
        content = render(plot, panels, Path(name).name, text)
        with replacing(plot) as draft:
            draft.write_bytes(content)
    if as_json:
        sys.stderr.writelines(f"hil: {note}\n" for note in notes)
    print(json.dumps(objects[0] if len(objects) == 1 else objects, indent=2) if as_json else text)
