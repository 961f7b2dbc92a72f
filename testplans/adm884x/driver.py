"""What the ADM8845 and ADM8846 have in common: two control pins, and LEDs whose currents the fixture can read."""

from collections.abc import Callable, Mapping, Sequence

from hil import Bench, Reading

Check = Callable[..., bool]
State = tuple[int, int]  # CTRL1, CTRL2
CONTROLS = ("CTRL1", "CTRL2")


class LedDriver:
    leds: range
    truth_table: Mapping[State, Sequence[float]]  # each LED's share of the current that RSET sets
    full: State

    def __init__(self, bench: Bench) -> None:
        self.bench = bench

    def select(self, state: State) -> None:
        """The datasheet gives no soft-start time, so this allows plenty."""
        self.bench.pattern([dict(zip(CONTROLS, state, strict=True))])
        self.bench.wait("5 ms")

    def enable(self) -> None:
        self.select(self.full)

    def shut_down(self) -> None:
        """The LEDs go out at once, and the pump stops after its timeout."""
        self.bench.pattern([dict.fromkeys(CONTROLS, 0)])

    def led_currents(self, leds: Sequence[int] = (), within: str = "2 mV", over: float = 0.0) -> list[Reading]:
        """From the drop across each LED's sense resistor; of all LEDs by default."""
        nodes = ["ANODES", *(f"A{led}" for led in leds or self.leds)]
        if over:  # a scan cannot average over a given time
            common, *anodes = (self.bench.voltage(node, within=within, over=over) for node in nodes)
        else:
            common, *anodes = self.bench.voltages(nodes, within=within)
        return [(common - anode) / self.bench.part("sense") for anode in anodes]

    def set_current(self) -> Reading:
        """What each LED should carry with the fixture's usual RSET."""
        iset = self.bench.voltage("ISET", within="0.2 mV") / self.bench.part("rset")
        return iset * self.bench.limit("iset_ratio", "typ")

    def input_current(self) -> Reading:
        """Coarse, so that no ammeter's shunt lowers VCC."""
        return self.bench.current("VCC", within="5 mA")

    def hold_sink(self, led: int) -> None:
        """Put the SMU in the place of one LED, at the 0.4 V of the accuracy rows. The others stay lit."""
        self.bench.switch(f"led{led}_out")
        self.bench.force(f"FB{led}", "0.4 V", "50 mA")

    def release_sink(self, led: int) -> None:
        self.bench.release(f"FB{led}")
        self.bench.switch(f"led{led}_out", False)
