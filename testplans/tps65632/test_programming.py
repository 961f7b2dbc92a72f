"""Setting VNEG by pulses on CTRL."""

from bisect import bisect

import pytest

from hil import Linearity, Reading

from .driver import COUNTS, ideal_vneg


@pytest.fixture
def running(bench, dut):
    bench.switch("panel")
    dut.enable()


def check_count(bench, check, count, **at):
    reading = bench.voltage("VNEG")
    if count == 41:
        check("vneg_41", reading)
    else:
        check("vneg_error", reading - ideal_vneg(count), at={"PULSES": count, **at})
    return reading


def transfer(bench, dut, check, counts):
    readings = []
    for count in counts:
        dut.program(count)
        readings.append(check_count(bench, check, count))
    check("vneg_step", Linearity(counts, readings).lsb)
    bench.plot("VNEG", "pulses", counts, readings)


def test_every_count(bench, dut, check, running):
    transfer(bench, dut, check, COUNTS)


@pytest.mark.production
def test_each_dac_bit(bench, dut, check, running):
    """Each bit alone, both sides of the major carry, and the last count of TI's range."""
    transfer(bench, dut, check, [1, 2, 4, 8, 16, 31, 32, 40])


@pytest.mark.production
def test_pulse_widths(bench, dut, check, running):
    """The adapter makes a time up to 0.2 us long, never short. Each count differs from the one before."""
    for end, slack, count in (("min", "0 s", 21), ("max", "0.2 us", 10)):
        low, high = (bench.limit(row, end) - slack for row in ("t_low", "t_high"))
        dut.program(count, low, high)
        check_count(bench, check, count, WIDTH=low)


@pytest.mark.production
def test_store_time(bench, dut, check, running):
    """Two pulses count as two, unless the high between them is long enough to store the first on its own."""

    def vneg_after(count, low_ns=10_000, high_ns=10_000):
        dut.program(count, Reading(low_ns * 1e-9, "s"), Reading(high_ns * 1e-9, "s"))
        return bench.voltage("VNEG")

    midway = (vneg_after(1) + vneg_after(2)) / 2
    # A low of a quarter of the high is always a legal pulse, and keeps both within one byte of the adapter's shifter.
    highs = range(24_000, 96_001, 1200)
    first = bisect(highs, False, key=lambda high: vneg_after(2, high // 4, high) < midway)
    check("t_store", Reading((highs.start + (first - 0.5) * highs.step) * 1e-9, "s", highs.step / 2 * 1e-9))


@pytest.mark.production
def test_shutdown_restores_default(bench, dut, check, running):
    dut.program(30)
    dut.shut_down()
    dut.enable()
    check("vneg", bench.voltage("VNEG"))


@pytest.mark.production
def test_programming_before_vneg_starts(bench, dut, check):
    bench.switch("panel")
    dut.enable_avdd()
    bench.wait("10 ms")  # for what an earlier test left on VNEG to drain
    pins, span = {"CTRL": ("0 V", "4.6 V"), "VNEG": ("-6 V", "0 V")}, bench.limit("t_scp", "max") * 1.5
    shot = bench.capture(pins, span, trigger="CTRL", level="1.3 V", stimulus=lambda: dut.start_at(35))
    check("early_default", shot["VNEG"].minimum() < (ideal_vneg(35) + bench.limit("vneg", "typ")) / 2)
    check_count(bench, check, 35)
