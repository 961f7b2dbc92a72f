"""Digital multimeters. LO is on ground; the current terminals float."""

from typing import ClassVar

from hil.sim.instruments.base import MAINS, OVERLOAD, Accuracy, BenchInstrument, range_for, step_for
from hil.sim.scpi import ScpiError, Setting, boolean, command, number, one_of, quoted, within
from hil.sim.solver import Drive


class Multimeter(BenchInstrument):
    """The measuring part, whatever the dialect. It reads the settings `function` and `<function>_range|auto|nplc`."""

    accuracy: ClassVar[dict[str, Accuracy]]
    shunts: ClassVar[dict[float, float]]
    top = 1.2

    def resolution(self, nplc: float) -> float:
        """As a share of the range."""
        raise NotImplementedError

    def input_ohms(self) -> float:
        return 1e7

    def connect(self) -> None:
        self.circuit.farads[self.terminal()] = 1e-10
        super().connect()

    def reset(self) -> None:
        super().reset()
        self._load()

    def changed(self, name: str, channel: int) -> None:
        function, _, what = name.partition("_")
        if what == "range":
            self.put(name, step_for(self.accuracy[function], abs(self.get(name))))
            self.put(f"{function}_auto", False)
        if name == "function" or what == "range":
            self.take(0.003, "ranging")
        self._load()

    def _load(self) -> None:
        circuit = self.circuit
        circuit.drive(self.terminal(), "input", Drive(0.0, self.input_ohms()))
        circuit.link((self.role, "shunt"), f"{self.role}.I+", f"{self.role}.I-", self.shunts[self.get("CURR_range")])
        if circuit.unsolved:
            circuit.settle()

    def _sense(self, function: str, seconds: float) -> float:
        circuit, now = self.circuit, self.clock.time
        if function == "VOLT":
            return circuit.history[self.terminal()].mean(now - seconds, now)
        shunt, plus, minus = self.shunts[self.get("CURR_range")], f"{self.role}.I+", f"{self.role}.I-"
        return circuit.average(seconds, lambda volts: (volts[plus] - volts[minus]) / shunt)

    def measure(self, zero: bool) -> float:
        self.wait()
        function = self.get("function")
        if function == "RES":
            return self._ohms()
        table, nplc = self.accuracy[function], self.get(f"{function}_nplc")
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


def _percent(table: dict[float, tuple[float, float]]) -> Accuracy:
    return {span: (reading, span * of_range / 100) for span, (reading, of_range) in table.items()}


_FUNCTIONS = one_of("VOLTage[:DC]", "CURRent[:DC]", "RESistance")


