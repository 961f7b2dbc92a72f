"""The report of a sweep, or of two side by side: one page with no script and no outside file."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.results.files import replacing
from hil.results.report.page import SIMULATED, Html, document, outcome, table, tag
from hil.spec.units import format_quantity
from hil.sweep import shmoo
from hil.sweep.curves import Source, plot, varies
from hil.sweep.data import State, SweepData
from hil.sweep.figures import Figures, figures_of
from hil.sweep.grid import axis_text, point_text

Sweeps = dict[str, SweepData]  # by label: A and B, or empty for a sweep on its own
Line = dict[str, Figures]  # a line of the table, by the same labels


def _time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M UTC")


def _lines(texts: Sequence[str]) -> Html:
    return Html("".join(tag("div", one) for one in texts))


def _verdict(label: str, data: SweepData) -> Html:
    counts = {word: int((data.state == State[word.upper()]).sum()) for word in ("fail", "error", "marginal")}
    missing, total = data.manifest.total - len(data.state), data.manifest.total
    judged = any(not np.isnan(parameter.margin).all() for parameter in data.parameters.values())
    found = [word for word, count in [("incomplete", missing), *counts.items()] if count]
    words = [f"{count:,} {word}" for word, count in (counts | {"not measured": missing}).items() if count]
    if beyond := int((data.state == State.BEYOND).sum()):
        words.append(f"{beyond:,} beyond a limit where the datasheet promises nothing")
    summary = f" {label}{':' * bool(label)} {total:,} points" + "".join(f", {word}" for word in words)
    return tag("h2", outcome(found[0] if found else "pass" if judged else "info"), summary)


def _facts(data: SweepData) -> dict[str, object]:
    assert data.first
    about, fixed = data.first.about, data.manifest.fixed
    return {
        "Folder": data.folder.resolve().name,
        "Parts": ", ".join(data.serials) + (f" of lot {data.first.lot}" if data.first.lot else ""),
        "Axes": _lines([f"{name}: {axis_text(name, values)}" for name, values in data.manifest.axes.items()]),
        "Soak": f"{fixed.get('--soak', 0):g} s within {fixed.get('--window', 0):g} K" * ("TEMP" in data.axes),
        "Measured": f"{_time(data.first.started)} to {_time(data.ended)}",
        "Station": data.first.station + (f", operator {about['operator']}" if about.get("operator") else ""),
        "Options": ", ".join(about.get("options", [])),
        "Injected": ", ".join(about.get("injected", [])),
        "Warnings": _lines(about.get("warnings", [])),
        "Instruments": ", ".join(one["model"] for one in about.get("instruments", {}).values()),
        "SHA-256": ", ".join(f"{name} {digest[:12]}" for name, digest in about.get("hashes", {}).items()),
    }


def _facts_table(sweeps: Sweeps) -> Html:
    facts = [_facts(data) for data in sweeps.values()]
    rows = [(tag("b", name), *(one[name] for one in facts)) for name in facts[0] if any(one[name] for one in facts)]
    return table(["", *sweeps] * (len(sweeps) > 1), rows)


def _amount(value: float | str | None, unit: str, digits: int = 5) -> str:
    return value if isinstance(value, str) else format_quantity(value, unit, digits)


def _margin(figures: Figures) -> Html:
    share = "" if figures.share is None else tag("small", f"{figures.share * 100:.0f} %")
    return tag("span", _amount(figures.margin, figures.unit, 3), share)


def _datasheet(figures: Figures) -> list[str]:
    values = figures.row.values if figures.row else (figures.limits[0], None, figures.limits[1])
    return [_amount(value, figures.unit) for value in values]


def _measured(figures: Figures | None) -> list[str]:
    return [_amount(v, figures.unit) for v in (figures.least, figures.typical, figures.most)] if figures else [""] * 3


def _name(figures: Figures, anchor: int) -> Html:
    row = figures.row
    words = [row.parameter, row.written, "engineering limit" * row.engineering] if row else []
    remark = "outside the datasheet's conditions" if figures.outside else "; ".join(filter(None, words))
    return tag("span", Html(f'<a href="#p{anchor}">'), figures.id, Html("</a>"), tag("small", remark))


def _cells(line: Line, sweeps: Sweeps) -> list[object]:
    first, a, b = next(iter(line.values())), line.get("A"), line.get("B")
    if len(sweeps) == 1:
        rest = [_margin(first), first.corner, f"{first.checks:,}", outcome(first.outcome)]
        return [*_datasheet(first), *_measured(first), *rest]
    sheets = list(zip(*map(_datasheet, line.values()), strict=True))
    cells: list[object] = [one[0] if len(set(one)) == 1 else _lines([f"A {one[0]}", f"B {one[1]}"]) for one in sheets]
    for one in (a, b):
        cells += [*_measured(one), tag("span", _margin(one), outcome(one.outcome)) if one else "not measured"]
    shift = b.typical - a.typical if a and b and a.typical is not None and b.typical is not None else None
    sign = "+" if shift and shift > 0 else ""
    return [*cells, sign + _amount(shift, first.unit, 3)]


def _table(lines: Sequence[Line], sweeps: Sweeps, anchors: list[str]) -> Html:
    three = ["Min", "Typ", "Max"]
    groups = {"Parameter": [""], "Datasheet": three}
    if len(sweeps) == 1:
        groups |= {"Measured": three, "Worst corner": ["Margin", "At"], "Checks": ["Count", "Outcome"]}
    else:
        groups |= {label: [*three, "Margin"] for label in sweeps} | {"B − A": ["Typ"]}
    headers = [header for names in groups.values() for header in names]
    head = "".join(f'<th colspan="{len(names)}">{group}</th>' for group, names in groups.items())
    head += "</tr><tr>" + "".join(tag("th", h, kind="words" if h in ("At", "Outcome") else "") for h in headers)
    rows = ([_name(one := next(iter(line.values())), anchors.index(one.id)), *_cells(line, sweeps)] for line in lines)
    body = table([], rows, [index for index, header in enumerate(headers) if header not in ("", "At", "Outcome")])
    return tag("div", Html(body.replace("<table>", f"<table><tr>{head}</tr>", 1)), kind="wide")


def _tightest(label: str, lines: Sequence[Line]) -> Html:
    judged = [line[label] for line in lines if label in line and line[label].margin is not None]
    if not judged:
        return Html("")
    worst = min(judged, key=lambda one: ((one.margin or 0) >= 0, np.inf if one.share is None else one.share))
    share = "" if worst.share is None else f" ({worst.share * 100:.0f} %)"
    words = f" {worst.id} has a margin of {_amount(worst.margin, worst.unit, 3)}{share} at {worst.corner}."
    return tag("p", tag("b", "Worst corner:"), words)


def _troubles(label: str, data: SweepData) -> Iterator[Html]:
    if data.troubles:
        yield tag("h2", f"Tests with no result in {label}" if label else "Tests with no result")
        rows = (
            (name, len(at), point_text({axis: float(data.at[axis][at[0]]) for axis in data.axes}), data.messages[name])
            for name, at in data.troubles.items()
        )
        yield table(["Test", "Points", "The first", "Why"], rows, [1])


def _section(anchor: int, sources: list[Source]) -> Html:
    first = sources[0].parameter
    axes = dict.fromkeys(axis for source in sources for axis in source.data.axes)
    along = {axis: [source for source in sources if varies(source, axis)] for axis in axes}
    body = [plot(some, axis) for axis, some in along.items() if some]
    if unmoved := [axis for axis, some in along.items() if not some and len(sources[0].data.axes.get(axis, ())) > 1]:
        body.append(tag("p", f"No curve against {', '.join(unmoved)}: too few readings follow it.", kind="note"))
    for label, data, parameter in sources:
        grid = shmoo.states(data, parameter)
        if (grid >= State.BEYOND).any():
            same = np.array_equal(grid, shmoo.states(data))
            own = tag("p", "Its shmoo is that of the whole sweep.", kind="note") if same else shmoo.shmoo(data, grid)
            body += [tag("h3", label) if label else Html(""), own]
    return tag("section", Html(f'<a id="p{anchor}"></a>'), tag("h3", first.id, tag("small", first.title)), *body)


def page(sweeps: Sweeps) -> str:
    found: dict[tuple[str, object], Line] = {}
    sources: dict[str, list[Source]] = {}
    for label, data in sweeps.items():
        for name, parameter in data.parameters.items():
            sources.setdefault(name, []).append(Source(label, data, parameter))
            if len(units := {one.parameter.unit for one in sources[name]} - {""}) > 1:
                raise InputError(f"{name} cannot be compared: the sweeps give it in {' and '.join(sorted(units))}")
            for figures in figures_of(data, parameter):
                found.setdefault((name, figures.row and str(figures.row.wanted)), {})[label] = figures
    anchors = list(sources)
    if len(sweeps) > 1 and all(len(some) == 1 for some in sources.values()):
        raise InputError("these sweeps have no parameter in common")
    lines = [found[key] for key in sorted(found, key=lambda key: anchors.index(key[0]))]
    plans = " and ".join(dict.fromkeys(data.manifest.plan for data in sweeps.values()))
    simulated = [label for label, data in sweeps.items() if data.simulated]
    body: list[object] = [Html(f"<style>{Path(__file__).with_suffix('.css').read_text(encoding='utf-8')}</style>")]
    if simulated:
        only = tag("p", f"SIMULATED: no physical part was tested in {simulated[0]}.", kind="simulated")
        body.append(SIMULATED if len(simulated) == len(sweeps) else only)
    for label, data in sweeps.items():
        body += [_verdict(label, data), _tightest(label, lines)]
    body += [_facts_table(sweeps), tag("h2", "Measured against the datasheet"), _table(lines, sweeps, anchors)]
    explanation = (
        "Measured typ is the median at the temperature nearest 25 °C and the supplies nearest nominal. The margin"
        " is the distance to the nearer limit, negative beyond it, and then its share of half the limits' width, or of"
        " the only limit."
    )
    body += [tag("p", explanation, kind="note"), shmoo.PATTERNS]
    for label, data in sweeps.items():
        body += [tag("h2", f"Shmoo of {label}" if label else "Shmoo"), shmoo.shmoo(data, shmoo.states(data))]
        body += [*_troubles(label, data), data.output]
    bands = (
        "A curve is the median, and its band the whole range, over the conditions that its label does not name."
        " Readings that another axis takes outside the row's conditions are left out, unless too few others remain."
    )
    body += [tag("h2", "Curves"), tag("p", bands, kind="note")]
    body += [_section(anchor, some) for anchor, some in enumerate(sources.values())]
    return document(f"{'Comparison' if len(sweeps) > 1 else 'Characterization'} of {plans}", *body)


def write_report(folders: Sequence[Path], path: Path) -> None:
    """Of one sweep, or of two."""
    labels = "AB" if len(folders) > 1 else [""]
    html = page({label: SweepData(folder) for label, folder in zip(labels, folders, strict=True)})
    with replacing(path) as draft:
        draft.write_text(html, encoding="utf-8")
