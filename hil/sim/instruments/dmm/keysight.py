"""Keysight Truevolt multimeters."""

from typing import ClassVar

from hil.sim.instruments.base import MAINS, calibration_date, percent_of_range, step_for
from hil.sim.instruments.dmm.base import Multimeter
from hil.sim.scpi import ScpiError, Setting, boolean, command, number, one_of, quoted, within

_FUNCTIONS = one_of("VOLTage[:DC]", "CURRent[:DC]", "RESistance")


class Keysight34461A(Multimeter):
    model = "34461A"
    identity = "Keysight Technologies,34461A,SIMULATED,A.02.17-02.40-02.17-00.52-04-02"
    accuracy = {
        "VOLT": percent_of_range(
            {0.1: (0.005, 0.0035), 1.0: (0.004, 7e-4), 10.0: (0.0035, 5e-4), 100.0: (0.0045, 6e-4), 1e3: (0.0045, 1e-3)}
        ),
        "CURR": percent_of_range(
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
        "triggers": Setting("TRIGger:COUNt", lambda text: int(number(text, 1, 10000)), 1),
        "delay": Setting("TRIGger:DELay", within(0, 3600), 0.0),
        "message": Setting("DISPlay:TEXT[:DATA]", lambda text: f'"{quoted(text)}"', '""'),
    }
    _as_34401a = False

    def reset(self) -> None:
        super().reset()
        self._memory: list[float] = []
        self._awaited = 0  # triggers

    def resolution(self, nplc: float) -> float:
        return self.ppm[max((step for step in self.ppm if step <= nplc), default=min(self.ppm))] * 1e-6

    def input_ohms(self) -> float:
        return 1e10 if self.get("impedance") and self.get("VOLT_range") <= 10 else 1e7

    def changed(self, name: str, channel: int) -> None:
        if name.endswith("nplc"):
            self.put(name, step_for(self.ppm, self.get(name)))
        super().changed(name, channel)

    def _configure(self, function: str, span: str) -> None:
        self.put("function", function)
        own = [f"{function}_{what}" for what in ("nplc", "zero", "auto", "timed")]
        for name in ("samples", "trigger", "triggers", "delay", "impedance", *own):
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

    @command("[SENSe:]VOLTage[:DC]:RESolution?")
    def volts_resolution(self) -> float:
        return float(self.get("VOLT_range") * self.resolution(self.cycles("VOLT")))

    @command("CONFigure?")
    def configuration(self) -> str:
        function = self.get("function")
        span, nplc = (1e7, 10.0) if function == "RES" else (self.get(f"{function}_range"), self.cycles(function))
        return f'"{function} {span:+.8E},{span * self.resolution(nplc):+.8E}"'

    @command("READ?")
    def read(self) -> str | None:
        self.initiate()
        return None if self._awaited else self.fetch()  # with no trigger there is no answer

    @command("INITiate[:IMMediate]")
    def initiate(self) -> None:
        self._memory, self._awaited = [], self.get("triggers")
        while self._awaited and self.get("trigger") == "IMM":
            self._acquire()

    @command("*TRG")
    def trigger(self) -> None:
        if self.get("trigger") != "BUS" or not self._awaited:
            raise ScpiError(-211)
        self._acquire()

    def pace(self) -> float:
        """The least time from the start of one sample to the start of the next."""
        return 0.0

    def _acquire(self) -> None:
        self._awaited -= 1
        zero = self.get("function") != "RES" and self.get(f"{self.get('function')}_zero")
        self.clock.sleep(self.get("delay"))
        start = self.clock.time
        for index in range(self.get("samples")):
            self.clock.advance_to(start + index * self.pace(), "integration")
            self._memory.append(float(self.measure(zero)))

    @command("FETCh?")
    def fetch(self) -> str:
        if not self._memory:
            raise ScpiError(-230)
        return ",".join(map(self.text, self._memory))

    @command("ABORt")
    def abort(self) -> None:
        self._awaited = 0

    @command("SYSTem:LFRequency?")
    def mains(self) -> str:
        return f"+{MAINS:.0f}"

    @command("SYSTem:LICense:CATalog?")
    def licences(self) -> str:
        return '""'

    @command("CALibration:DATE?")
    def calibrated_on(self) -> str:
        day = calibration_date()
        return f"{day.year:+d},{day.month:+d},{day.day:+d}"

    @command("SYSTem:IDENtify")
    def impersonate(self, name: str) -> None:
        """To stand in for the model that it replaced. *RST does not undo it."""
        self._as_34401a = one_of("DEFault", "HP34401A")(name) != "DEF"

    @command("*IDN?")
    def _identify(self) -> str:
        return "HEWLETT-PACKARD,34401A,SIMULATED,11-5-2" if self._as_34401a else self.identity


class Keysight34465A(Keysight34461A):
    model = "34465A"
    identity = "Keysight Technologies,34465A,SIMULATED,A.02.17-02.40-02.17-00.52-04-02"
    accuracy = {
        "VOLT": percent_of_range(
            {0.1: (0.005, 0.0035), 1.0: (0.0035, 4e-4), 10.0: (0.003, 4e-4), 100.0: (0.004, 6e-4), 1e3: (0.004, 6e-4)}
        ),
        "CURR": percent_of_range(
            {1e-6: (0.05, 0.005), 1e-5: (0.05, 0.002), 1e-4: (0.05, 0.001), 1e-3: (0.05, 0.005), 0.01: (0.05, 0.02)}
            | {0.1: (0.05, 0.005), 1.0: (0.08, 0.01), 3.0: (0.2, 0.02)}
        ),
    }
    shunts = {1e-6: 1e3, 1e-5: 1e3, 1e-4: 1e3, 1e-3: 100.0, 0.01: 2.0, 0.1: 2.0, 1.0: 0.1, 3.0: 0.1}
    ppm = {0.02: 3, 0.06: 1.5, 0.2: 0.7, 1.0: 0.3, 10.0: 0.1, 100.0: 0.03}
    settings = Keysight34461A.settings | {
        "VOLT_aperture": Setting("[SENSe:]VOLTage[:DC]:APERture", within(2e-4, 2), 0.1),
        "CURR_aperture": Setting("[SENSe:]CURRent[:DC]:APERture", within(2e-4, 2), 0.1),
        "VOLT_timed": Setting("[SENSe:]VOLTage[:DC]:APERture:ENABled", boolean, False),
        "CURR_timed": Setting("[SENSe:]CURRent[:DC]:APERture:ENABled", boolean, False),
        "pacing": Setting("SAMPle:SOURce", one_of("IMMediate", "TIMer"), "IMM"),
        "timer": Setting("SAMPle:TIMer", within(2e-4, 3600), 1.0),
    }

    def changed(self, name: str, channel: int) -> None:
        function, _, what = name.partition("_")
        if what in ("nplc", "aperture"):  # whichever was set last rules
            self.put(f"{function}_timed", what == "aperture")
        super().changed(name, channel)

    def cycles(self, function: str) -> float:
        return self.get(f"{function}_aperture") * MAINS if self.get(f"{function}_timed") else super().cycles(function)

    def pace(self) -> float:
        return float(self.get("timer")) if self.get("pacing") == "TIM" else 0.0
