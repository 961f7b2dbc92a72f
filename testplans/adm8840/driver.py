"""The ADM8840's digital interface. Datasheet Rev. PrG: Serial Interface, DAC1 Setup and DAC2 Setup."""

from typing import NamedTuple

from hil import Bench, Reading

FULL_SCALE = 1.188  # volts at code 255


class Dac(NamedTuple):
    name: str
    select: int  # the frame's first bit
    gain: int
    codes: range  # from Tables 1 and 2
    preset: int
    output: str
    external: str
    bypass: str

    def ideal(self, code: int) -> Reading:
        return Reading(code / 255 * FULL_SCALE * self.gain, "V")


AMPLITUDE = Dac("amplitude", 1, 6, range(144, 252), 215, "TRANS_OUT", "DAC1_IN", "DAC1_SD")
CENTRE = Dac("centre", 0, 3, range(65, 202), 108, "COM_OUT", "DAC2_IN", "DAC2_SD")


class Driver:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.port = bench.three_wire("SCLK", "DATA", "CS", bits=9)

    def enable(self) -> None:
        """Leaving shutdown loads both presets. The datasheet gives no start-up time, so this allows plenty."""
        self.bench.drive("SHDN", 1)
        self.bench.wait("15 ms")

    def shut_down(self) -> None:
        self.bench.drive("SHDN", 0)

    def write(self, dac: Dac, code: int) -> None:
        """The figure with the order of the data bits is lost; most significant first is assumed."""
        if not 0 <= code <= 255:
            raise ValueError(f"{code} is not an 8-bit code")
        self.port.write(dac.select << 8 | code)

    def set(self, dac: Dac, code: int) -> None:
        self.write(dac, code)
        self.bench.wait("1 ms")
