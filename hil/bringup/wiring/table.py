"""The hook-up table, as text and as a page."""

from itertools import zip_longest

from hil.bringup.wiring.nets import Branch, Line, Net, Route, Wiring
from hil.results.report.page import Html, document, table, tag

HEADERS = ("Net", "Instruments", "Logic line", "Parts and switches")


def _route(route: Route) -> str:
    through = " and ".join(filter(None, ["ammeter" * route.ammeter, route.relay]))
    return f"{route.terminal} via {through}" if through else f"{route.terminal} wired"


def _logic(line: Line) -> list[str]:
    words = [f"{line.line} {line.direction}" + f", idle {line.idle}" * (line.idle is not None)]
    words += [f"tied to {line.sense}"] * bool(line.sense)
    words += ["pull-down at the adapter"] * line.pull_down
    words += [f"translator fed from {line.translator}"] * bool(line.translator)
    return words + [f"pull-up {line.pull_up}"] * bool(line.pull_up)


def _branch(branch: Branch) -> str:
    end = f", {'cathode' if branch.backward else 'anode'} here," if branch.kind == "diode" else ""
    return f"{branch.label}{end} to {branch.to}"


def _cells(net: Net) -> list[list[str]]:
    routes = list(map(_route, net.routes))
    parts = [*map(_branch, net.branches), *[f"see {', '.join(net.also)}"] * bool(net.also)]
    logic = _logic(net.logic) if net.logic else []
    name = [net.name + " (fixture)" * (not net.on_chip)]
    return [name, routes if routes or logic or parts else ["not connected"], logic, parts]


def _notes(wiring: Wiring) -> dict[str, list[str]]:
    ammeters = [f"{net.name}: {net.ammeter}." for net in wiring.nets if net.ammeter]
    return ({"Ammeters": ammeters} if ammeters else {}) | wiring.notes


def title(wiring: Wiring) -> str:
    return f"Wiring of the {wiring.chip}"


def as_text(wiring: Wiring) -> str:
    rows = [HEADERS, *(row for net in wiring.nets for row in zip_longest(*_cells(net), fillvalue=""))]
    widths = [max(len(row[column]) for row in rows) for column in range(len(HEADERS))]
    rows.insert(1, tuple("-" * width for width in widths))
    lines = [title(wiring), *[wiring.description] * bool(wiring.description), ""]
    lines += ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]
    for heading, notes in _notes(wiring).items():
        lines += ["", heading, *(f"  {note}" for note in notes)]
    return "\n".join(lines)


def as_html(wiring: Wiring, drawing: str) -> str:
    rows = ([Html("".join(tag("div", line) for line in cell)) for cell in _cells(net)] for net in wiring.nets)
    fit = Html("<style>body.hil { max-width: 1600px; } svg { max-width: 100%; height: auto; }</style>")
    notes = (tag("div", tag("h2", name), *(tag("p", one) for one in lines)) for name, lines in _notes(wiring).items())
    return document(title(wiring), fit, tag("p", wiring.description), Html(drawing), table(HEADERS, rows), *notes)
