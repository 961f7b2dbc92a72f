"""An electronic load. It only sinks, and it has no error queue."""

from hil.sim.instruments.sources import Source
from hil.sim.scpi import Setting, boolean, command, one_of, within
from hil.sim.solver import Drive


class SiglentSDL1020X(Source):
    model = "SDL1020X"
    identity = "Siglent Technologies,SDL1020X-E,SIMULATED,1.1.1.22"
    settings = {
        "function": Setting("[SOURce:]FUNCtion", one_of("CURRent", "VOLTage", "POWer", "RESistance"), "CURR"),
        "amps": Setting("[SOURce:]CURRent[:LEVel][:IMMediate]", within(0, 30), 0.0),
        "amps_range": Setting("[SOURce:]CURRent:IRANGe", lambda text: 5 if within(0, 30)(text) <= 5 else 30, 30),
        "volts_range": Setting("[SOURce:]CURRent:VRANGe", lambda text: 36 if within(0, 150)(text) <= 36 else 150, 150),
        "output": Setting("[SOURce:]INPut[:STATe]", boolean, False),
    }
    _next_error = None  # type: ignore[assignment]

    def output_drive(self, channel: int) -> Drive | None:
        if not self.is_on(channel) or self.get("function") != "CURR":
            return None
        span = self.get("amps_range")
        amps = self.calibrated("set", min(self.get("amps"), span), span, (0.05, 0.0005 * span))
        return Drive(0.0, 0.03, 0.0, max(amps, 0.0))

    @command("[SOURce:]FUNCtion?")
    def function(self) -> str:
        return {"CURR": "CURRENT", "VOLT": "VOLTAGE", "POW": "POWER", "RES": "RESISTANCE"}[self.get("function")]

    @command("MEASure:VOLTage[:DC]?")
    def measure_volts(self) -> str:
        self.clock.sleep(0.02, "integration")
        span = self.get("volts_range")
        return f"{self.reading('V', self.volts(1, 0.02), span, {span: (0.05, 0.0002 * span)}, 0.001, 1.1):.6f}"

    @command("MEASure:CURRent[:DC]?")
    def measure_amps(self) -> str:
        self.clock.sleep(0.02, "integration")
        span = self.get("amps_range")
        return f"{self.reading('A', -self.amps(1, 0.02), span, {span: (0.05, 0.0005 * span)}, 0.001, 1.1):.6f}"
