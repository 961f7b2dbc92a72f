"""A whole simulated bench, wired from a fixture file."""

from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from random import Random

from hil.errors import InputError, suggest
from hil.sim.circuit import Circuit
from hil.sim.clock import VirtualClock
from hil.sim.instruments import simulator_for
from hil.sim.instruments.base import BenchInstrument
from hil.sim.instruments.mux import Keysight34970A
from hil.sim.instruments.sources import Source
from hil.sim.lines import Lines, line_node
from hil.sim.model import ChipModel
from hil.sim.mpsse import Engine
from hil.sim.usb import SimulatedFT232H
from hil.spec.fixture import CARDS, GROUND, SOURCES, Fixture, Port, kind_of
from hil.spec.plan import Plan

DEFAULT_MODELS = {"dmm": "34461A", "supply": "E36312A", "smu": "2450", "load": "SDL1020X", "generator": "33500B"}
DEFAULT_MODELS |= {"scope": "DSOX3024A", "mux": "DAQ970A", "ftdi": "FT232H", "chamber": "F4T"}
EMPTY_SOCKET = "empty_socket"
# The two relay faults take a channel after a colon: relay_stuck_open:mux.101
BENCH_FAULTS = {
    "relay_stuck_open": "a relay never closes",
    "relay_stuck_closed": "a relay welds shut the first time that it closes",
    "open_probe": "the DMM's lead is off",
    "supply_in_limit": "the supplies limit far below their setting",
    "no_trigger": "the scope never triggers",
    "adapter_unplugged": "the FT232H is pulled out once the part is in",
    "slipped_probe": "the operator's DMM lead misses each pin until it is probed once more",
    "forgotten_resistor": "the operator fits no load resistor",
}
Pairs = list[tuple[str, str]]


def model_of(plan: Plan) -> type[ChipModel]:
    kind = getattr(plan.module("model"), "Model", None)
    if not (isinstance(kind, type) and issubclass(kind, ChipModel)):
        raise InputError(
            f"{plan.folder / 'model.py'}: the simulator needs this file, with a class Model(hil.ChipModel)"
        )
    return kind


def defects_of(kind: type[ChipModel]) -> dict[str, str]:
    return {**kind.defects, EMPTY_SOCKET: "there is no part in the socket"}


