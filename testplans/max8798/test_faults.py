"""Overvoltage and undervoltage on BOOST, and the fault latch."""

import pytest

from .setups import switching, watch_lx

FAULT_WAIT = "250 ms"  # the datasheet does not give the fault timer's duration
HEALTHY = "1.1 V"
FAULTY = "0.25 V"  # within FB's rating of VL + 0.3 V once the latch has turned VL off
FB_LIMIT = "200 uA"  # enough to overrule the divider, and harmless to FB's clamp once the latch has turned VL off


def cycle_in(bench):
    """The divider takes FB meanwhile, so that FB falls with VL."""
    volts = bench.conditions["IN"]
    bench.release("FB")
    bench.supply("IN", "0.5 V")
    bench.wait("5 ms")
    bench.supply("IN", volts)
    bench.wait("1 ms")
    bench.force("FB", HEALTHY, FB_LIMIT)


@pytest.mark.production
def test_overvoltage(bench, check):
    """The search also needs switching to resume each time, which shows that this fault is not latched."""
    bench.switch("fb_low")
    watch_lx(bench)
    # It stops short of the absolute maximum by the supply's error.
    check("boost_overvoltage", bench.threshold("BOOST", "17.5 V", "19.98 V", lambda: not switching(bench), "40 mV"))


@pytest.mark.production
def test_undervoltage(bench, check):
    watch_lx(bench)
    check("boost_undervoltage", bench.threshold("BOOST", "0 V", "1.6 V", lambda: switching(bench), "40 mV"))


@pytest.mark.production
def test_fault_threshold(bench, check):
    def latched():
        if bench.conditions["FB"] < 1.1:
            bench.wait(FAULT_WAIT)
        return bench.voltage("VL", within="0.1 V") < "2 V"

    def clear():
        if latched():
            cycle_in(bench)

    check("fault_threshold", bench.threshold("FB", HEALTHY, "0.9 V", latched, "7 mV", reset=clear, limit=FB_LIMIT))


@pytest.mark.production
def test_fault_latch(bench, check):
    def expect(running, step):
        lx = switching(bench)
        vl, vcom = (bench.voltage(pin, within="0.1 V") > "1.5 V" for pin in ("VL", "VCOM"))
        check("fault_errors", sum(block != running for block in (lx, vl, vcom)), at={"STEP": step})

    watch_lx(bench)
    bench.force("FB", FAULTY, FB_LIMIT)
    bench.wait(FAULT_WAIT)
    bench.force("FB", HEALTHY, FB_LIMIT)  # above the rating, but nothing lower tells a latch from a lasting fault
    expect(False, "fault_removed")
    cycle_in(bench)
    expect(True, "in_cycled")


def test_fault_time(bench, check):
    bench.force("FB", HEALTHY, FB_LIMIT)
    shot = bench.capture(
        {"VL": ("0 V", "4 V"), "FB": ("0 V", "1.3 V")},
        FAULT_WAIT,
        trigger="FB",
        level="1 V",
        edge="falling",
        before=0.02,
        stimulus=lambda: bench.force("FB", FAULTY, FB_LIMIT),
    )
    check("fault_time", shot["VL"].crossing("2.8 V", "falling"))
    cycle_in(bench)
