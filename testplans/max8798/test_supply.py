"""Contact, supply currents, the linear regulator and the undervoltage lockouts."""

import pytest

from hil import BenchError, Reading

from .setups import divider_current, open_the_loop, switching, watch_lx

SUPPLIES = ("IN", "VDD", "GOFF", "GON", "BOOST")
# For each lockout: the supply that is moved, from where to where, and how finely.
LOCKOUTS = {"vdd": ("VDD", 0.0, 1.9, 0.03), "in": ("IN", 0.0, 1.9, 0.035), "vl": ("BOOST", 2.1, 4.0, 0.03)}
LOWEST_BUS = 1.0  # volts on VDD; below it the fixture's translators could fake an answer


@pytest.mark.contact
def test_contact(bench, check):
    sound = True
    for pin in SUPPLIES:
        volts, via = -0.2 if pin == "GOFF" else 0.2, "supply.2" if pin == "GON" else None
        bench.force(pin, volts, "10 mA", may_limit=True, via=via)
        sound &= check("contact_short", abs(bench.current(pin, within="5 uA")), at={"PIN": pin})
    bench.power_off()
    if sound:
        bench.power_on()
        for pin, reading in zip(SUPPLIES, bench.voltages(SUPPLIES, within="20 mV"), strict=True):
            if abs(reading - bench.conditions[pin]) > "0.2 V":  # an open path would have passed the check above
                raise BenchError(f"{pin} is set to {bench.conditions[pin]:g} V but reads {reading}: check its relays")
        check("contact_open", int(bench.voltage("VL") < "1 V"))


def own_current(bench, pin, bleed):
    """A supply's current less that of the fixture's resistor, which shows that the ammeter is in the path."""
    total, known = abs(bench.current(pin)), Reading(abs(bench.conditions[pin]), "V") / bleed
    if total < known / 2:
        raise BenchError(f"the ammeter on {pin} reads {total}, but the fixture alone takes {known}: check its relays")
    return total - known


@pytest.mark.production
@pytest.mark.parametrize(("row", "pin"), [("iq_vdd", "VDD"), ("iq_in", "IN"), ("iq_gon", "GON"), ("iq_goff", "GOFF")])
def test_quiescent_current(bench, check, row, pin):
    check(row, own_current(bench, pin, bench.part(f"bleed_{pin}")))


@pytest.mark.production
def test_boost_current(bench, check):
    bench.switch("tap_open")
    bench.force("POS", "0 V")
    open_the_loop(bench, "1.5 V")
    dividers = bench.part("r3") + bench.part("r4")
    check("iq_boost", own_current(bench, "BOOST", dividers) - divider_current(bench))
    bench.switch("fb_low")
    check("iq_boost_switching", own_current(bench, "BOOST", dividers) - divider_current(bench))


@pytest.mark.production
def test_linear_regulator(bench, check):
    check("vl_voltage", bench.voltage("VL"))
    bench.switch("fb_low")
    bench.force("VL", bench.limit("vl_voltage", "min") - "50 mV", "50 mA", may_limit=True)
    check("vl_current", divider_current(bench) - bench.current("VL"))


def lockout(bench, dut, name):
    """Set the fixture up, and return a function that finds the rising or the falling threshold."""
    pin, low, high, resolution = LOCKOUTS[name]
    if name == "vdd":
        dut.unlock()
    else:
        watch_lx(bench)
    if name == "in":
        bench.switch("fb_low")
    if name == "vl":
        bench.force("FB", "1.5 V")

    def released():
        if name == "vdd":
            return bench.conditions["VDD"] >= LOWEST_BUS and dut.answers()
        # Until VL is up, LX switches open loop. After that, a high FB stops it.
        return switching(bench) == (name == "in")

    def search(rising):
        start, stop = (low, high) if rising else (high, low)
        found = bench.threshold(pin, start, stop, lambda: released() == rising, resolution)
        if name == "vl" and (found.valid or found.absent):  # VL follows BOOST, less the regulator's dropout
            bench.supply(pin, found.value)
            dropout = bench.voltage(pin, within="2 mV") - bench.voltage("VL", within="2 mV")
            return found - dropout
        return found

    return search


@pytest.mark.production
@pytest.mark.parametrize("name", LOCKOUTS)
def test_lockout(bench, dut, check, name):
    check(f"uvlo_{name}", lockout(bench, dut, name)(rising=True))


@pytest.mark.parametrize("name", LOCKOUTS)
def test_lockout_hysteresis(bench, dut, check, name):
    search = lockout(bench, dut, name)
    check(f"hysteresis_{name}", search(rising=True) - search(rising=False))
