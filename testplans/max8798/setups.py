"""Ways of setting the fixture up that several tests use."""

from collections.abc import Callable, Iterable

from hil import Bench, Reading

Check = Callable[..., bool]


def watch_lx(bench: Bench) -> None:
    """Pull LX up to 2 V through 20 ohm."""
    bench.force("AUX", "2 V", "0.3 A")
    bench.switch("lx_light")


def switching(bench: Bench) -> bool:
    """After `watch_lx`. The DMM reads the mean, which pulses pull well down."""
    bench.wait("4 ms")  # soft-start
    return bench.voltage("LX", within="50 mV") < "1.6 V"


def open_the_loop(bench: Bench, neg: str) -> None:
    """Make the op amp a comparator, with this voltage on NEG."""
    bench.switch("open_loop")
    bench.force("AUX", neg, "10 mA")
    bench.switch("neg_bias")


def divider_current(bench: Bench) -> Reading:
    """What the fixture's FB divider takes from VL."""
    return (bench.voltage("VL", within="5 mV") - bench.voltage("FB", within="5 mV")) / bench.part("fb_top")


def thresholds(bench: Bench, check: Check, pin: str, rows: str, reads_high: Callable[[], bool]) -> None:
    """Search a logic input's two thresholds, each from its own side."""
    top = bench.conditions["VDD"]
    check(f"{rows}_vih", bench.threshold(pin, 0.0, top, reads_high, "50 mV", limit="5 mA"), at={"PIN": pin})
    found = bench.threshold(pin, top, 0.0, lambda: not reads_high(), "50 mV", limit="5 mA")
    check(f"{rows}_vil", found, at={"PIN": pin})


def leakage(bench: Bench, check: Check, row: str, pin: str, levels: Iterable[float | str]) -> None:
    """At a level other than 0 V the bench proves the path, since an open relay would read as no leakage."""
    for level in levels:
        bench.force(pin, level, "100 uA")
        check(row, abs(bench.current(pin)), at={"PIN": pin})
    bench.release(pin)
