"""The MAX8798's 2-wire interface. Datasheet Rev. 1: VCOM Calibrator Interface."""

from hil import Bench, BenchError

ADDRESSES = (0x4F, 0x4E)  # the datasheet gives both 9Eh and 0b1001110
CODES = range(128)
POLLS = 250  # 2 ms apart; the datasheet gives no programming time
Step = tuple[str, int]


class Driver:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.address = round(float(bench.limit("bus_address", "typ")))
        self.writes = 0  # EEPROM cycles used
        self.set_rate("400 kHz")

    def set_rate(self, rate: str) -> None:
        self.port = self.bench.i2c("SCL", "SDA", rate)

    def unlock(self) -> None:
        self.bench.pattern([{"WPN": 1}], "2 us")

    def lock(self) -> None:
        self.bench.pattern([{"WPN": 0}], "2 us")

    def answers(self, address: int | None = None) -> bool:
        """An address with no data, which changes nothing."""
        return self.port.write(self.address if address is None else address) == 1

    def diagnose(self) -> str:
        self.unlock()
        found = " and ".join(f"{address:#04x}" for address in ADDRESSES if self.answers(address))
        said = f"the part answers at {found or 'neither address'}; the row bus_address sets {self.address:#04x}"
        if not self.answers():
            raise BenchError(said)
        return said

    def write(self, code: int) -> bool:
        """Set the DAC. The last bit is always 1, because a 0 programs the EEPROM."""
        if code not in CODES:
            raise ValueError(f"{code} is not a 7-bit code")
        return self.port.write(self.address, [code << 1 | 1]) == 2

    def holds(self, code: int) -> bool:
        """The byte read is never handed out: it ends in 0, so writing it back would program the EEPROM."""
        return self.port.read(self.address) == bytes([code << 1])

    def program(self) -> bool:
        """Send the program command, once, and say whether it was acknowledged."""
        if "eeprom" not in self.bench.conditions:
            raise RuntimeError("programming wears the EEPROM, so it needs the fixture's eeprom option")
        self.writes += 1  # first, so that a command whose answer is lost still counts
        taken = self.port.write(self.address, [0]) == 2
        self.writes -= not taken
        return taken

    def store(self, code: int) -> bool:
        """The part programs only data that was modified, so another code goes first."""
        return self.write(code ^ 1) and self.write(code) and self.program()

    def poll(self) -> int | None:
        """Wait for programming to end. Returns the polls that went unanswered, or None if all did."""
        for count in range(POLLS):
            if self.answers():
                return count
            self.bench.wait("2 ms")
        return None

    def opening(self, clock: str = "SCL") -> list[Step]:
        """START and the write address edge by edge, up to where the part holds SDA low with the clock stopped."""
        steps = [("SDA", 0), (clock, 0)]
        for index in reversed(range(8)):
            steps += [("SDA", self.address << 1 >> index & 1), (clock, 1), (clock, 0)]
        return [*steps, ("SDA", 1)]

    def closing(self, clock: str = "SCL") -> list[Step]:
        """The acknowledge clock, and STOP."""
        return [(clock, 1), (clock, 0), ("SDA", 0), (clock, 1), ("SDA", 1)]

    def play(self, steps: list[Step]) -> None:
        self.bench.pattern([{pin: level} for pin, level in steps], "1.3 us")
