"""The AD8385's two ports. Datasheet Rev. 0: Reference and Control Input, and Tables 13 to 15."""

from collections.abc import Sequence

from hil import Bench, Reading

VIDEO = [f"VID{channel}" for channel in range(12)]
# Table 8: each level shifter output and its input.
SHIFTERS = {pin: f"{pin}IN" for pin in ("DX", "ENBX1", "ENBX2", "ENBX3", "ENBX4", "DY", "DIRX", "DIRY", "NRG")}
SHIFTERS |= {"CLX": "CLXIN", "CLXN": "CLXIN", "CLY": "CLYIN", "CLYN": "CLYIN"}
# Table 14: SD11 to SD8.
LOAD = {"VAO1": 0b1000, "VAO2": 0b0000}
NORMAL, GROUNDED, UNPROTECTED = 0b0110, 0b1110, 0b0100


def video_level(code: int, invert: int, white: Reading | float, full_scale: Reading | float) -> Reading:
    """The transfer function. `white` is V2 with INV high and V1 with it low."""
    return Reading.of(white, "V") + full_scale * (1 - code / 1023) * (1 if invert else -1)


def serial_level(code: int, low: Reading | float, high: Reading | float) -> Reading:
    return Reading.of(low, "V") + (high - low) * code / 256


def pulse(pin: str, word: int) -> dict[int, dict[str, int]]:
    """Flags that hold a pin high over the rising edge that takes this word."""
    return {word: {pin: 1}, word + 1: {pin: 0}}


class Driver:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.serial = bench.three_wire("SCL", "SDI", "SEN", bits=12, rate="2 MHz")
        self.parallel = bench.parallel([f"DB{bit}" for bit in range(10)], "CLK")

    def start(self) -> None:
        """There is no power-on reset. Leave grounded mode, with the overload protection enabled."""
        self.send(NORMAL)

    def send(self, function: int, data: int = 0) -> None:
        if not 0 <= data <= 255:
            raise ValueError(f"{data} is not an 8-bit code")
        self.serial.write(function << 8 | data)

    def set(self, dac: str, code: int) -> None:
        self.send(LOAD[dac], code)
        self.settle()

    def settle(self) -> None:
        """Twice t26, which leaves no error that the DMM could see."""
        self.bench.wait(2 * self.bench.limit("sdac_settling", "max"))

    def shift(self, bits: str) -> None:
        """Clock bits in and leave SEN alone, for tests that take a word apart."""
        self.bench.pattern([step for bit in bits for step in ({"SDI": int(bit)}, {"SCL": 1}, {"SCL": 0})])

    def show(self, codes: int | Sequence[int], invert: int = 0, right: int = 0, *, hold: bool = False) -> None:
        """Load twelve words and transfer them. With `hold` it stops before the edge that moves the outputs: `tick`.

        INV is taken at one transfer and shows at the next, so a transfer goes ahead of the data too.
        """
        flags = {0: {"INV": invert, "RL": right}, 2: {"STSQ": 1, "XFR": 1}, 3: {"STSQ": 0, "XFR": 0}}
        self.parallel.write([0] * 4 + _twelve(codes) + [0] * (2 if hold else 4), flags | pulse("XFR", 16))

    def tick(self) -> None:
        self.bench.drive("CLK", 1)

    def load(self, codes: int | Sequence[int], *, start: bool = True) -> None:
        """Twelve words with no transfer, and unless `start` with no STSQ either."""
        self.parallel.write([0] * 2 + _twelve(codes), pulse("STSQ", 0) if start else {})

    def transfer(self) -> None:
        self.parallel.write([0] * 4, pulse("XFR", 0))


def _twelve(codes: int | Sequence[int]) -> list[int]:
    words = [codes] * 12 if isinstance(codes, int) else list(codes)
    if len(words) != 12:
        raise ValueError(f"a loading sequence takes 12 codes, not {len(words)}")
    return words
