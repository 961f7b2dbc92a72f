"""The 2-wire interface, write protection and the SCLS switch. Nothing here sends a program command."""

import pytest

from hil import Reading

from .driver import ADDRESSES
from .setups import leakage, thresholds

PATTERNS = (0x55, 0x2A)  # every bit both ways, and each unlike its neighbours


def transfers(dut, check):
    dut.unlock()
    answering = [address for address in sorted({*ADDRESSES, dut.address}) if dut.answers(address)]
    for address in answering:
        check("bus_address", address)
    wrong = sum(not (dut.write(code) and dut.holds(code)) for code in PATTERNS)
    check("bus_errors", wrong + (answering != [dut.address]), at={"RATE": f"{dut.port.hertz / 1e3:g} kHz"})


@pytest.mark.parametrize("rate", ["100 kHz", pytest.param("400 kHz", marks=pytest.mark.production)])
def test_transfers(dut, check, rate):
    dut.set_rate(rate)
    transfers(dut, check)


@pytest.mark.conditions(VDD=["1.8 V", "3.9 V"])
def test_supply_range(dut, check):
    transfers(dut, check)


@pytest.mark.production
def test_write_protect(bench, dut, check):
    kept, refused = PATTERNS
    dut.unlock()
    right = [dut.write(kept), not bench.level("WPP")]
    dut.lock()
    dut.write(refused)
    right.append(bench.level("WPP"))
    dut.unlock()
    check("bus_protect_errors", [*right, dut.holds(kept)].count(False))


@pytest.mark.production
def test_wpn_thresholds(bench, check):
    thresholds(bench, check, "WPN", "bus", lambda: not bench.level("WPP"))


@pytest.mark.production
@pytest.mark.parametrize("pin", ["SDA", "SCL"])
def test_bus_levels(bench, dut, check, pin):
    """The SMU plays one line of an address, between VIL and VIH."""
    levels = bench.limit("bus_vil", "min"), bench.limit("bus_vih", "max")
    dut.unlock()
    for line, level in [(pin, 1), *dut.opening()]:
        if line == pin:
            bench.force(pin, levels[level], "10 mA", may_limit=True)
        else:
            bench.drive(line, level)
    if pin == "SCL":
        bench.drive("SCL", 0)
    bench.release(pin)
    check("bus_level_errors", int(bench.level("SDA")), at={"PIN": pin})
    dut.play(dut.closing())


@pytest.mark.production
def test_sda_sink(bench, dut, check):
    """With the clock stopped in the acknowledge bit."""
    dut.unlock()
    dut.play(dut.opening())
    bench.force("SDA", "3.3 V", "30 mA", may_limit=True)
    check("sda_sink", bench.current("SDA"))
    bench.release("SDA")
    dut.play(dut.closing())


@pytest.mark.production
def test_wpp_levels(bench, dut, check):
    bench.load("WPP", "1 mA")
    check("wpp_high", abs(bench.voltage("VDD", within="1 mV") - bench.voltage("WPP", within="1 mV")))
    dut.unlock()
    bench.load("WPP", "-1 mA", toward=bench.conditions["VDD"])
    check("wpp_low", bench.voltage("WPP", within="1 mV"))


@pytest.mark.production
def test_input_current(bench, check):
    vdd = bench.conditions["VDD"]
    for pin in ("SDA", "WPN"):
        leakage(bench, check, "bus_leakage", pin, [vdd, 0.0])
    # The open switch may pass more than this limit, so its other side is kept at the same level.
    for pin, other in (("SCL", "SCLS"), ("SCLS", "SCL")):
        for level in (0, 1):
            bench.drive(other, level)
            bench.force(pin, vdd * level, "100 uA")
            check("bus_leakage", abs(bench.current(pin)), at={"PIN": pin})
        bench.release(pin)


@pytest.mark.production
def test_scls_as_clock(bench, dut, check):
    dut.unlock()
    dut.play(dut.opening("SCLS"))
    check("scls_errors", int(bench.level("SDA")))
    dut.play(dut.closing("SCLS"))


@pytest.mark.production
def test_switch_resistance(bench, dut, check):
    vdd = Reading(bench.conditions["VDD"], "V")
    bench.force("SCLS", vdd, "100 uA")
    own = bench.current("SCLS")
    bench.drive("SCL", 0)
    # A current that is lost in the SMU's error shows only that the resistance is at least this.
    check("scls_off", vdd / max(bench.current("SCLS") - own, Reading(20e-9, "A")))
    bench.release("SCLS")
    dut.unlock()
    bench.load("SCLS", "-2 mA", toward=vdd)
    across = bench.voltage("SCLS", within="0.5 mV") - bench.voltage("SCL", within="0.5 mV")
    check("scls_on", across / bench.current("SCLS", within="5 uA"))
