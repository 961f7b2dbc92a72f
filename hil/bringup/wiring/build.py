"""The net list in terms of hardware: which terminal of which card, relay or part is on each net."""

from collections import Counter

from hil.spec.chip import Chip
from hil.spec.fixture import GROUND, HAND, Fixture, Logic, Part, Port
from hil.spec.netlist import NetList, Pole, feed

BANK = 10  # a multiplexer's channels 1 to 10 have one common, and 11 to 20 another
COIL, COIL_RETURN, ADAPTER_RAIL = "@coil+", "@coil-", "@3.3V"
_LETTERS = {"resistor": "R", "capacitor": "C", "inductor": "L", "diode": "D", "wire": "W"}


class Build:
    def __init__(self, chip: Chip, fixture: Fixture, netlist: NetList) -> None:
        self._fixture = fixture
        self._count = Counter[str]()
        self._ends: dict[str, dict[str, None]] = {}
        for pin in chip.pins:
            self._wire(pin, f"socket pin {chip.numbers[pin]}" if pin in chip.numbers else f"socket {pin}")
        self._wire(GROUND, "socket ground pins")
        for lead in netlist.leads:
            self._wire(lead.net, f"{lead.terminal} {lead.jack}")
        for port, poles in netlist.poles_by_channel().items():
            self._add_channel(port, poles)
        for pin, logic in fixture.logic.items():
            self._add_line(netlist.lines[pin], logic)
        for role in (role for role in fixture.roles if Port(role, 0).kind == "ftdi"):
            self._wire(GROUND, f"{role} GND")
        for part in netlist.parts:
            self._add_part(part)

    @property
    def connections(self) -> dict[str, list[str]]:
        """Ground comes last, since it is by far the longest."""
        return {net: list(self._ends[net]) for net in sorted(self._ends, key=lambda net: net == GROUND)}

    def _wire(self, net: str | None, end: str) -> None:
        if net:
            self._ends.setdefault(net, {})[end] = None

    def _new(self, letter: str) -> str:
        self._count[letter] += 1
        return f"{letter}{self._count[letter]}"

    def _add_channel(self, port: Port, poles: list[Pole]) -> None:
        if port.role == HAND:
            self._add_by_hand(poles)
        elif self._fixture.on_multiplexer(port):
            for side, pole in zip("HL", poles, strict=True):
                self._wire(pole.operated, f"{port} {side}")
                self._wire(pole.common, f"{port.card} COM{1 if port.channel % 100 <= BANK else 2} {side}")
        elif port.kind == "ftdi":
            switch = self._new("U")
            self._wire(f"@{port}", str(port))
            self._wire(f"@{port}", f"{switch} control")
            self._add_poles(switch, poles)
        elif len(poles) == 1:  # an actuator's channel is one changeover
            self._add_poles(str(port), poles)
        else:
            self._add_relay(port, poles)

    def _add_poles(self, name: str, poles: list[Pole]) -> None:
        for number, pole in enumerate(poles, 1):
            prefix = f"{name}.{number}" if len(poles) > 1 else name
            for throw, net in (("CM", pole.common), ("NO", pole.operated), ("NC", pole.resting)):
                self._wire(net, f"{prefix} {throw}")

    def _add_relay(self, port: Port, poles: list[Pole]) -> None:
        """A relay on the fixture, whose coil the channel switches."""
        relay, coil = self._new("K"), f"@{port}"
        self._add_poles(relay, poles)
        self._wire(COIL, "coil supply +")
        self._wire(COIL, f"{port} CM")
        self._wire(coil, f"{port} NO")
        self._wire(coil, f"{relay} coil+")
        self._wire(COIL_RETURN, "coil supply -")
        self._wire(COIL_RETURN, f"{relay} coil-")

    def _add_by_hand(self, poles: list[Pole]) -> None:
        """What is joined at rest has a jumper, and what a loose lead or jumper reaches has a test point."""
        for pole in poles:
            if pole.resting:
                jumper = self._new("JP")
                self._wire(pole.common, f"{jumper} 1")
                self._wire(pole.resting, f"{jumper} 2")
            self._wire(pole.operated, "test point")

    def _add_line(self, net: str, logic: Logic) -> None:
        near, rail = net, ADAPTER_RAIL
        if logic.translator:
            translator, near, rail = self._new("U"), f"@{logic.line}", feed(self._fixture, logic.translator)
            for end, on in (("A", near), ("B", net), ("VCCA", ADAPTER_RAIL), ("VCCB", rail), ("GND", GROUND)):
                self._wire(on, f"{translator} {end}")
        if logic.translator or logic.pull_up:
            self._wire(ADAPTER_RAIL, "3.3 V supply")
        for line in filter(None, (logic.line, logic.sense)):
            self._wire(near, str(line))
        if logic.pull_down:
            self._add_pull(near, GROUND)
        if logic.pull_up:
            self._add_pull(net, rail)

    def _add_pull(self, net: str, rail: str) -> None:
        resistor = self._new("RP")
        self._wire(net, f"{resistor} 1")
        self._wire(rail, f"{resistor} 2")

    def _add_part(self, part: Part) -> None:
        name = self._new(_LETTERS[part.kind])
        for net, end in zip(part.between, ("anode", "cathode") if part.kind == "diode" else "12", strict=True):
            self._wire(net, f"{name} {end}")
