"""A Keithley DMM6500."""

from hil.sim.instruments.base import percent_of_range
from hil.sim.instruments.dmm.base import Multimeter
from hil.sim.instruments.keithley import Touchscreen
from hil.sim.scpi import ScpiError, Setting, boolean, command, number, one_of, quoted, within

_FUNCTIONS = one_of("VOLTage[:DC]", "CURRent[:DC]", "RESistance")


def _buffer(name: str) -> None:
    if quoted(name) != "defbuffer1":
        raise ScpiError(-224)


class KeithleyDMM6500(Multimeter, Touchscreen):
    model = "DMM6500"
    identity = "KEITHLEY INSTRUMENTS,MODEL DMM6500,SIMULATED,1.7.12b"
    languages = ("SCPI", "TSP", "SCPI2000", "SCPI34401")
    accuracy = {
        "VOLT": percent_of_range(
            {0.1: (0.003, 0.0035), 1.0: (0.0025, 6e-4), 10.0: (0.0025, 5e-4), 100.0: (0.004, 6e-4), 1e3: (0.004, 6e-4)}
        ),
        "CURR": percent_of_range(
            {1e-5: (0.045, 0.005), 1e-4: (0.045, 0.005), 1e-3: (0.045, 0.005), 0.01: (0.02, 0.005)}
            | {0.1: (0.02, 0.005), 1.0: (0.04, 0.005), 3.0: (0.05, 0.004)}
        ),
    }
    shunts = {1e-5: 1e4, 1e-4: 1e3, 1e-3: 100.0, 0.01: 10.0, 0.1: 1.0, 1.0: 0.1, 3.0: 0.1}
    shunt_spread = 1.3
    settings = {
        "function": Setting("[SENSe[1]:]FUNCtion[:ON]", lambda text: _FUNCTIONS(quoted(text)), "VOLT"),
        "VOLT_range": Setting("[SENSe[1]:]VOLTage[:DC]:RANGe[:UPPer]", within(-1000, 1000), 1000.0),
        "CURR_range": Setting("[SENSe[1]:]CURRent[:DC]:RANGe[:UPPer]", within(-3, 3), 1.0),
        "RES_range": Setting("[SENSe[1]:]RESistance:RANGe[:UPPer]", within(0, 1e8), 1e7),
        "VOLT_auto": Setting("[SENSe[1]:]VOLTage[:DC]:RANGe:AUTO", boolean, True),
        "CURR_auto": Setting("[SENSe[1]:]CURRent[:DC]:RANGe:AUTO", boolean, True),
        # Any value goes, up to 12 on 50 Hz mains.
        "VOLT_nplc": Setting("[SENSe[1]:]VOLTage[:DC]:NPLCycles", within(0.0005, 12), 1.0),
        "CURR_nplc": Setting("[SENSe[1]:]CURRent[:DC]:NPLCycles", within(0.0005, 12), 1.0),
        "VOLT_zero": Setting("[SENSe[1]:]VOLTage[:DC]:AZERo[:STATe]", boolean, True),
        "CURR_zero": Setting("[SENSe[1]:]CURRent[:DC]:AZERo[:STATe]", boolean, True),
        "impedance": Setting("[SENSe[1]:]VOLTage[:DC]:INPutimpedance", one_of("AUTO", "MOHM10"), "AUTO"),
        "count": Setting("[SENSe[1]:]COUNt", lambda text: int(number(text, 1, 100000)), 1),
        "format": Setting("FORMat[:DATA]", one_of("ASCii"), "ASC"),
    }

    def reset(self) -> None:
        super().reset()
        self._readings: list[float] = []

    def text(self, value: object) -> str:
        return f"{value:.9E}" if isinstance(value, float) else super().text(value)

    def resolution(self, nplc: float) -> float:
        return float(1e-6 / min(nplc, 1.0) ** 0.9)

    def input_ohms(self) -> float:
        return 1e10 if self.get("impedance") == "AUTO" and self.get("VOLT_range") <= 10 else 1e7

    @command("[SENSe[1]:]FUNCtion[:ON]?")
    def function(self) -> str:
        return "RES" if self.get("function") == "RES" else f"{self.get('function')}:DC"

    @command("[SENSe[1]:]AZERo:ONCE")
    def zero_once(self) -> None:
        self.take(0.02, "integration")

    @command("TRACe:TRIGger")
    def acquire(self, buffer: str = '"defbuffer1"') -> None:
        _buffer(buffer)
        zero = self.get("function") != "RES" and self.get(f"{self.get('function')}_zero")
        self._readings += [float(self.measure(zero)) for _ in range(self.get("count"))]
        del self._readings[:-100000]

    @command("READ?", "MEASure?")
    def read(self, buffer: str = '"defbuffer1"') -> float:
        """Of a burst, only the last reading."""
        self.acquire(buffer)
        return self._readings[-1]

    @command("TRACe:CLEar")
    def clear_buffer(self, buffer: str = '"defbuffer1"') -> None:
        _buffer(buffer)
        self._readings.clear()

    @command("TRACe:DATA?")
    def data(self, first: str, last: str, buffer: str = '"defbuffer1"') -> str:
        _buffer(buffer)
        begin = int(number(first, 1, len(self._readings)))
        return ",".join(map(self.text, self._readings[begin - 1 : int(number(last, begin, len(self._readings)))]))
