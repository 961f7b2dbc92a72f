"""The three rails over line and load, and VPOS while a phone's transmitter pulls the battery down."""

import pytest

from .driver import RAILS

each_rail = pytest.mark.parametrize("pin", RAILS)


def loaded(bench, pin, share):
    """The rail at a share of its highest current. Loads go on after start-up, as a panel's does."""
    bench.load(pin, bench.limit(f"{RAILS[pin]}_current", "max") * (-share if pin == "VNEG" else share))
    bench.wait("2 ms")
    return bench.voltage(pin, within="0.3 mV")


@each_rail
def test_load_regulation(bench, dut, check, pin):
    dut.enable()
    readings = []
    for share in (0, 0.5, 1):
        readings.append(loaded(bench, pin, share))
        check(RAILS[pin], readings[-1])
    check(f"{RAILS[pin]}_load_regulation", readings[-1] - readings[0])


@each_rail
def test_line_regulation(bench, dut, check, pin):
    dut.enable()
    readings = []
    for end in ("min", "max"):
        bench.supply("VIN", bench.limit("vin", end))
        readings.append(loaded(bench, pin, 1))
        check(RAILS[pin], readings[-1])
    check(f"{RAILS[pin]}_line_regulation", readings[-1] - readings[0])


@pytest.mark.production
@pytest.mark.conditions(VIN="2.9 V")
@each_rail
def test_low_line_full_load(bench, dut, check, pin):
    dut.enable()
    check(RAILS[pin], loaded(bench, pin, 1))


@pytest.mark.production
@pytest.mark.conditions(VIN="4.5 V")
def test_high_line_no_load(bench, dut, check):
    dut.enable()
    for row, reading in zip(RAILS.values(), bench.voltages(list(RAILS)), strict=True):
        check(row, reading)


def test_white_screen(bench, dut, check):
    """A panel's current flows from VPOS to VNEG. At low line the two together would overload VIN's 1 A relay."""
    bench.supply("VIN", "3.7 V")
    dut.enable()
    loaded(bench, "VPOS", 1)
    check("vneg", loaded(bench, "VNEG", 1))
    check("vpos", bench.voltage("VPOS"))


@pytest.mark.parametrize("end", ["min", "max"])
def test_battery_range(bench, dut, check, end):
    bench.supply("VIN", bench.limit("vin_battery", end))
    bench.switch("panel")
    dut.enable()
    for row, reading in zip(RAILS.values(), bench.voltages(list(RAILS)), strict=True):
        check(f"{row}_battery", reading)


@pytest.mark.production
def test_input_step(bench, dut, check):
    """A GSM burst takes one time slot in eight."""
    bench.square("VIN", "217 Hz", "3.2 V", "3.7 V", duty=7 / 8)
    dut.enable()
    bench.load("VPOS", bench.limit("vpos_current", "max"))
    bench.wait("2 ms")
    shot = bench.capture({"VIN": ("2.7 V", "4.2 V"), "VPOS": "0.2 V"}, "10 ms", trigger="VIN", level="3.45 V")
    check("vpos_input_step", shot["VPOS"].ripple())
