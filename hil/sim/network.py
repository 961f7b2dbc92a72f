"""Nodes, contacts, links and drives: the wiring, its DC solution, and each node's history."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from math import inf

from hil.sim.motion import Cycle, History, Step
from hil.sim.solver import LEAK, Drive, Linear, Link, solve_net, solve_network
from hil.spec.fixture import GROUND

STRAY = 2e-12  # farads on every node
Phases = list[tuple[float, dict[str, float]]]  # each phase's duration and voltages


class _Group:
    """Nets that resistors or diodes tie together. A net is nodes that closed contacts make one."""

    __slots__ = ("linear", "links", "nets")

    def __init__(self, nets: list[list[str]], links: list[Link]) -> None:
        self.nets, self.links = nets, links
        self.linear: Linear | None = None


class Network:
    def __init__(self) -> None:
        self.volts: dict[str, float] = defaultdict(float)  # where each node is heading
        self.phases: Phases = []  # while a periodic signal runs
        self.history: dict[str, History] = defaultdict(History)
        self.farads: dict[str, float] = defaultdict(lambda: STRAY)
        self._drives: dict[str, dict[Hashable, Drive]] = defaultdict(dict)
        self._contacts: dict[str, dict[Hashable, str]] = defaultdict(dict)
        self._links: dict[str, dict[Hashable, tuple[str, str, float, float | None]]] = defaultdict(dict)
        self._groups: dict[str, _Group] = {}
        # Dictionaries, as ordered sets: the same seed must give the same run.
        self._unsolved: dict[str, None] = {}
        self._unrecorded: dict[str, None] = {}
        self._rewired: set[str] = set()
        self.disturbed: set[str] = set()  # moved or rewired since the model last looked

    def drive(self, node: str, owner: Hashable, drive: Drive | None) -> None:
        drives = self._drives[node]
        if drives.get(owner) != drive:
            if drive:
                drives[owner] = drive
            else:
                del drives[owner]
            self._unsolved[node] = None

    @property
    def unsolved(self) -> bool:
        return bool(self._unsolved)

    def contact(self, owner: Hashable, a: str, b: str, closed: bool) -> None:
        if GROUND in (a, b):
            self.link(owner, a, b, 0.01 if closed else None)
        elif closed != ((owner, b) in self._contacts[a]):
            for here, there in ((a, b), (b, a)):
                if closed:
                    self._contacts[here][owner, there] = there
                else:
                    del self._contacts[here][owner, there]
            self._rewire(a, b)

    def link(self, owner: Hashable, a: str, b: str, ohms: float | None, knee: float | None = None) -> None:
        """A resistor, or with a knee a diode from `a` to `b`. None removes it."""
        if GROUND in (a, b):
            node, sign = (a, 1) if b == GROUND else (b, -1)
            limits = (inf, inf) if knee is None else (0.0, inf)[::sign]
            self.drive(node, owner, Drive(sign * (knee or 0.0), ohms, *limits) if ohms else None)
        elif self._links[a].get(owner) != (link := (a, b, 1 / ohms, knee) if ohms else None):
            for node in (a, b):
                if link:
                    self._links[node][owner] = link
                else:
                    del self._links[node][owner]
            self._rewire(a, b)

    def _rewire(self, *nodes: str) -> None:
        for node in nodes:
            self._unsolved[node] = None
            self._rewired.add(node)
            if group := self._groups.get(node):
                for net in group.nets:
                    for member in net:
                        del self._groups[member]
                        self.disturbed.add(member)
                        self._unsolved[member] = None

    def net(self, node: str) -> list[str]:
        if (group := self._groups.get(node)) and not group.links:
            return group.nets[0]
        nodes = [node]
        for here in nodes:
            for there in self._contacts[here].values():
                if there not in nodes:
                    nodes.append(there)
        return nodes

    def _group(self, node: str) -> _Group:
        if group := self._groups.get(node):
            return group
        nets: list[list[str]] = []
        index: dict[str, int] = {}
        links: dict[Hashable, tuple[str, str, float, float | None]] = {}
        waiting = [node]
        for here in waiting:
            if here not in index:
                nets.append(self.net(here))
                for member in nets[-1]:
                    index[member] = len(nets) - 1
                    links |= self._links[member]
                    waiting += [end for link in self._links[member].values() for end in link[:2]]
        between = [
            (index[a], index[b], siemens, knee) for a, b, siemens, knee in links.values() if index[a] != index[b]
        ]
        group = _Group(nets, between)
        self._groups.update(dict.fromkeys(index, group))
        return group

    def _on(self, net: list[str]) -> list[Drive]:
        drives: list[Drive] = []
        for node in net:
            drives += self._drives[node].values()
        return drives

    def solve(self) -> list[str]:
        """Solve whatever was touched. Returns the nodes that moved."""
        moved, volts = list[str](), self.volts
        if not self._unsolved:
            return moved
        known = self._groups
        groups = {known.get(node) or self._group(node): None for node in self._unsolved}
        self._unsolved.clear()
        for group in groups:
            if group.links:
                guess = [volts[net[0]] for net in group.nets]
                found, group.linear = solve_network([self._on(net) for net in group.nets], group.links, guess)
            else:
                found = [solve_net(self._on(group.nets[0]), volts[group.nets[0][0]])]
            for net, new in zip(group.nets, found, strict=True):
                for node in net:
                    if not -1e-8 <= volts[node] - new <= 1e-8:
                        moved.append(node)
                    volts[node] = new
            self._unrecorded[group.nets[0][0]] = None
        self.disturbed.update(moved)
        return moved

    def resistance(self, node: str) -> float:
        """As an ohmmeter would see it, to ground."""
        group = self._group(node)
        return self._resistance(group, next(index for index, net in enumerate(group.nets) if node in net))

    def _resistance(self, group: _Group, index: int) -> float:
        if group.linear:
            return group.linear.resistance(index)
        volts = self.volts[group.nets[index][0]]
        return 1 / sum((1 / d.ohms for d in self._on(group.nets[index]) if not d.limited(volts)), LEAK)

    def _shape(self, group: _Group, index: int) -> tuple[float, float, float]:
        """Tau, slew and delay: those of the strongest shaped drive in reach, slowed by the net's own RC."""
        net = group.nets[index]
        active = [drive for drive in self._on(net) if not drive.limited(self.volts[net[0]])]
        shaped = [drive for drive in active if drive[4:] != (0.0, inf, 0.0)]
        if not shaped and group.links:
            moving = [n for n in group.nets if abs(self.history[n[0]].pieces[-1].final - self.volts[n[0]]) > 1e-3]
            shaped = [d for other in moving for d in self._on(other) if d[4:] != (0.0, inf, 0.0)]
        tau, slew, delay = min(shaped, key=lambda drive: drive.ohms)[4:] if shaped else (0.0, inf, 0.0)
        farads = sum(self.farads[node] for node in net)
        if not group.links:
            tau = max(tau, farads / sum([1 / drive.ohms for drive in active], LEAK))
        elif farads > 5e-11:
            tau = max(tau, farads * self._resistance(group, index))
        return tau, slew, delay

    def _level(self, nodes: list[str], time: float) -> float:
        """What the nodes come to when their charge is shared."""
        if len(nodes) == 1:
            return self.history[nodes[0]].at(time)
        charge = farads = 0.0
        for node in nodes:
            charge += self.farads[node] * self.history[node].at(time)
            farads += self.farads[node]
        return charge / farads

    def _touched(self) -> list[tuple[_Group, int, list[str]]]:
        groups = dict.fromkeys([self._group(node) for node in self._unrecorded])
        return [(group, index, net) for group in groups for index, net in enumerate(group.nets)]

    def shapes(self) -> dict[str, tuple[float, float, float]]:
        return {net[0]: self._shape(group, index) for group, index, net in self._touched()}

    def record(self, now: float, keep_from: float) -> None:
        """Start every node that has a new destination on its way."""
        steps = []
        for group, index, net in self._touched():
            final, last = self.volts[net[0]], self.history[net[0]].pieces[-1]
            steady = type(last) is Step and abs(last.final - final) < 1e-7
            if steady and self._rewired.isdisjoint(net) and (last.tau < 0.1 or abs(last.at(now) - final) < 1e-7):  # type: ignore[union-attr]
                continue
            tau, slew, delay = self._shape(group, index)
            first, fast = self._level(net, now + delay), (0.0, 1.0)
            if not self._rewired.isdisjoint(net):
                # Charge that a relay brings in drains at the net's own RC; what was already under way carries on.
                anchor = self.history[min(net, key=lambda node: abs(self.history[node].pieces[-1].final - final))]
                own = sum(self.farads[node] for node in net) * self._resistance(group, index)
                fast = (first - anchor.at(now + delay), max(own, 1e-13))
            if group.linear:
                weakest, grounded = min(link[2] for link in group.links), sum(group.linear.grounded)
                if grounded < 0.05 * weakest:  # floating: the nets first share their charge, then leak away together
                    nodes = [node for other in group.nets for node in other]
                    farads = sum(self.farads[node] for node in nodes)
                    inner = sum(1 / link[2] for link in group.links) * farads / 4
                    tau, fast = farads / grounded, (first - self._level(nodes, now), inner)
            steps.append((net, Step(now + delay, first, final, tau, slew, fast)))
        self._add(steps, keep_from)

    def record_cycle(
        self,
        now: float,
        keep_from: float,
        origin: float,
        phases: Phases,
        shapes: list[dict[str, tuple[float, float, float]]],
    ) -> None:
        cycles = []
        for group, index, net in self._touched():
            levels = [volts.get(net[0], 0.0) for _, volts in phases]
            if max(levels) - min(levels) > 1e-7:
                own = [shape.get(net[0]) or self._shape(group, index) for shape in shapes]
                parts = [(phase[0], level, *shape[:2]) for phase, level, shape in zip(phases, levels, own, strict=True)]
                cycles.append((net, Cycle(now, self._level(net, now), origin + own[0][2], parts)))
        self.record(now, keep_from)
        self._add(cycles, keep_from)

    def _add(self, pieces: Iterable[tuple[list[str], Step | Cycle]], keep_from: float) -> None:
        for net, piece in pieces:
            for node in net:
                self.history[node].add(piece, keep_from)
        self._unrecorded.clear()
        self._rewired.clear()
