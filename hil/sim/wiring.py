"""A fixture's net list, put into the circuit."""

from collections.abc import Collection
from random import Random

from hil.sim.circuit import Circuit
from hil.spec.fixture import GROUND, HAND, Fixture, Port
from hil.spec.netlist import Lead, NetList, line_node


class Wiring:
    def __init__(self, fixture: Fixture, circuit: Circuit, seed: int) -> None:
        self._fixture, self._circuit = fixture, circuit
        self.netlist = NetList(fixture)
        self.poles = self.netlist.poles_by_channel()
        self.closed: set[Port] = set()
        self._faults: Collection[str] = ()
        self._plugged: dict[tuple[str, str], None] = {}
        self._add_parts(Random(f"{seed}:parts"))
        for pin, net in self.netlist.lines.items():
            if net != line_node(pin):
                circuit.contact("line", line_node(pin), net, True)
        for port in self.poles:
            self.operate(port, False)
        self._plug()

    def _add_parts(self, random: Random) -> None:
        circuit = self._circuit
        for index, part in enumerate(self.netlist.parts):
            value = part.value.value * (1 + part.tolerance * random.uniform(-0.4, 0.4))
            if part.kind == "capacitor" and GROUND in part.between:  # one between two pins is the model's business
                circuit.farads[next(node for node in part.between if node != GROUND)] += value
            elif part.kind == "wire":
                circuit.contact(index, *part.between, True)
            elif part.kind != "capacitor":
                ohms = value if part.kind == "resistor" else part.resistance
                circuit.link(index, *part.between, ohms, value if part.kind == "diode" else None)

    def common(self, role: str) -> str:
        """The net that a mainframe's multiplexer cards share with its own DMM."""
        scanned = (port for port in self.poles if port.role == role and self._fixture.on_multiplexer(port))
        return next((self.poles[port][0].common for port in scanned), GROUND)

    def operate(self, port: Port, closed: bool) -> None:
        for index, pole in enumerate(self.poles.get(port, ())):
            if pole.operated:
                self._circuit.contact((port, index, "operated"), pole.common, pole.operated, closed)
            if pole.resting:
                self._circuit.contact((port, index, "resting"), pole.common, pole.resting, not closed)
        self.closed = self.closed | {port} if closed else self.closed - {port}
        if port.role == HAND:
            self._plug()

    def miswire(self, faults: Collection[str]) -> None:
        """Put the leads where these bench faults have them."""
        self._faults = faults
        self._plug()

    def _plug(self) -> None:
        wanted = {(lead.node, net): None for lead in self.netlist.leads for net in self._nets(lead) if net != lead.node}
        for ends in self._plugged | wanted:
            self._circuit.contact("lead", *ends, ends in wanted)
        self._plugged = wanted

    def _nets(self, lead: Lead) -> list[str]:
        """Where a lead really goes."""
        net, strays = lead.net, []
        if lead.terminal.kind == "dmm":
            if lead.jack == "HI" and "open_probe" in self._faults:
                return []
            if lead.jack == "LO" and "grounded_lo" in self._faults:
                strays = [GROUND]
            if lead.jack != "I" and "swapped_dmm_leads" in self._faults:
                net = self.netlist.net_of(lead.terminal, "LO" if lead.jack == "HI" else "HI")
        return [net, *strays] if self.closed.isdisjoint(lead.unplugged_by) else strays
