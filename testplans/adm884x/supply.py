"""Tests of contact, supply current and shutdown."""

import pytest

from hil import Bench

from .driver import Check, LedDriver


@pytest.mark.contact
def test_contact(bench: Bench, dut: LedDriver, check: Check) -> None:
    bench.supply("VCC", "0.2 V", limit="150 mA")
    if check("contact_short", bench.current("VCC", within="10 uA")):
        bench.power_off()
        bench.power_on()
        bench.switch("leds_out")
        dut.enable()
        check("contact_running", bench.current("VCC", within="20 uA"))


@pytest.mark.conditions(VCC="3.3 V")
def test_supply_current(bench: Bench, dut: LedDriver, check: Check) -> None:
    bench.switch("leds_out")
    dut.enable()
    check("icc", bench.current("VCC"))


@pytest.mark.conditions(VCC=["2.6 V", "5.5 V"])
@pytest.mark.production(VCC="5.5 V")
def test_shutdown_current(bench: Bench, dut: LedDriver, check: Check) -> None:
    dut.enable()
    dut.shut_down()
    bench.wait(bench.limit("timeout", "max") * 1.5)
    check("icc_shutdown", bench.current("VCC"))


@pytest.mark.production
def test_timeout(bench: Bench, dut: LedDriver, check: Check) -> None:
    """With the LEDs dark only the bleeder loads VOUT, which therefore falls as soon as the pump stops."""
    bench.switch("bleeder")
    dut.enable()
    pins = {"CTRL2": ("0 V", "5.5 V"), "VOUT": ("0 V", "8.5 V")}
    span = bench.limit("timeout", "max") * 1.5
    vout = bench.capture(pins, span, trigger="CTRL2", level="1.3 V", edge="falling", stimulus=dut.shut_down)["VOUT"]
    check("timeout", vout.crossing(vout.at("-1 ms") * 0.85, "falling"))


def test_soft_start(bench: Bench, dut: LedDriver, check: Check) -> None:
    bench.switch("bleeder")
    bench.wait(bench.limit("timeout", "max") * 1.5)
    pins = {"CTRL2": ("0 V", "5.5 V"), "VOUT": ("0 V", "8.5 V")}
    shot = bench.capture(pins, "5 ms", trigger="CTRL2", level="1.3 V", stimulus=dut.enable)
    check("soft_start", shot["VOUT"].rise_time())