class Keysight34461A(Multimeter):
    model = "34461A"
    identity = "Keysight Technologies,34461A,SIMULATED,A.02.17-02.40-02.17-00.52-04-02"
    accuracy = {
        "VOLT": _percent(
            {0.1: (0.005, 0.0035), 1.0: (0.004, 7e-4), 10.0: (0.0035, 5e-4), 100.0: (0.0045, 6e-4), 1e3: (0.0045, 1e-3)}
        ),
        "CURR": _percent(
            {1e-4: (0.05, 0.025), 1e-3: (0.05, 0.006), 0.01: (0.05, 0.02), 0.1: (0.05, 0.005), 1.0: (0.1, 0.01)}
            | {3.0: (0.2, 0.02)}
        ),
    }
    shunts = {1e-4: 100.0, 1e-3: 100.0, 0.01: 2.0, 0.1: 2.0, 1.0: 0.1, 3.0: 0.1}
    ppm: ClassVar[dict[float, float]] = {0.02: 100, 0.2: 10, 1.0: 3, 10.0: 1, 100.0: 0.3}
    settings = {
        "function": Setting("[SENSe:]FUNCtion[:ON]", lambda text: _FUNCTIONS(quoted(text)), "VOLT"),
        "VOLT_range": Setting("[SENSe:]VOLTage[:DC]:RANGe", within(-1000, 1000), 1000.0),
        "CURR_range": Setting("[SENSe:]CURRent[:DC]:RANGe", within(-3, 3), 1.0),
        "VOLT_auto": Setting("[SENSe:]VOLTage[:DC]:RANGe:AUTO", boolean, True),
        "CURR_auto": Setting("[SENSe:]CURRent[:DC]:RANGe:AUTO", boolean, True),
        "VOLT_nplc": Setting("[SENSe:]VOLTage[:DC]:NPLCycles", within(0, 100), 10.0),
        "CURR_nplc": Setting("[SENSe:]CURRent[:DC]:NPLCycles", within(0, 100), 10.0),
        "VOLT_zero": Setting("[SENSe:]VOLTage[:DC]:ZERO:AUTO", lambda t: t.upper() != "ONCE" and boolean(t), True),
        "CURR_zero": Setting("[SENSe:]CURRent[:DC]:ZERO:AUTO", lambda t: t.upper() != "ONCE" and boolean(t), True),
        "impedance": Setting("[SENSe:]VOLTage[:DC]:IMPedance:AUTO", boolean, False),
        "samples": Setting("SAMPle:COUNt", lambda text: int(number(text, 1, 10000)), 1),
        "trigger": Setting("TRIGger:SOURce", one_of("IMMediate", "BUS", "EXTernal"), "IMM"),
    }
    _memory = ""

    def resolution(self, nplc: float) -> float:
        return self.ppm[nplc] * 1e-6

    def input_ohms(self) -> float:
        return 1e10 if self.get("impedance") and self.get("VOLT_range") <= 10 else 1e7

    def changed(self, name: str, channel: int) -> None:
        if name.endswith("nplc"):
            self.put(name, step_for(self.ppm, self.get(name)))
        super().changed(name, channel)

    def _configure(self, function: str, span: str) -> None:
        self.put("function", function)
        for name in ("samples", "trigger", "impedance", f"{function}_nplc", f"{function}_zero", f"{function}_auto"):
            if name in self.settings:
                self.put(name, self.settings[name].default)
        if function != "RES" and span.upper() not in ("AUTO", "DEF"):
            self.put(f"{function}_range", self.settings[f"{function}_range"].parse(span))
            self.changed(f"{function}_range", 1)
        self.changed("function", 1)

    @command("CONFigure[:VOLTage]:DC", "CONFigure:VOLTage")
    def configure_voltage(self, span: str = "AUTO", _resolution: str = "") -> None:
        self._configure("VOLT", span)

    @command("CONFigure:CURRent[:DC]")
    def configure_current(self, span: str = "AUTO", _resolution: str = "") -> None:
        self._configure("CURR", span)

    @command("MEASure[:VOLTage]:DC?", "MEASure:VOLTage?")
    def measure_voltage(self, span: str = "AUTO", _resolution: str = "") -> str | None:
        self._configure("VOLT", span)
        return self.read()

    @command("MEASure:CURRent[:DC]?")
    def measure_current(self, span: str = "AUTO", _resolution: str = "") -> str | None:
        self._configure("CURR", span)
        return self.read()

    @command("MEASure:RESistance?")
    def measure_resistance(self, span: str = "AUTO", _resolution: str = "") -> str | None:
        self._configure("RES", span)
        return self.read()

    @command("[SENSe:]FUNCtion[:ON]?")
    def function(self) -> str:
        return f'"{self.get("function")}"'

    @command("READ?")
    def read(self) -> str | None:
        self.initiate()
        return self._memory or None  # with no trigger there is no answer

    @command("INITiate[:IMMediate]")
    def initiate(self) -> None:
        self._memory = ""
        if self.get("trigger") == "IMM":
            self._acquire()

    @command("*TRG")
    def trigger(self) -> None:
        if self.get("trigger") != "BUS":
            raise ScpiError(-211)
        self._acquire()

    def _acquire(self) -> None:
        zero = self.get("function") != "RES" and self.get(f"{self.get('function')}_zero")
        self._memory = ",".join(self.text(float(self.measure(zero))) for _ in range(self.get("samples")))

    @command("FETCh?")
    def fetch(self) -> str:
        if not self._memory:
            raise ScpiError(-230)
        return self._memory

    @command("ABORt")
    def abort(self) -> None:
        """Readings are taken inside the command that asks for them, so none is ever under way."""

    @command("SYSTem:LFRequency?")
    def mains(self) -> str:
        return f"+{MAINS:.0f}"
