"""A function generator: always 50 ohm, with levels that assume a 50 ohm load unless it is told otherwise."""

from hil.sim.circuit import Periodic
from hil.sim.instruments.base import OVERLOAD
from hil.sim.instruments.sources import Source
from hil.sim.scpi import ScpiError, Setting, boolean, command, number, one_of, pattern, within
from hil.sim.solver import Drive


def _load(text: str) -> float:
    return OVERLOAD if pattern("INFinity").fullmatch(text.upper()) else number(text, 1, 1e4)


class Keysight33500B(Source):
    model = "33500B"
    identity = "Agilent Technologies,33522B,SIMULATED,4.00-1.19-2.00-58-00"
    channels = 2
    # `high` and `low` are held as open-circuit volts, so a change of load alters what is reported and nothing else.
    settings = {
        "shape": Setting("[SOURce#:]FUNCtion", one_of("SINusoid", "SQUare", "DC"), "SIN"),
        "hertz": Setting("[SOURce#:]FREQuency", within(1e-6, 3e7), 1000.0),
        "duty": Setting("[SOURce#:]FUNCtion:SQUare:DCYCle", within(0.01, 99.99), 50.0),
        "high": Setting("[SOURce#:]VOLTage:HIGH", number, 0.1),
        "low": Setting("[SOURce#:]VOLTage:LOW", number, -0.1),
        "load": Setting("OUTPut#:LOAD", _load, 50.0),
        "output": Setting("OUTPut#[:STATe]", boolean, False),
        "limits": Setting("[SOURce#:]VOLTage:LIMit:STATe", boolean, False),
        "unit": Setting("[SOURce#:]VOLTage:UNIT", one_of("VPP"), "VPP"),
    }

    def changed(self, name: str, channel: int) -> None:
        if name == "load" and self.get("limits", channel):
            raise ScpiError(-221)
        super().changed(name, channel)

    def _share(self, channel: int) -> float:
        return float(self.get("load", channel) / (self.get("load", channel) + 50))

    def _levels(self, channel: int) -> tuple[float, float]:
        return self.get("low", channel), self.get("high", channel)

    def _set_levels(self, channel: int, low: float, high: float) -> None:
        if max(abs(low), abs(high)) > 10 + 1e-9 or high <= low:
            raise ScpiError(-222)
        self.put("low", low, channel)
        self.put("high", high, channel)
        self.apply(channel)

    def output_drive(self, channel: int, level: float | None = None) -> Drive | None:
        if not self.is_on(channel):
            return None
        volts = self.calibrated(
            f"level{channel}", sum(self._levels(channel)) / 2 if level is None else level, 0, (1, 2e-3)
        )
        if channel in self.buffered:
            return Drive(volts, 0.01, 3.0, 3.0, 2e-6)
        return Drive(volts, 50.0, tau=4e-9)

    def apply(self, channel: int) -> None:
        signal = None
        # A sine is left at its mean: the circuit has no way to carry one.
        if self.is_on(channel) and self.get("shape", channel) == "SQU":
            low, high = (self.output_drive(channel, level) for level in self._levels(channel))
            assert low and high
            signal = Periodic(0.0, 1 / self.get("hertz", channel), self.get("duty", channel) / 100, high, low)
        self.circuit.repeat(self.terminal(channel), "source", signal)
        super().apply(channel)
        if signal:
            self.circuit.settle()

    @command("[SOURce#:]APPLy:SQUare")
    def apply_square(self, channel: int, hertz: str, amplitude: str, offset: str = "0") -> None:
        """This also switches the output on."""
        frequency = self.settings["hertz"].parse(hertz)
        centre, half = number(offset) / self._share(channel), number(amplitude) / self._share(channel) / 2
        self._set_levels(channel, centre - half, centre + half)
        for name, value in {"shape": "SQU", "hertz": frequency, "duty": 50.0, "output": True}.items():
            self.put(name, value, channel)
        self.apply(channel)

    @command("[SOURce#:]VOLTage:HIGH")
    def set_high(self, channel: int, text: str) -> None:
        high = number(text) / self._share(channel)
        self._set_levels(channel, min(self.get("low", channel), high - 0.002), high)

    @command("[SOURce#:]VOLTage:LOW")
    def set_low(self, channel: int, text: str) -> None:
        low = number(text) / self._share(channel)
        self._set_levels(channel, low, max(self.get("high", channel), low + 0.002))

    @command("[SOURce#:]VOLTage")
    def set_amplitude(self, channel: int, text: str) -> None:
        centre, half = sum(self._levels(channel)) / 2, number(text) / self._share(channel) / 2
        self._set_levels(channel, centre - half, centre + half)

    @command("[SOURce#:]VOLTage:OFFSet")
    def set_offset(self, channel: int, text: str) -> None:
        low, high = self._levels(channel)
        centre = number(text) / self._share(channel)
        self._set_levels(channel, centre - (high - low) / 2, centre + (high - low) / 2)

    @command("[SOURce#:]VOLTage:HIGH?")
    def high(self, channel: int) -> float:
        return self._levels(channel)[1] * self._share(channel)

    @command("[SOURce#:]VOLTage:LOW?")
    def low(self, channel: int) -> float:
        return self._levels(channel)[0] * self._share(channel)

    @command("[SOURce#:]VOLTage?")
    def amplitude(self, channel: int) -> float:
        return self.high(channel) - self.low(channel)

    @command("[SOURce#:]VOLTage:OFFSet?")
    def offset(self, channel: int) -> float:
        return (self.high(channel) + self.low(channel)) / 2


class Keysight33511B(Keysight33500B):
    model = "33511B"
    identity = "Agilent Technologies,33511B,SIMULATED,4.00-1.19-2.00-58-00"
    channels = 1
