"""Contact, supply current and efficiency."""

import pytest

from .driver import AMPLITUDE

LINE = ["2.7 V", "3.3 V", "3.6 V"]


@pytest.mark.contact
def test_contact(bench, dut, check):
    bench.supply("VCC", "0.2 V", limit="150 mA")
    if check("contact_short", bench.current("VCC")):
        bench.power_off()
        bench.power_on()
        dut.enable()
        check("contact_running", bench.current("VCC"))


@pytest.mark.conditions(VCC=LINE)
def test_supply_current(bench, dut, check):
    dut.enable()
    check("icc", bench.current("VCC"))


@pytest.mark.conditions(VCC=LINE)
def test_shutdown_current(bench, check):
    check("icc_shutdown", bench.current("VCC"))


@pytest.mark.conditions(VCC="2.7 V", I_5VOUT="5 mA")
def test_efficiency(bench, dut, check):
    dut.enable()
    bench.switch("gate_loads")
    bench.switch("panel")
    bench.wait("10 ms")
    vcc, five, plus, minus, swing = bench.voltages(["VCC", "5VOUT", "+15VOUT", "-15VOUT", AMPLITUDE.output])
    rails = plus * plus / bench.part("load_p15") + minus * minus / bench.part("load_n15")
    if "I_5VOUT" in bench.conditions:
        rails -= five * bench.current("5VOUT")
    # Note 2: the COM driver's load is the current through its coupling capacitor, which charges the panel.
    panel = bench.part("panel") * swing * swing * "10 kHz"
    with bench.clock("COM_IN", "10 kHz", "250 ms"):
        drawn = bench.current("VCC", within="50 uA", over="4 ms")
    check("efficiency", ((rails + panel) / (vcc * drawn)).percent())