class World:
    def __init__(
        self, plan: Plan, models: Mapping[str, str], seed: int, vcd: Path | None = None, model_optional: bool = False
    ) -> None:
        """`models` gives the model that fills each role. With `model_optional` the socket may stay empty."""
        self.fixture = fixture = plan.fixture
        self.kind = ChipModel if model_optional and not plan.module("model") else model_of(plan)
        self.seed = seed
        self.clock = VirtualClock()
        self.circuit = Circuit(self.clock)
        self.circuit.pins = set(plan.chip.pins)
        self.instruments: dict[str, BenchInstrument] = {}
        self.adapters: dict[str, SimulatedFT232H] = {}
        self.operated: dict[Port, None] = {}  # every relay that has closed for this part
        self.faults: Collection[str] = ()
        self.closed: set[Port] = set()
        self._contacts = _contacts(fixture)
        self._part: object = None
        self._dump = None
        if vcd:
            from hil.sim.vcd import Dump

            self._dump = Dump(vcd, fixture, self.circuit)
        self._add_parts()
        for port in self._contacts:
            self.operate(port, False)
        for pin in fixture.logic:
            self._hand_over(pin)
        for role, model in models.items():
            if kind_of(role) == "ftdi":
                self._add_adapter(role)
            else:
                self._add_instrument(role, model)

    def _add_parts(self) -> None:
        circuit, random = self.circuit, Random(f"{self.seed}:parts")
        for index, part in enumerate(self.fixture.parts):
            value = part.value.value * (1 + part.tolerance * random.uniform(-0.4, 0.4))
            if part.kind == "capacitor" and GROUND in part.between:  # one between two pins is the model's business
                circuit.farads[next(node for node in part.between if node != GROUND)] += value
            elif part.kind == "wire":
                circuit.contact(index, *part.between, True)
            elif part.kind != "capacitor":
                ohms = value if part.kind == "resistor" else part.resistance
                circuit.link(index, *part.between, ohms, value if part.kind == "diode" else None)
        for step in self.fixture.power:
            if step.ammeter:
                circuit.contact(
                    "wire", str(step.source), _feed(step.pin), self.fixture.routes[step.source][step.pin] is None
                )
        metered = {step.source for step in self.fixture.power if step.ammeter}
        for terminal, routes in self.fixture.routes.items():
            for node in (node for node, relay in routes.items() if relay is None and terminal not in metered):
                circuit.contact("wire", _lead(self.fixture, terminal), node, True)
            if terminal.kind == "dmm":
                circuit.contact("lead", str(terminal), _lead(self.fixture, terminal), True)

    def _add_adapter(self, role: str) -> None:
        lines = Lines(role, self.fixture, self.circuit, self._switch)
        lines.on_clock = self._dump.clock if self._dump else None
        # Odd and even seeds take the two ends of what a set-pins command may last.
        engine = Engine(self.clock, lines, Random(f"{self.seed}:{role}"), 650e-9 if self.seed % 2 else 50e-9)
        self.adapters[role] = SimulatedFT232H(engine)

    def _add_instrument(self, role: str, model: str) -> None:
        if not (kind := simulator_for(model)):
            raise InputError(f"there is no simulator for the {model} ({role})")
        instrument = self.instruments[role] = kind(role, self.circuit, f"{self.seed}:{role}")
        instrument.reversed = [port.channel for port in self.fixture.reversed if port.role == role]
        instrument.buffered = [port.channel for port in self.fixture.buffered if port.role == role]
        if isinstance(instrument, Keysight34970A):
            cards = {int(name[-3:]): card for name, card in self.fixture.cards.items() if name[:-4] == role}
            scanned = (
                _lead(self.fixture, terminal)
                for terminal, routes in self.fixture.routes.items()
                for relay in routes.values()
                if relay and relay.role == role and CARDS[self.fixture.cards[relay.card]] == "multiplexer"
            )
            instrument.fit(cards, partial(self._relay, role), next(scanned, GROUND))
        instrument.connect()

    def _switch(self, name: str, closed: bool) -> None:
        self.operate(self.fixture.switches[name].by, closed)

    def _relay(self, role: str, channel: int, closed: bool) -> None:
        port = Port(role, channel)
        if closed:
            self.operated[port] = None
        if f"relay_stuck_{'open' if closed else 'closed'}:{port}" not in self.faults:
            self.operate(port, closed)

    def operate(self, port: Port, closed: bool) -> None:
        joins, breaks = self._contacts.get(port, ([], []))
        for pairs, state in ((joins, closed), (breaks, not closed)):
            for a, b in pairs:
                self.circuit.contact(port, a, b, state)
        self.closed = self.closed | {port} if closed else self.closed - {port}
        for _, pin in joins:
            if pin in self.fixture.logic:
                self._hand_over(pin)

    def _hand_over(self, pin: str) -> None:
        """A source's relay on a logic pin is a changeover: it takes the pin from the adapter's line."""
        taken = any(
            self.fixture.routes[terminal][pin] in self.closed for terminal in self.fixture.terminals(pin, SOURCES)
        )
        self.circuit.contact("line", line_node(pin), pin, not taken)

    def vet(self, changes: Mapping[str, float], defects: Collection[str]) -> None:
        known = defects_of(self.kind) | BENCH_FAULTS
        for name in defects:
            if (name.partition(":")[0] if self._aimed(name).startswith("relay_stuck") else name) not in known:
                raise InputError(f"no defect {name!r}; {suggest(name, known)}")
        for name in changes:
            if name not in self.kind.properties:
                raise InputError(f"the model has no property {name!r}; {suggest(name, self.kind.properties)}")

    def insert(self, serial: str, changes: Mapping[str, float], defects: Collection[str]) -> None:
        """Put a part in the socket. The same seed and serial give the same part."""
        self.vet(changes, defects)
        self.faults = [self._aimed(name) for name in defects]
        supplies = [step.source.role for step in self.fixture.power]
        # The noise follows from the part and not from those before it; only a part tested again gets fresh noise.
        again, self._part = self._part == (serial, changes, defects), (serial, changes, defects)
        for role, instrument in self.instruments.items():
            if not again:
                instrument.random.seed(f"{self.seed}:{role}:{serial}")
            instrument.faults = self.faults if kind_of(role) == "scope" or role in supplies else ()
            if isinstance(instrument, Keysight34970A):  # a new part also means that welded relays were mended
                for port in [
                    port for port in self.closed if port.role == role and port.channel not in instrument.closed
                ]:
                    self.operate(port, False)
        for terminal in self.fixture.routes:
            if terminal.kind == "dmm":
                self.circuit.contact("lead", str(terminal), _lead(self.fixture, terminal), "open_probe" not in defects)
        for adapter in self.adapters.values():
            adapter.plugged = "adapter_unplugged" not in defects
        self.operated.clear()
        self.circuit.insert(
            ChipModel if EMPTY_SOCKET in defects else self.kind, f"{self.seed}:{serial}", changes, defects
        )

    def _aimed(self, fault: str) -> str:
        """A relay fault with no channel strikes the DMM's first one."""
        name, _, channel = fault.partition(":")
        if not name.startswith("relay_stuck"):
            return fault
        relays = [port for key, port in self.fixture.relays() if key.startswith("routes.dmm") and port.kind == "mux"]
        if (port := Port.parse(channel) if channel else next(iter(relays), None)) not in self._contacts:
            raise InputError(f"{fault}: the fixture uses no such relay")
        return f"{name}:{port}"

    def stresses(self) -> list[str]:
        """What the part has suffered since this was last asked."""
        found, self.circuit.seat.stresses = self.circuit.seat.stresses, []
        return found

    def is_on(self, terminal: Port) -> bool:
        source = self.instruments[terminal.role]
        return isinstance(source, Source) and source.is_on(terminal.channel)

    def outputs_on(self) -> list[str]:
        return [
            source.terminal(channel)
            for source in self.instruments.values()
            if isinstance(source, Source)
            for channel in range(1, source.channels + 1)
            if source.is_on(channel)
        ]

    def close(self) -> None:
        if self._dump:
            self._dump.close()


