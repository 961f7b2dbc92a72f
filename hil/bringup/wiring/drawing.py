"""The hook-up as a schematic: a wire for each net, crossed by a bus for each instrument terminal.

From the left: the adapter's lines, the chip, the buses with their relays, then parts and switches. No wire bends, so
the drawing stays legible however large the fixture is.
"""

from collections.abc import Iterable
from html import escape
from itertools import accumulate, groupby
from textwrap import wrap

from hil.bringup.wiring.nets import Branch, Line, Net, Route, Wiring
from hil.bringup.wiring.table import title
from hil.spec.fixture import GROUND, kind_of

CHAR = 7.3  # the width of a character: the font is monospaced so that text can be measured
ROW, MARGIN, SYMBOL = 24, 24, 44
INK, FAINT, LOGIC = "#1c2430", "#66707f", "#0b6b5f"
_COLOURS = {"supply": "#b3141b", "smu": "#a85400", "load": "#7a5c00", "generator": "#8a2a9b", "dmm": "#1456b8"}
_COLOURS["scope"] = "#2a7a1e"
# Each is SYMBOL wide, and drawn from its left end.
_SYMBOLS = {
    "resistor": "h10 v-5 h24 v10 h-24 v-5 m24 0 h10",
    "capacitor": "h19 m0 -8 v16 m6 0 v-16 m0 8 h19",
    "inductor": "h8" + " a3.5 5 0 0 1 7 0" * 4 + " h8",
    "diode": "h16 v-6 l12 6 l-12 6 v-6 m12 -6 v12 m0 -6 h16",
    "diode backward": "h16 m0 -6 v12 m0 -6 l12 -6 v12 l-12 -6 m12 0 h16",
    "wire": "h44",
    "closes": "h12 l19 -9 m1 9 h12",
    "opens": "h12 l23 -6 m-3 -2 v8 h12",
}
_EARTH = "h8 v3 m-7 0 h14 m-11 3 h8 m-6 3 h4"
_KEY = [
    "A box is a relay channel, or a lead that is moved by hand. A dot is a wired joint. A is an ammeter's place.",
    "A translator is fed from the supply named in it. Arrows show which way a logic line drives.",
    "A bus is an instrument's live terminal. Build from the list of connections, which has every return and pole too.",
    "Lines that merely cross are not joined. A part is drawn once, at one of its two nets.",
]


def _width(texts: Iterable[str]) -> float:
    return CHAR * max(map(len, texts), default=0)


def _height(net: Net) -> int:
    least = 2 if net.logic and (net.logic.sense or net.logic.pull_up) else 1
    return ROW * max(len(net.branches) + len(_remarks(net)), least)


def _is_used(net: Net) -> bool:
    return bool(net.routes or net.logic or net.branches or net.also)


def _remarks(net: Net) -> list[str]:
    if not _is_used(net):
        return ["not connected"]
    remarks = [f"see {', '.join(net.also)}"] if net.also else []
    return remarks + wrap(f"A: {net.ammeter}", 50) if net.ammeter else remarks


def _name(net: Net) -> str:
    return f"{net.name} ({net.number})" if net.number else net.name


