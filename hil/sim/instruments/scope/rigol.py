"""A Rigol DS1054Z."""

from math import log

import numpy as np

from hil.sim.instruments.scope.base import Oscilloscope
from hil.sim.scpi import ScpiError, Setting, block, boolean, command, number, one_of, within

_CHANNELS = one_of(*(f"CHANnel{channel}" for channel in range(1, 5)))
_STEPS = [float(f"{step}e{power}") for power in range(-9, 5) for step in (1, 2, 5)]
_SCREEN = 1200  # points across its twelve divisions
_MIDDLE = 127


def _stepped(value: float) -> float:
    return min(_STEPS, key=lambda step: abs(log(step / value)))


def _index(text: str) -> int:
    return int(number(text, 1, 24e6))


class RigolDS1000Z(Oscilloscope):
    model = "DS1000Z"
    identity = "RIGOL TECHNOLOGIES,DS1054Z,SIMULATED,00.04.03"
    no_error = '0,"No error"'
    bandwidth, sample_rate = 5e7, 1e9
    gain_error = 3.0
    arming_time = 0.08  # until then the status is the one from before
    settings = {
        "shown": Setting("CHANnel#:DISPlay", boolean, False),
        "scale": Setting("CHANnel#:SCALe", within(1e-5, 1e4), 1.0),
        "vernier": Setting("CHANnel#:VERNier", boolean, False),
        "offset": Setting("CHANnel#:OFFSet", number, 0.0),
        "coupling": Setting("CHANnel#:COUPling", one_of("AC", "DC"), "DC"),
        "probe": Setting("CHANnel#:PROBe", within(0.01, 1000), 10.0),
        "time_scale": Setting("TIMebase[:MAIN]:SCALe", lambda text: _stepped(number(text, 5e-9, 50)), 1e-6),
        "position": Setting("TIMebase[:MAIN]:OFFSet", number, 0.0),
        "mode": Setting("TRIGger:MODE", one_of("EDGE"), "EDGE"),
        "sweep": Setting("TRIGger:SWEep", one_of("AUTO", "NORMal", "SINGle"), "AUTO"),
        "source": Setting("TRIGger:EDGe:SOURce", _CHANNELS, "CHAN1"),
        "level": Setting("TRIGger:EDGe:LEVel", number, 0.0),
        "slope": Setting("TRIGger:EDGe:SLOPe", one_of("POSitive", "NEGative"), "POS"),
        "wave_source": Setting("WAVeform:SOURce", _CHANNELS, "CHAN1"),
        "wave_mode": Setting("WAVeform:MODE", one_of("NORMal", "RAW"), "NORM"),
        "format": Setting("WAVeform:FORMat", one_of("BYTE", "WORD"), "BYTE"),
        "start": Setting("WAVeform:STARt", _index, 1),
        "stop": Setting("WAVeform:STOP", _index, _SCREEN),
    }

    def reset(self) -> None:
        super().reset()
        self.put("shown", True)
        self._free = True  # it acquires over and over
        self._depth: int | None = None  # of all channels together
        self._stale = (0.0, "")

    def text(self, value: object) -> str:
        return f"{value:.6e}" if isinstance(value, float) else super().text(value)

    def changed(self, name: str, channel: int) -> None:
        scale, probe = self.get("scale", channel), self.get("probe", channel)
        if name == "scale":
            if not 1e-3 <= scale / probe * (1 + 1e-9) <= 10.001:
                raise ScpiError(-222)
            self.put(name, scale := scale if self.get("vernier", channel) else _stepped(scale), channel)
        if name in ("scale", "offset"):  # held within its span, with no error
            most = probe * (2 if scale / probe < 0.5 else 100)
            self.put("offset", min(max(self.get("offset", channel), -most), most), channel)

    def _sharing(self) -> int:
        """Among how many channels the memory and the converter are split."""
        return (1, 1, 2, 4, 4)[len(self.shown())]

    @command("ACQuire:MDEPth")
    def set_depth(self, text: str) -> None:
        depth = None if text.upper() == "AUTO" else _index(text) * self._sharing()
        if depth not in (None, 12_000, 120_000, 1_200_000, 12_000_000, 24_000_000):
            raise ScpiError(-224)
        if self._free or self.running:  # a stopped scope ignores it
            self._depth = depth

    @command("ACQuire:MDEPth?")
    def depth(self) -> str:
        return str(self._depth // self._sharing()) if self._depth else "AUTO"

    @command("ACQuire:SRATe?")
    def rate(self) -> float:
        return float(min(self.sample_rate, (self._depth or 120_000) / 12 / self.get("time_scale")) / self._sharing())

    def _start(self) -> None:
        """The memory is centred on the screen, and at the top rate it reaches beyond it."""
        points = (self._depth or 120_000) // self._sharing()
        span, source = points / self.rate(), int(self.get("source")[-1])
        self.arm(self.get("position") - span / 2, span, points, source, self.get("level"), self.get("slope") == "POS")

    def _lag(self) -> None:
        self._stale = (self.clock.time + self.arming_time, self.status())

    @command("RUN")
    def run(self) -> None:
        self._lag()
        self.halt()
        self._free = True

    @command("SINGle")
    def single(self) -> None:
        self._lag()
        self._free = False
        self.put("sweep", "SING")
        self._start()

    @command("STOP")
    def stop(self) -> None:
        self.poll()
        self.halt()
        self._free, self._stale = False, (0.0, "")

    @command("TFORce")
    def force_trigger(self) -> None:
        self.force()

    @command("TRIGger:STATus?")
    def status(self) -> str:
        self.poll()
        if self.clock.time < self._stale[0]:
            return self._stale[1]
        if self._free:
            return "AUTO" if self.get("sweep") == "AUTO" else "WAIT"
        if not self.running:
            return "STOP"
        return "TD" if self.triggered_at is not None else "WAIT" if self.armed else "RUN"

    def _axes(self) -> tuple[float, float, float, int]:
        """The interval, the first time, the volts a code, and the offset in codes."""
        channel = int(self.get("wave_source")[-1])
        step = self.get("scale", channel) / 25
        vertical = step, round(self.get("offset", channel) / step)
        if self.get("wave_mode") == "RAW" and self.points:
            return self.span / self.points, self.first, *vertical
        return self.get("time_scale") / 100, self.get("position") - 6 * self.get("time_scale"), *vertical

    @command("WAVeform:PREamble?")
    def preamble(self) -> str:
        """The points field stays at the screen's, even for the whole memory."""
        interval, first, step, origin = self._axes()
        kind = f"{int(self.get('format') == 'WORD')},{2 * (self.get('wave_mode') == 'RAW')}"
        return f"{kind},{_SCREEN},1,{interval:.6e},{first:.6e},0,{step:.6e},{origin},{_MIDDLE}"

    @command("WAVeform:POINts?")
    def screen_points(self) -> int:
        return _SCREEN

    @command("WAVeform:XINCrement?")
    def x_increment(self) -> float:
        return self._axes()[0]

    @command("WAVeform:XORigin?")
    def x_origin(self) -> float:
        return self._axes()[1]

    @command("WAVeform:YINCrement?")
    def y_increment(self) -> float:
        return self._axes()[2]

    @command("WAVeform:YORigin?")
    def y_origin(self) -> int:
        return self._axes()[3]

    @command("WAVeform:YREFerence?")
    def y_reference(self) -> int:
        return _MIDDLE

    @command("WAVeform:DATA?")
    def data(self) -> bytes:
        """A read that it cannot serve gives an empty block."""
        channel, raw, word = (
            int(self.get("wave_source")[-1]),
            self.get("wave_mode") == "RAW",
            self.get("format") == "WORD",
        )
        if self._free and not raw:
            self._start()
            self.sweep(self.get("sweep") == "AUTO")
            self.halt()
        self.poll()
        too_long = self.get("stop") - self.get("start") >= (125_000 if word else 250_000)
        if channel not in self.records or too_long or (raw and self._free):
            return block(b"", 9)
        interval, first, step, origin = self._axes()
        volts = self.records[channel]
        if not raw:
            indices = (first + np.arange(_SCREEN) * interval - self.first) * self.points / self.span
            volts = volts[np.clip(np.rint(indices).astype(int), 0, self.points - 1)]
        codes = np.clip(np.rint(volts[self.get("start") - 1 : self.get("stop")] / step) + origin + _MIDDLE, 0, 255)
        return block(codes.astype("<u2" if word else np.uint8).tobytes(), 9)