def _feed(pin: str) -> str:
    return f"{pin}@feed"


def _lead(fixture: Fixture, terminal: Port) -> str:
    """The fixture's end of an instrument's lead. The DMM's can come off, and a spare supply's has a jumper."""
    return f"{terminal}@lead" if terminal.kind == "dmm" or terminal in fixture.lead_ammeters else str(terminal)


def _contacts(fixture: Fixture) -> dict[Port, tuple[Pairs, Pairs]]:
    """For each relay, the pairs of nodes that closing it joins, and those that it parts."""
    contacts = {switch.by: (switch.joins, switch.breaks) for switch in fixture.switches.values()}
    fed = {(step.source, step.pin) for step in fixture.power if step.ammeter}
    for terminal, routes in fixture.routes.items():
        for node, relay in routes.items():
            if relay:
                contacts[relay] = ([(_lead(fixture, terminal), _feed(node) if (terminal, node) in fed else node)], [])
    for step in fixture.power:
        if step.ammeter:
            contacts[step.ammeter.insert] = ([(_feed(step.pin), "dmm.I+"), ("dmm.I-", step.pin)], [])
            contacts[step.ammeter.bypass] = ([], [(_feed(step.pin), step.pin)])
    for source, ammeter in fixture.lead_ammeters.items():
        contacts[ammeter.insert] = ([(str(source), "dmm.I+"), ("dmm.I-", _lead(fixture, source))], [])
        contacts[ammeter.bypass] = ([], [(str(source), _lead(fixture, source))])
    return contacts
