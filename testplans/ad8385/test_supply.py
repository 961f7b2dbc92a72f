"""Contact, quiescent currents and the currents of the reference inputs."""

import pytest

from hil import Reading


@pytest.mark.contact
def test_contact(bench, dut, check):
    for pin in ("DVCC", "AVCC"):
        bench.force(pin, "0.2 V", "100 mA", may_limit=True)
        sound = check("contact_short", bench.current(pin), at={"PIN": pin})
        bench.power_off()
        if not sound:
            return
    bench.power_on()
    dut.start()
    check("contact_dvcc", bench.current("DVCC"))
    check("contact_avcc", bench.current("AVCC"))


def test_quiescent_currents(bench, dut, check):
    dut.start()
    dut.show(1023)
    check("dvcc_current", bench.current("DVCC"))
    check("avcc_current", bench.current("AVCC"))


def flowing(bench, pin):
    """An ammeter that its relays did not put in the path reads nothing, which would pass a maximum."""
    amps = bench.current(pin)
    return Reading.missing("A", f"no current to {pin} passes the ammeter") if abs(amps) < "5 uA" else amps


@pytest.mark.production
def test_serial_reference_currents(bench, dut, check):
    dut.start()
    high, low = (bench.voltage(pin, within="2 mV") for pin in ("SVRH", "SVRL"))
    into_high = flowing(bench, "SVRH")
    check("svrh_current", into_high)
    check("svrh_resistance", (high - low) / into_high)
    check("svrl_current", flowing(bench, "SVRL") - low / bench.part("svrl_bleed"))


def test_video_reference_currents(bench, check):
    """With VRH open, VRL takes only its bias. The rest of what leaves VRL came in at VRH."""
    volts = bench.conditions["VRL"]
    bench.force("VRL", volts, "2 mA", via="smu")
    for name in ("v1_apart", "v2_apart", "no_bleed"):
        bench.switch(name)
    span, both = bench.voltage("VRH") - bench.voltage("VRL"), bench.current("VRL")
    top = bench.conditions["VRH"]
    bench.release("VRH")
    bench.wait("30 ms")  # for VRH's capacitor to charge through 20 kohm
    bias = bench.current("VRL")
    check("vrl_current", bias)
    check("vrh_current", bias - both, at={"VRH": top})
    check("vrh_resistance", span / (bias - both))
