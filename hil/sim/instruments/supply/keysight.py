"""Bench supplies."""

from typing import Any, ClassVar

from hil.sim.instruments.sources import Source
from hil.sim.scpi import ScpiError, Setting, boolean, channel_list, command, number, one_of
from hil.sim.solver import Drive


class Supply(Source):
    """The power stage, whatever the dialect. It reads the settings `volts`, `amps`, `output`, `ovp` and `tripped`."""

    setting_error: ClassVar[tuple[float, float]]
    readback_error: ClassVar[dict[str, tuple[float, float]]]
    resolution: ClassVar[dict[str, float]]
    tau = 0.002

    def connect(self) -> None:
        super().connect()
        self.circuit.watchers.append(self._protect)

    def is_on(self, channel: int) -> bool:
        return bool(self.get("output", channel)) and not self.get("tripped", channel)

    def output_drive(self, channel: int) -> Drive:
        if not self.is_on(channel):
            return Drive(0.0, 1.0, 0.0, 0.01, self.tau)  # off is 0 V with a little current to pull it down, not open
        volts, amps = self.levels(channel)
        volts = max(self.calibrated(f"set{channel}", volts, 0, self.setting_error), 0.0)
        return Drive(volts, 0.005, amps, 0.01, self.tau)

    def levels(self, channel: int) -> tuple[float, float]:
        """The voltage and the current limit that the power stage works to."""
        return self.get("volts", channel), self.get("amps", channel)

    def _protect(self) -> None:
        for channel in range(1, self.channels + 1):
            volts = abs(self.circuit.volts[self.terminal(channel)])
            if volts > 1e-3 and volts > self.get("ovp", channel) and self.is_on(channel):
                self.put("tripped", True, channel)
                self.apply(channel)

    def readback(self, unit: str, channel: int) -> float:
        self.clock.sleep(0.02, "integration")
        value = self.volts(channel, 0.02) if unit == "V" else self.amps(channel, 0.02)
        return self.reading(f"{unit}{channel}", value, 100, {100: self.readback_error[unit]}, self.resolution[unit], 1)


def _set(name: str, header: str) -> Any:
    @command(header)
    def handler(self: "KeysightE36312A", value: str, channels: str = "") -> None:
        for channel in self.chosen(channels):
            spans = self.spans[channel]
            self.put(name, number(value, *spans[name]) if name in spans else boolean(value), channel)
            self.apply(channel)

    return handler


def _query(name: str, header: str) -> Any:
    @command(header + "?")
    def handler(self: "KeysightE36312A", channels: str = "") -> str:
        return ",".join(self.text(self.get(name, channel)) for channel in self.chosen(channels))

    return handler


_VOLTS = "[SOURce:]VOLTage[:LEVel][:IMMediate][:AMPLitude]"
_AMPS = "[SOURce:]CURRent[:LEVel][:IMMediate][:AMPLitude]"
_OVP = "[SOURce:]VOLTage:PROTection[:LEVel][:AMPLitude]"


class KeysightE36312A(Supply):
    model = "E36312A"
    identity = "Keysight Technologies,E36312A,SIMULATED,2.1.0-1.0.4-1.12"
    channels = 3
    setting_error = (0.03, 0.002)
    readback_error = {"V": (0.04, 0.002), "A": (0.04, 0.001)}
    resolution = {"V": 2.4e-4, "A": 1.6e-4}
    spans: ClassVar[dict[int, dict[str, tuple[float, float]]]] = {
        1: {"volts": (0, 6.18), "amps": (0.002, 5.15), "ovp": (0.5, 6.6)},
        2: {"volts": (0, 25.75), "amps": (0.001, 1.03), "ovp": (0.5, 27.5)},
        3: {"volts": (0, 25.75), "amps": (0.001, 1.03), "ovp": (0.5, 27.5)},
    }
    # These take a channel list, so the handlers below serve them; only the defaults come from here.
    settings = {
        "selected": Setting("INSTrument:NSELect", lambda text: int(number(text, 1, 3)), 1),
        "volts": Setting(_VOLTS, number, 0.0),
        "amps": Setting(_AMPS, number, 1.0),
        "ovp": Setting(_OVP, number, 27.5),
        "output": Setting("OUTPut[:STATe]", boolean, False),
        "tripped": Setting("[SOURce:]VOLTage:PROTection:TRIPped?", boolean, False),
    }
    set_volts, get_volts = _set("volts", _VOLTS), _query("volts", _VOLTS)
    set_amps, get_amps = _set("amps", _AMPS), _query("amps", _AMPS)
    set_ovp, get_ovp = _set("ovp", _OVP), _query("ovp", _OVP)
    set_output, get_output = _set("output", "OUTPut[:STATe]"), _query("output", "OUTPut[:STATe]")
    get_tripped = _query("tripped", "[SOURce:]VOLTage:PROTection:TRIPped")

    def reset(self) -> None:
        super().reset()
        self.put("ovp", 6.6)

    def chosen(self, channels: str) -> list[int]:
        if channels and not channels.startswith("("):
            raise ScpiError(-224)
        return channel_list(channels, (1, 2, 3)) if channels else [self.get("selected")]

    @command("INSTrument[:SELect]")
    def select(self, name: str) -> None:
        self.put("selected", int(one_of("CH1", "CH2", "CH3")(name)[2]))

    @command("OUTPut:PROTection:CLEar", "[SOURce:]VOLTage:PROTection:CLEar")
    def clear_trip(self, channels: str = "") -> None:
        for channel in self.chosen(channels):
            self.put("tripped", False, channel)
            self.apply(channel)

    @command("MEASure[:SCALar][:VOLTage][:DC]?")
    def measure_volts(self, channels: str = "") -> str:
        return ",".join(self.text(self.readback("V", channel)) for channel in self.chosen(channels))

    @command("MEASure[:SCALar]:CURRent[:DC]?")
    def measure_amps(self, channels: str = "") -> str:
        return ",".join(self.text(self.readback("A", channel)) for channel in self.chosen(channels))

    @command("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition?")
    def condition(self, channel: int) -> str:
        if self.get("tripped", channel):
            return "+3"
        return "+0" if not self.is_on(channel) else "+1" if self.limited(channel) else "+2"
