"""Record the logic pins as a value change dump, for a logic analyser's decoders."""

from pathlib import Path

from vcd import VCDWriter

from hil.errors import InputError
from hil.sim.circuit import Circuit
from hil.sim.lines import ADAPTER_VOLTS
from hil.spec.fixture import Fixture
from hil.spec.netlist import line_node


class Dump:
    def __init__(self, path: Path, fixture: Fixture, circuit: Circuit) -> None:
        if path.exists() and path.suffix.lower() != ".vcd":
            raise InputError(f"{path}: exists and is not a .vcd file; name another")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror}") from None
        self._path, self._logic, self._circuit = path, fixture.logic, circuit
        self._levels = dict.fromkeys(fixture.logic, False)
        self._changes: list[tuple[float, str, bool]] = []
        circuit.listeners.append(self._listen)

    def _listen(self) -> None:
        circuit = self._circuit
        for pin, logic in self._logic.items():
            rail = circuit.volts[logic.translator] if logic.translator else ADAPTER_VOLTS
            volts = circuit.volts[pin]
            steady = all(abs(phase.get(pin, 0.0) - volts) < 0.3 for _, phase in circuit.phases)
            if steady and (high := volts > max(rail / 2, 0.4)) != self._levels[pin]:
                self._levels[pin] = high
                self._changes.append((circuit.clock.time, pin, high))

    def clock(self, node: str, origin: float, period: float, duty: float, end: float) -> None:
        """The circuit holds a clock as one periodic signal; here it becomes edges."""
        pin = next(pin for pin in self._logic if line_node(pin) == node)
        for count in range(round((end - origin) / period + 1 - duty)):
            self._changes += [(origin + count * period, pin, True), (origin + (count + duty) * period, pin, False)]

    def close(self) -> None:
        with (
            self._path.open("w", encoding="utf-8") as file,
            VCDWriter(file, timescale="1 ns", comment="simulated") as writer,
        ):
            wires = {pin: writer.register_var("chip", pin, "wire", size=1, init=0) for pin in self._logic}
            for time, pin, high in sorted(self._changes, key=lambda change: change[0]):
                writer.change(wires[pin], round(time * 1e9), high)
            writer.flush(round(self._circuit.clock.time * 1e9) + 1000)
