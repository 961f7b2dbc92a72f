"""Digital multimeters. A voltage is read against LO, and a current leaves through it."""

from typing import ClassVar

from hil.sim.instruments.base import MAINS, OVERLOAD, Accuracy, BenchInstrument, range_for, step_for
from hil.sim.instruments.dmm.shunt import Shunt
from hil.sim.solver import Drive
from hil.spec.netlist import low_node

FLOATING = 1e9  # ohms to ground; a LO beyond this holds no charge against the meter's own input


class Multimeter(BenchInstrument):
    """The measuring part, whatever the dialect. It reads the settings `function` and `<function>_range|auto|nplc`."""

    accuracy: ClassVar[dict[str, Accuracy]]
    shunts: ClassVar[dict[float, float]]
    shunt_spread = 1.1  # no manual confirms a shunt, so each meter has its own, up to this factor higher
    top = 1.2

    def resolution(self, nplc: float) -> float:
        """As a share of the range."""
        raise NotImplementedError

    def input_ohms(self) -> float:
        return 1e7

    def connect(self) -> None:
        self._low = low_node(self.role)
        self.circuit.farads[self.terminal()] = 1e-10
        self._shunt = Shunt(self.circuit, self.role, f"{self.role}.I+", f"{self.role}.I-")
        self._shunt_factor = self.trait("shunt", 1.0, self.shunt_spread)
        super().connect()

    def reset(self) -> None:
        super().reset()
        self._load()

    def changed(self, name: str, channel: int) -> None:
        function, _, what = name.partition("_")
        if what == "range" and function in self.accuracy:
            self.put(name, step_for(self.accuracy[function], abs(self.get(name))))
            self.put(f"{function}_auto", False)
        if name == "function" or what == "range":
            self.take(0.003, "ranging")
        self._load()

    def cycles(self, function: str) -> float:
        """The integration time, in cycles of the mains."""
        return float(self.get(f"{function}_nplc"))

    def _load(self) -> None:
        circuit = self.circuit
        circuit.drive(self.terminal(), "input", Drive(0.0, self.input_ohms()))
        self._shunt.choose(self.shunts[self.get("CURR_range")] * self._shunt_factor)
        if circuit.unsolved:
            circuit.settle()

    def _sense(self, function: str, seconds: float) -> float:
        circuit, now = self.circuit, self.clock.time
        if function == "VOLT":
            high, low = (circuit.history[node].mean(now - seconds, now) for node in (self.terminal(), self._low))
            return high - low if low and circuit.resistance(self._low) < FLOATING else high
        return self._shunt.amps(seconds)

    def measure(self, zero: bool) -> float:
        self.wait()
        function = self.get("function")
        if function == "RES":
            return self._ohms()
        table, nplc = self.accuracy[function], self.cycles(function)
        for _ in table if self.get(f"{function}_auto") else ():
            self.clock.sleep(0.001, "ranging")
            best = range_for(table, self._sense(function, 0.001), self.top)
            if best == self.get(f"{function}_range"):
                break
            self.put(f"{function}_range", best)
            self._load()
            self.clock.sleep(0.003, "ranging")
        # The zero comes first, so that the reading ends now.
        self.clock.sleep(0.0006 + nplc / MAINS * zero, "integration")
        self.circuit.recording[self.role] = self.clock.time
        self.clock.sleep(nplc / MAINS, "integration")
        value, span = self._sense(function, nplc / MAINS), self.get(f"{function}_range")
        del self.circuit.recording[self.role]
        return self.reading(function, value, span, table, span * self.resolution(nplc), self.top)

    def _ohms(self) -> float:
        """Enough to tell an open circuit. A capacitor reads as a resistance for as long as it charges."""
        circuit = self.circuit
        circuit.drive(self.terminal(), "input", None)
        circuit.solve()
        farads = sum(circuit.farads[node] for node in circuit.net(self.terminal()))
        ohms = min(circuit.resistance(self.terminal()), 0.02 / farads)
        self._load()
        self.clock.sleep(0.02, "integration")
        return ohms if ohms < 1.2e7 else OVERLOAD
