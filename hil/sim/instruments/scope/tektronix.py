"""A Tektronix MSO54, with probes that it recognises. It forces a number into range and reports no error."""

import re
from collections.abc import Callable
from math import log
from typing import Any

import numpy as np

from hil.sim.instruments.scope.base import PROBE, Oscilloscope
from hil.sim.motion import Samples
from hil.sim.scpi import ScpiError, Setting, block, boolean, command, number, one_of

_CHANNELS = one_of("CH1", "CH2", "CH3", "CH4")
_RATES = [step * 10.0**power for power in range(10) for step in (1.25, 2.5, 3.125, 6.25)]
_LONGEST = 62_500_000


def _forced(low: float, high: float) -> Callable[[str], Any]:
    return lambda text: type(low)(min(max(number(text), low), high))


def _rate(text: str) -> float:
    return min(_RATES, key=lambda rate: abs(log(rate / max(number(text), 1.0))))


class TektronixMSO5(Oscilloscope):
    model = "MSO5"
    identity = "TEKTRONIX,MSO54,SIMULATED,CF:91.1CT FV:1.12.5.5575"
    bandwidth, sample_rate = 3.5e8, 6.25e9
    gain_error = 1.0
    arming_time = 0.03
    settings = {
        "header": Setting("HEADer", boolean, True),
        "verbose": Setting("VERBose", boolean, True),
        "shown": Setting("DISplay:GLObal:CH#:STATE", boolean, False),
        "scale": Setting("CH#:SCAle", _forced(0.005, 100.0), 1.0),
        "offset": Setting("CH#:OFFSet", _forced(-1000.0, 1000.0), 0.0),
        "coupling": Setting("CH#:COUPling", one_of("AC", "DC"), "DC"),
        "horizontal": Setting("HORizontal:MODe", one_of("AUTO", "MANual"), "AUTO"),
        "delay": Setting("HORizontal:DELay:MODe", boolean, False),
        "rate": Setting("HORizontal:MODe:SAMPLERate", _rate, 6.25e9),
        "length": Setting("HORizontal:MODe:RECOrdlength", _forced(1000, _LONGEST), 1250),
        "position": Setting("HORizontal:POSition", _forced(0.0, 100.0), 50.0),
        "type": Setting("TRIGger:A:TYPe", one_of("EDGE"), "EDGE"),
        "sweep": Setting("TRIGger:A:MODe", one_of("AUTO", "NORMal"), "AUTO"),
        "source": Setting("TRIGger:A:EDGE:SOUrce", _CHANNELS, "CH1"),
        "slope": Setting("TRIGger:A:EDGE:SLOpe", one_of("RISe", "FALL"), "RIS"),
        "level": Setting("TRIGger:A:LEVel:CH#", number, 0.0),
        "until": Setting("ACQuire:STOPAfter", one_of("RUNSTop", "SEQuence"), "RUNST"),
        "wave_source": Setting("DATa:SOUrce", _CHANNELS, "CH1"),
        "encoding": Setting("DATa:ENCdg", one_of("RIBinary", "SRIbinary"), "RIB"),
        "width": Setting("DATa:WIDth", _forced(1, 2), 1),
        "start": Setting("DATa:STARt", _forced(1, _LONGEST), 1),
        "stop": Setting("DATa:STOP", _forced(1, _LONGEST), 1250),
    }
    _next_error = None  # type: ignore[assignment]

    def connect(self) -> None:
        self._events: list[ScpiError] = []  # those that *ESR? has let through
        super().connect()
        self.errors.append(ScpiError(401, "Power on"))

    def reset(self) -> None:
        kept = {name: self.get(name) for name in ("header", "verbose")}
        super().reset()
        for name, value in (kept | {"shown": True}).items():
            self.put(name, value)
        self._ahead, self._fraction = 0, 0.0

    def get(self, name: str, channel: int = 1) -> Any:
        return PROBE if name == "probe" else super().get(name, channel)

    def text(self, value: object) -> str:
        return f"{value:.6E}" if isinstance(value, float) else super().text(value)

    def changed(self, name: str, channel: int) -> None:
        if name in ("rate", "length") and self.get("horizontal") != "MAN":
            raise ScpiError(-221)

    def _call(self, header: str, parameters: list[str]) -> Any:
        reply = super()._call(header, parameters)
        if reply is None or header.startswith("*") or not self.get("header"):
            return reply
        return f":{header[:-1]} ".encode() + (reply if isinstance(reply, bytes) else self.text(reply).encode())

    @command("*ESR?")
    def event_status(self) -> int:
        """Events that the last one let through are lost if they were not read."""
        self._events = self.errors.copy()
        self.errors.clear()
        return sum(
            {{1: 32, 2: 16, 3: 8}.get(-event.code // 100, 128 if event.code == 401 else 4) for event in self._events}
        )

    @command("ALLEv?")
    def all_events(self) -> str:
        events, self._events = self._events, []
        if events:
            return ",".join(f'{abs(event.code)},"{event.text}; "' for event in events)
        return (
            '1,"No events to report - new events pending *ESR?"'
            if self.errors
            else '0,"No events to report - queue empty"'
        )

    @command("*OPC?")
    def _complete(self) -> str | None:
        """There is no answer while a single acquisition waits for its trigger."""
        return None if self.acquiring() else "1"

    @command("CH#:PRObe:GAIN?")
    def probe_gain(self, _channel: int) -> float:
        return 1 / PROBE

    @command("ACQuire:STATE")
    def set_acquiring(self, state: str) -> None:
        self.poll()
        if one_of("ON", "RUN", "1", "OFF", "STOP", "0")(state) in ("OFF", "STOP", "0"):
            self.halt()
            return
        if self.get("until") != "SEQ":
            raise ScpiError(-221, "Only single sequences are simulated")
        rate, length, source = self.get("rate"), self.get("length"), int(self.get("source")[-1])
        self._ahead = min(round(length * self.get("position") / 100), length - 1)
        self._fraction = self.random.random() / rate  # the trigger falls between two samples
        level, rising = self.get("level", source), self.get("slope") == "RIS"
        self.arm(self._fraction - self._ahead / rate, length / rate, length, source, level, rising)

    @command("ACQuire:STATE?")
    def acquiring(self) -> bool:
        self.poll()
        return self.running

    @command("TRIGger")
    def force_trigger(self, word: str) -> None:
        one_of("FORCe")(word)
        self.force()

    @command("TRIGger:STATE?")
    def trigger_state(self) -> str:
        state = "SAVe"
        if self.acquiring():
            state = "TRIGger" if self.triggered_at is not None else "REAdy" if self.armed else "ARMed"
        return state.upper() if self.get("verbose") else re.sub("[a-z]", "", state)

    def _divisions(self, channel: int) -> Samples:
        self.poll()
        if channel not in self.records:
            raise ScpiError(2244, "Source waveform is not active")
        return np.asarray((self.records[channel] - self.get("offset", channel)) / self.get("scale", channel))

    def _source(self) -> int:
        return int(self.get("wave_source")[-1])

    def _window(self) -> Samples:
        return self._divisions(self._source())[self.get("start") - 1 : self.get("stop")]

    @command("CH#:CLIPping?")
    def clipping(self, channel: int) -> bool:
        return bool(abs(self._divisions(channel)).max() > 5)

    @command("WFMOutpre:NR_Pt?")
    def window_points(self) -> int:
        return len(self._window())

    @command("WFMOutpre:XINcr?")
    def x_increment(self) -> float:
        return self.span / len(self._divisions(self._source()))

    @command("WFMOutpre:XZEro?")
    def x_zero(self) -> float:
        return self._fraction

    @command("WFMOutpre:PT_Off?")
    def trigger_point(self) -> int:
        return int(self._ahead - self.get("start") + 1)

    @command("WFMOutpre:YMUlt?")
    def y_multiplier(self) -> float:
        return float(self.get("scale", self._source()) / 25 / 256 ** (self.get("width") - 1))

    @command("WFMOutpre:YZEro?")
    def y_zero(self) -> float:
        return float(self.get("offset", self._source()))

    @command("WFMOutpre:YOFf?")
    def y_offset(self) -> float:
        return 0.0

    @command("CURVe?")
    def curve(self) -> bytes:
        """The codes stop short of their own limits, so only CLIPping? tells of clipping."""
        levels = 400 if self.get("width") == 2 and self.get("rate") < 6e9 else 25  # to a division: 12 bits, or 8
        codes = np.rint(self._window().clip(-5, 5) * levels) * (25 * 256 ** (self.get("width") - 1) // levels)
        order = "<" if self.get("encoding") == "SRI" else ">"
        return block(codes.astype(f"{order}i{self.get('width')}").tobytes())
