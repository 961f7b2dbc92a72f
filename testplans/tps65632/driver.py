"""The TPS65632's enable pin and its single-wire interface, CTRL. From the lecture's timing and programming tables."""

from hil import Bench, Reading

COUNTS = range(1, 42)
RAILS = {"AVDD": "avdd", "VPOS": "vpos", "VNEG": "vneg"}  # in their order at power-up, each with its row


def ideal_vneg(count: int) -> Reading:
    return Reading(-(5.4 - (count - 1) * 0.1), "V")


def _checked(count: int) -> int:
    if count not in COUNTS:
        raise ValueError(f"{count} is not a pulse count from 1 to 41")
    return count


class Driver:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench

    def enable_avdd(self) -> None:
        """No start-up time is given, so this allows plenty. It also outlasts t_off after an earlier shutdown."""
        self.bench.drive("EN", 1)
        self.bench.wait("10 ms")

    def start(self) -> None:
        """Start VPOS and VNEG, and return as soon as the chip takes pulses."""
        self.bench.drive("CTRL", 1)
        self.bench.wait(self.bench.limit("t_init", "max"))

    def start_at(self, count: int) -> None:
        """Start and send a count in one USB packet, so that it is stored before VNEG starts however busy the PC is."""
        self.bench.pulses("CTRL", _checked(count), "10 us", "10 us", lead=self.bench.limit("t_init", "max"))

    def enable(self) -> None:
        """Bring up all three rails, in their order."""
        self.enable_avdd()
        self.start()
        self.bench.wait(self.bench.limit("t_scp", "max") * 1.5)

    def shut_down(self) -> None:
        """VPOS and VNEG only."""
        self.bench.drive("CTRL", 0)
        self.bench.wait(self.bench.limit("t_off", "min"))

    def send(self, count: int, low: Reading | str = "10 us", high: Reading | str = "10 us") -> None:
        """One train, in one USB packet: a gap between packets is long enough to store half a count."""
        self.bench.pulses("CTRL", _checked(count), low, high)
        self.bench.wait(self.bench.limit("t_store", "max"))

    def program(self, count: int, low: Reading | str = "10 us", high: Reading | str = "10 us") -> None:
        """Send a count and let VNEG move, for which no time is given. Only a load can bring it towards ground."""
        self.send(count, low, high)
        self.bench.wait("10 ms")