class _Drawing:
    def __init__(self, wiring: Wiring) -> None:
        self.wiring, self.shapes, self.right = wiring, list[str](), 0.0
        nets, lines = wiring.nets, [net.logic for net in wiring.nets if net.logic]
        models = {one.role: one.model for one in wiring.instruments}
        # The left edge of each column.
        self.pull = MARGIN + _width(name for line in lines for name in (line.line, line.sense or "")) + 16
        self.translator = self.pull + (104 if any(line.pull_down for line in lines) else 24)
        self.translator_width = _width(self._fed(line) for line in lines if line.translator) + 12
        pull_ups = _width(f"pull-up {line.pull_up}" for line in lines if line.pull_up)
        self.chip = self.translator + max(self.translator_width, pull_ups) + 48 if lines else MARGIN
        self.chip_width = _width([wiring.chip, "fixture", *map(_name, nets)]) + 28
        routes = [route for net in nets for route in net.routes]
        self.prefix = "mux." if all((route.relay or "mux.").startswith("mux.") for route in routes) else ""
        self.names = {
            terminal: list(filter(None, [terminal, models.get(terminal.partition(".")[0]), mark]))
            for terminal, mark in wiring.terminals.items()
        }
        self.head = 8 + 14 * max(map(len, self.names.values()))
        self.buses, x = dict[str, float](), self.chip + self.chip_width + 10
        for terminal, names in self.names.items():
            pitch = _width([*names, *(self._joint(route) for route in routes if route.terminal == terminal)]) + 18
            self.buses[terminal], x = x + pitch / 2, x + pitch
        self.parts = x + 14
        self.far_width = _width(branch.to for net in nets for branch in net.branches) + 16

    def _joint(self, route: Route) -> str:
        return ", ".join(filter(None, ["A" if route.ammeter else "", (route.relay or "").removeprefix(self.prefix)]))

    @staticmethod
    def _fed(line: Line) -> str:
        return f"translator, {line.translator}"

    def text(
        self, x: float, y: float, words: str, colour: str = INK, anchor: str = "start", bold: bool = False
    ) -> None:
        words = "".join(c if c.isprintable() else repr(c)[1:-1] for c in words)  # XML cannot hold control characters
        style = f'fill="{colour}" text-anchor="{anchor}"'
        if bold:
            style += ' font-weight="bold"'
        self.shapes.append(f'<text x="{x:g}" y="{y + 4:g}" {style}>{escape(words)}</text>')
        self.right = max(self.right, x + _width([words]) if anchor == "start" else x)

    def path(self, x: float, y: float, steps: str, colour: str = INK, width: float = 1.2) -> None:
        self.shapes.append(f'<path d="M{x:g} {y:g} {steps}" fill="none" stroke="{colour}" stroke-width="{width}"/>')

    def box(self, x: float, y: float, width: float, height: float, stroke: str, fill: str = "#fff") -> None:
        place = f'x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}"'
        self.shapes.append(f'<rect {place} rx="3" fill="{fill}" stroke="{stroke}" stroke-width="1.2"/>')
        self.right = max(self.right, x + width)

    def dot(self, x: float, y: float, colour: str = INK, radius: float = 2.5) -> None:
        self.shapes.append(f'<circle cx="{x:g}" cy="{y:g}" r="{radius}" fill="{colour}"/>')

    def tag(self, x: float, y: float, words: str, colour: str, width: float = 0.0) -> None:
        """A boxed word, centred on the point."""
        width = width or _width([words]) + 10
        self.box(x - width / 2, y - 9, width, 18, colour)
        self.text(x, y, words, colour, "middle")

    def logic(self, y: float, line: Line) -> None:
        self.path(self.pull - 4, y, f"H{self.chip:g}", LOGIC)
        self.tag((MARGIN + self.pull - 4) / 2, y, line.line, LOGIC, self.pull - 4 - MARGIN)
        if line.sense:
            self.tag((MARGIN + self.pull - 4) / 2, y + ROW, line.sense, LOGIC, self.pull - 4 - MARGIN)
            self.path(self.pull - 4, y + ROW, f"h12 v-{ROW}", LOGIC)
            self.dot(self.pull + 8, y, LOGIC)
        if line.pull_down:
            self.tag(self.pull + 56, y, "pull-down", LOGIC)
        if line.translator:
            self.tag(self.translator + self.translator_width / 2, y, self._fed(line), LOGIC, self.translator_width)
        if line.pull_up:
            self.dot(self.chip - 28, y, LOGIC)
            self.path(self.chip - 28, y, f"v{ROW - 4} h-8", LOGIC)
            self.text(self.chip - 40, y + ROW - 4, f"pull-up {line.pull_up}", LOGIC, "end")
        if line.direction != "from chip":
            self.path(self.chip - 9, y - 4, "l8 4 l-8 4", LOGIC)
        if line.direction != "to chip":
            self.path(self.chip - 12, y - 4, "l-8 4 l8 4", LOGIC)

    def branch(self, y: float, branch: Branch) -> None:
        self.path(self.parts, y, _SYMBOLS[f"{branch.kind} backward" if branch.backward else branch.kind])
        if branch.to == GROUND:
            self.path(self.parts + SYMBOL, y, _EARTH)
        else:
            self.text(self.parts + SYMBOL + 5, y, branch.to, bold=True)
        self.text(self.parts + SYMBOL + max(self.far_width, 28), y, branch.label)

    def net(self, y: float, net: Net) -> None:
        edge, ends = self.chip + self.chip_width, [self.buses[route.terminal] for route in net.routes]
        used = _is_used(net)
        self.text(edge - self.chip_width / 2, y, _name(net), INK if used else FAINT, "middle", used)
        self.path(edge, y, f"H{self.parts if net.branches or net.also else max(ends, default=edge):g}")
        if net.logic:
            self.logic(y, net.logic)
        for x, route in zip(ends, net.routes, strict=True):
            if joint := self._joint(route):
                self.tag(x, y, joint, _colour(route.terminal))
            else:
                self.dot(x, y, _colour(route.terminal), 5)
        for index, branch in enumerate(net.branches):
            self.branch(y + index * ROW, branch)
        if len(net.branches) > 1:
            self.path(self.parts, y, f"v{ROW * (len(net.branches) - 1)}")
            self.dot(self.parts, y)
        for index, remark in enumerate(_remarks(net), len(net.branches)):
            self.text(self.parts + 6, y + index * ROW, remark, FAINT)

    def bus_names(self, y: float) -> None:
        for terminal, x in self.buses.items():
            width = _width(self.names[terminal]) + 10
            self.box(x - width / 2, y, width, self.head, _colour(terminal))
            for index, name in enumerate(self.names[terminal]):
                self.text(x, y + 11 + 14 * index, name, _colour(terminal), "middle", not index)

    def schematic(self, top: float) -> float:
        """Returns its bottom. The buses are named at both ends, since a large fixture is taller than a screen."""
        y, blocks = top + self.head + 8, []
        for on_chip, group in groupby(self.wiring.nets, lambda net: net.on_chip):
            nets = list(group)
            tops = list(accumulate(map(_height, nets), initial=y + ROW + 4))
            blocks.append((on_chip, y, nets, tops))
            y = tops[-1] + 16
        for _, _, nets, tops in blocks:
            for net, at in list(zip(nets, tops, strict=False))[::2]:
                self.shapes.append(f'<rect y="{at:g}" width="100%" height="{_height(net)}" fill="#f3f5f8"/>')
        for terminal, x in self.buses.items():
            self.path(x, top + self.head, f"V{y:g}", _colour(terminal), 2)
        self.bus_names(top)
        self.bus_names(y)
        for on_chip, start, nets, tops in blocks:
            self.box(self.chip, start, self.chip_width, tops[-1] - start + 4, INK, "#fff6d6" if on_chip else "#e6eaf0")
            name = self.wiring.chip if on_chip else "fixture"
            self.text(self.chip + self.chip_width / 2, start + 13, name, FAINT, "middle", True)
            self.path(self.chip, start + ROW + 1, f"h{self.chip_width:g}", FAINT)
            for net, at in zip(nets, tops, strict=False):
                self.net(at + ROW / 2, net)
        return y + self.head

    def paragraphs(self, y: float, sections: dict[str, list[str]]) -> float:
        columns = max(int((self.right - MARGIN) / CHAR) - 14, 60)
        for heading, notes in sections.items():
            self.text(MARGIN, y, heading, bold=True)
            for index, line in (pair for note in notes for pair in enumerate(wrap(note, columns - 2))):
                self.text(MARGIN + CHAR * (16 if index else 14), y, line)
                y += 17
            y += 7
        return y


def _colour(terminal: str) -> str:
    return _COLOURS[kind_of(terminal.partition(".")[0])]


def as_svg(wiring: Wiring, alone: bool = True) -> str:
    """`alone`, it carries the title and the notes that a page would put around it."""
    drawing, y = _Drawing(wiring), float(MARGIN)
    if alone:
        drawing.text(MARGIN, y, title(wiring), bold=True)
        for line in wrap(wiring.description, 120):
            drawing.text(MARGIN, y := y + 18, line, FAINT)
        y += 24
    y = drawing.paragraphs(drawing.schematic(y) + 28, {"Key": _KEY} | (wiring.notes if alone else {}))
    width, height = round(drawing.right + MARGIN), round(y + 8)
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}"'
            ' font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="12">',
            '<rect width="100%" height="100%" fill="#fff"/>',
            *drawing.shapes,
            "</svg>\n",
        ]
    )
