"""The lot summary in words: the tables that the terminal and the page share, and the text and JSON forms."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

from hil.results.export.to_json import dumps
from hil.results.summary import PAT_PARTS, VERDICTS, Check, Outlier, Summary, Yield
from hil.results.text import printable
from hil.spec.conditions import describe
from hil.spec.units import format_quantity

FORMAT = 1
TEXT_ROWS = 20


class Section(NamedTuple):
    title: str
    note: str
    head: list[str]  # a name that starts with > heads a column of numbers
    rows: list[list[str]]


def percent(fraction: float | None) -> str:
    """Rounding never makes a lot look perfect."""
    if fraction is None:
        return "none"
    return f"{100 * (fraction if fraction == 1 else min(fraction, 0.9999)):.2f} %"


def _yield(figure: Yield) -> str:
    return f"{percent(figure.fraction)} ({figure.passed} of {figure.parts})" if figure.parts else "no verdicts"


def warning(summary: Summary) -> str:
    if summary.simulated_units == summary.units:
        return "SIMULATED: no real part was tested"
    if summary.simulated:
        return f"SIMULATED: {summary.simulated_units} of {summary.units} units are not real"
    return ""


def title(summary: Summary) -> str:
    if len(summary.lots) > 1:
        return f"Summary of {len(summary.lots)} lots"
    return f"Summary of {summary.lots[0].plan}" + (f", lot {summary.lots[0].lot}" if summary.lots[0].lot else "")


def headline(summary: Summary) -> dict[str, str]:
    figures = {"First-pass yield": _yield(summary.first_pass), "Final yield": _yield(summary.final)}
    figures |= {"Parts": str(summary.parts), "Retests": str(summary.retests)}
    if summary.sweep_points:
        figures["Sweep points"] = f"{summary.sweep_points} (not in yield)"
    return figures | {"Units": f"{summary.units}: " + ", ".join(f"{n} {name}" for name, n in summary.verdicts.items())}


def _index(value: float | None) -> str:
    """Rounded down, so that 1.329 does not read as the customary 1.33."""
    return "" if value is None else f"{math.floor(value * 100 + 1e-9) / 100:.2f}" if value < 1000 else ">1000"


def _marked(name: str, simulated: bool) -> str:
    return f"{name} (SIMULATED)" if simulated else name


def sections(summary: Summary) -> Iterator[Section]:
    several = len({lot.plan for lot in summary.lots}) > 1
    mixed = 0 < summary.simulated_units < summary.units

    def named(plan: str, name: str) -> str:
        return f"{plan}: {name}" if several else name

    def place(row: Check | Outlier) -> list[str]:
        name = _marked(named(row.plan, row.id), mixed and row.simulated)
        return [name, row.test.rpartition(".py::")[2], describe(row.conditions)]

    if len(summary.lots) > 1:
        rows = [
            [x.plan, _marked(x.lot, x.simulated), str(x.units), _yield(x.first_pass), _yield(x.final)]
            for x in summary.lots
        ]
        yield Section("Lots", "", ["Plan", "Lot", ">Units", ">First-pass yield", ">Final yield"], rows)
    rows = [[str(x.hard), str(x.soft), named(x.plan, x.name), str(x.units), str(x.final)] for x in summary.bins]
    note = "Units counts every attempt; Parts counts each part where it ended."
    yield Section("Bins", note, [">Hard", ">Soft", "Name", ">Units", ">Parts"], rows)
    if len(summary.sites) > 1:
        rows = [[x.station, str(x.site), *map(str, x.verdicts.values()), _yield(x.first_pass)] for x in summary.sites]
        yield Section(
            "Sites", "", ["Station", ">Site", *(f">{v.title()}" for v in VERDICTS), ">First-pass yield"], rows
        )
    rows = [
        [named(x.plan, x.id or "(no check)"), str(x.units), percent(x.share), percent(x.cumulative), str(x.final)]
        for x in summary.pareto
    ]
    note = "By the first check that rejected the unit." if rows else "None."
    yield Section("Failures", note, ["Check", ">Units", ">Share", ">Cumulative", ">Not recovered"], rows)
    clocks = {"wall": "wall clock", "bench": "bench time", "modelled": "modelled bench time"}
    rows = [
        [clocks[x.clock], *(format_quantity(t, "s", 3) for t in (x.mean, x.median, x.longest))] for x in summary.times
    ]
    if rows:
        yield Section("Time per unit", "", ["Clock", ">Mean", ">Median", ">Longest"], rows)
    rows = [
        [
            *place(x),
            str(x.n),
            format_quantity(x.mean, x.unit, 5),
            format_quantity(x.sigma, x.unit, 3),
            *("varies" if x.limits_vary and y is not None else format_quantity(y, x.unit) for y in (x.min, x.max)),
            _index(x.cpk),
            _index(x.ppk),
        ]
        for x in sorted(summary.checks, key=lambda x: math.inf if x.cpk is None else x.cpk)
    ]
    if rows:
        head = ["Check", "Test", "Conditions", ">n", ">Mean", ">Sigma", ">Min", ">Max", ">Cpk", ">Ppk"]
        yield Section("Capability", "From each part's last verdict, lowest Cpk first.", head, rows)
    rows = [
        [x.serial, *place(x), *(format_quantity(y, x.unit) for y in (x.value, x.low, x.high))] for x in summary.outliers
    ]
    note = "Passing parts further than 6 robust sigma from the median." if rows else "None."
    if all(x.pat_low is None for x in summary.checks):
        note = f"Not screened: that needs {PAT_PARTS} passing parts whose values vary."
    yield Section(
        "Outliers (AEC-Q001)", note, ["Serial", "Check", "Test", "Conditions", ">Value", ">Low", ">High"], rows
    )


def as_text(summary: Summary) -> str:
    banner = [f"*** {warning(summary)} ***"] if summary.simulated else []
    lines = [*banner, printable(title(summary)), ""]
    lines += [f"{name:18}{text}" for name, text in headline(summary).items()]
    for section in sections(summary):
        lines += ["", f"{section.title}. {section.note}".rstrip()]
        if section.rows:
            names = [name.lstrip(">") for name in section.head]
            table = [names, *([printable(cell) for cell in row] for row in section.rows[:TEXT_ROWS])]
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            forms = [
                f"{'>' if name[0] == '>' else '<'}{width}" for name, width in zip(section.head, widths, strict=True)
            ]
            lines += ["  " + "  ".join(map(format, row, forms)).rstrip() for row in table]
        if len(section.rows) > TEXT_ROWS:
            lines.append(f"  and {len(section.rows) - TEXT_ROWS} more, which --html and --json list")
    return "\n".join([*lines, *([""] if banner else []), *banner])


def as_json(summary: Summary) -> str:
    return dumps({"format": FORMAT} | asdict(summary), indent=2)
