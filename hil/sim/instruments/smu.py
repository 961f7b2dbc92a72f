"""Source-measure units."""

from typing import ClassVar

from hil.sim.instruments.base import MAINS, Accuracy, range_for, step_for
from hil.sim.instruments.sources import Source
from hil.sim.scpi import ScpiError, Setting, boolean, command, one_of, quoted, within
from hil.sim.solver import Drive


class SourceMeter(Source):
    """The analog part, whatever the dialect. Settings are named as in `Keithley2450`."""

    sourcing: ClassVar[dict[str, Accuracy]]
    measuring: ClassVar[dict[str, Accuracy]]
    stable_farads = 2e-8

    def _made(self, function: str, value: float) -> float:
        span = range_for(self.sourcing[function], value, 1.05)
        return self.calibrated(f"source{function}", value, span, self.sourcing[function][span])

    def output_drive(self, channel: int) -> Drive | None:
        function = self.get("source")
        if not self.is_on(channel):
            return None if self.get(f"{function}_off") == "HIMP" else Drive(0.0, 0.001, 1e-4, 1e-4, 4e-5)
        if function == "VOLT":
            volts, amps = self._made("VOLT", self.get("VOLT_level")), self._made("CURR", self.get("amps_limit"))
        else:
            level = self._made("CURR", self.get("CURR_level"))
            volts, amps = self.get("volts_limit") * (1 if level > 0 else -1), abs(level)
        amps = min(amps, 0.105) if abs(volts) > 21 else amps
        return Drive(volts, 0.001, amps, amps, 4e-5)

    def in_compliance(self) -> bool:
        return self.is_on(1) and self.limited(1) == (self.get("source") == "VOLT")

    def changed(self, name: str, channel: int) -> None:
        function, _, what = name.partition("_")
        if what == "range":
            self.put(name, step_for([*self.measuring[function]], abs(self.get(name)) / 1.05))
            self.put(f"{function}_auto", False)
        super().changed(name, channel)

    def measure(self, function: str) -> float:
        table, nplc = self.measuring[function], self.get(f"{function}_nplc")
        self.clock.sleep(0.001 + nplc / MAINS, "integration")
        value = self.volts(1, nplc / MAINS) if function == "VOLT" else self.amps(1, nplc / MAINS)
        farads = sum(self.circuit.farads[node] for node in self.circuit.net(self.terminal()))
        if self.is_on(1) and farads > (5e-5 if self.get("high_capacitance") else self.stable_farads):
            value *= self.random.uniform(0.5, 1.5)  # the loop rings on more capacitance than it is rated for
        if self.get(f"{function}_auto") and (best := range_for(table, value, 1.05)) != self.get(f"{function}_range"):
            self.put(f"{function}_range", best)
            self.clock.sleep(0.003, "ranging")
        span = self.get(f"{function}_range")
        return self.reading(function, value, span, table, span * 2e-6 / min(nplc, 1), 1.05)


_FUNCTIONS = one_of("VOLTage[:DC]", "CURRent[:DC]")
_OFF_STATES = one_of("NORMal", "HIMPedance", "ZERO", "GUARd")


class Keithley2450(SourceMeter):
    model = "2450"
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,SIMULATED,1.7.12b"
    no_error = '0,"No error;0;0 0"'
    sourcing = {
        "VOLT": {0.2: (0.015, 2e-4), 2.0: (0.02, 3e-4), 20.0: (0.015, 2.4e-3), 200.0: (0.015, 0.024)},
        "CURR": {1e-6: (0.025, 4e-10), 1e-5: (0.025, 1.5e-9), 1e-4: (0.02, 1.5e-8), 1e-3: (0.02, 1.5e-7)}
        | {0.01: (0.02, 1.5e-6), 0.1: (0.025, 1.5e-5), 1.0: (0.067, 9e-4)},
    }
    measuring = {
        "VOLT": {0.2: (0.012, 2e-4), 2.0: (0.012, 3e-4), 20.0: (0.015, 1e-3), 200.0: (0.015, 0.01)},
        "CURR": {1e-6: (0.025, 3e-10), 1e-5: (0.025, 7e-10), 1e-4: (0.02, 6e-9), 1e-3: (0.02, 6e-8)}
        | {0.01: (0.02, 6e-7), 0.1: (0.025, 6e-6), 1.0: (0.03, 5e-4)},
    }
    settings = {
        "language": Setting("*LANG", one_of("SCPI", "TSP", "SCPI2400"), "SCPI"),
        "output": Setting("OUTPut[1][:STATe]", boolean, False),
        "source": Setting("SOURce[1]:FUNCtion[:MODE]", one_of("VOLTage", "CURRent"), "VOLT"),
        "sense": Setting("[SENSe[1]:]FUNCtion[:ON]", lambda text: _FUNCTIONS(quoted(text)), "CURR"),
        "VOLT_level": Setting("SOURce[1]:VOLTage[:LEVel][:IMMediate][:AMPLitude]", within(-210, 210), 0.0),
        "CURR_level": Setting("SOURce[1]:CURRent[:LEVel][:IMMediate][:AMPLitude]", within(-1.05, 1.05), 0.0),
        "amps_limit": Setting("SOURce[1]:VOLTage:ILIMit[:LEVel]", within(1e-9, 1.05), 1.05e-4),
        "volts_limit": Setting("SOURce[1]:CURRent:VLIMit[:LEVel]", within(0.02, 210), 21.0),
        "VOLT_off": Setting("OUTPut[1]:VOLTage[:DC]:SMODe", _OFF_STATES, "NORM"),
        "CURR_off": Setting("OUTPut[1]:CURRent[:DC]:SMODe", _OFF_STATES, "NORM"),
        "high_capacitance": Setting("SOURce[1]:VOLTage:HIGH:CAPacitance", boolean, False),
        "VOLT_range": Setting("[SENSe[1]:]VOLTage[:DC]:RANGe[:UPPer]", within(-210, 210), 0.2),
        "CURR_range": Setting("[SENSe[1]:]CURRent[:DC]:RANGe[:UPPer]", within(-1.05, 1.05), 1e-4),
        "VOLT_auto": Setting("[SENSe[1]:]VOLTage[:DC]:RANGe:AUTO", boolean, True),
        "CURR_auto": Setting("[SENSe[1]:]CURRent[:DC]:RANGe:AUTO", boolean, True),
        "VOLT_nplc": Setting("[SENSe[1]:]VOLTage[:DC]:NPLCycles", within(0.01, 10), 1.0),
        "CURR_nplc": Setting("[SENSe[1]:]CURRent[:DC]:NPLCycles", within(0.01, 10), 1.0),
    }

    def changed(self, name: str, channel: int) -> None:
        if name == "amps_limit" and not self.get("CURR_auto") and self.get(name) < 0.1 * self.get("CURR_range"):
            raise ScpiError(-221)
        super().changed(name, channel)

    @command("[SENSe[1]:]FUNCtion[:ON]?")
    def sense(self) -> str:
        return f'"{self.get("sense")}:DC"'

    @command("READ?", "MEASure?")
    def read(self, _buffer: str = "") -> str:
        return f"{self.measure(self.get('sense')):.6E}"

    @command("SOURce[1]:VOLTage:ILIMit[:LEVel]:TRIPped?", "SOURce[1]:CURRent:VLIMit[:LEVel]:TRIPped?")
    def tripped(self) -> bool:
        return self.in_compliance()
