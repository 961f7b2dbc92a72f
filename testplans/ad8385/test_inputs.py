"""Logic thresholds and input currents. The SMU takes one pin from its adapter, and an output shows how it is read."""

import pytest

from hil import Reading

from .driver import GROUNDED, SHIFTERS, pulse

OUTPUT_OF = {source: pin for pin, source in SHIFTERS.items()}
GROUPS = dict.fromkeys(["DB9", "CLK", "STSQ", "XFR", "RL", "INV"], "parallel")
GROUPS |= dict.fromkeys(["SCL", "SDI", "SEN", "TSTM"], "serial") | dict.fromkeys(OUTPUT_OF, "shifter")


def above(bench, pin, level):
    return bench.voltage(pin, within="20 mV") > level


def step(bench, pin, *levels):
    for volts in levels:
        bench.force(pin, volts, "100 uA")
        bench.wait("1 us")


def state(bench, dut, pin, start):
    """True or False by how the chip reads a level that came from `start`. The adapter's line stays low throughout."""
    if pin in OUTPUT_OF:
        return above(bench, OUTPUT_OF[pin], "8 V")
    if pin == "TSTM":
        dut.send(GROUNDED)
        return above(bench, "VID0", "1 V")
    if pin == "SDI":  # four zeros address VAO2; the level under test is the data
        volts = bench.conditions[pin]
        bench.drive("SEN", 0)
        for levels, bits in (([0.0], "0000"), ([start, volts], "00000000")):
            step(bench, pin, *levels)
            dut.shift(bits)
        bench.drive("SEN", 1)
        dut.settle()
        return above(bench, "VAO2", "6.5 V")
    if pin in ("STSQ", "XFR"):  # while one is high, the other alone takes a word to VID0
        seen = set()
        for code in (0, 1023):
            dut.parallel.write([code] * 8, pulse("XFR", 4) if pin == "STSQ" else pulse("STSQ", 0))
            seen.add(above(bench, "VID0", "4.5 V"))
        return len(seen) == 2
    dut.show([0] * 11 + [511])  # VID0 is at 2 V, unless DB9, R/L or INV is high
    return above(bench, "VID0", "3.2 V")


def clocks(bench, dut, pin, low, high):
    """Whether edges between these levels do their work. Extra ones, from the SMU's slow slope, do no harm."""
    bench.release(pin)
    if pin == "CLK":
        dut.show(0)
        dut.load(1023)
        step(bench, pin, low)
        bench.drive("XFR", 1)
        step(bench, pin, *[high, low] * 2)
        bench.drive("XFR", 0)
        return above(bench, "VID0", "4.5 V")
    dut.set("VAO2", 255)  # and twelve zeros take it back down
    if pin == "SCL":
        step(bench, pin, low)
        bench.pattern([{"SDI": 0}, {"SEN": 0}])
        step(bench, pin, *[high, low] * 12)
        bench.drive("SEN", 1)
    else:
        step(bench, pin, high, low)
        dut.shift("0" * 12)
        step(bench, pin, high)
    dut.settle()
    return not above(bench, "VAO2", "6.5 V")


def works(bench, dut, pin, low, high):
    if pin in ("CLK", "SCL", "SEN"):
        return clocks(bench, dut, pin, low, high)
    seen = set()
    for start, volts in ((high, low), (low, high)):
        step(bench, pin, start, volts)
        seen.add(state(bench, dut, pin, start))
    return len(seen) == 2


def unreached(pin, unit):
    """No verdict on the chip: a dead input fails the tests that drive it from the adapter."""
    return Reading.missing(unit, f"{pin} does not follow the SMU from rail to rail: check its relay")


@pytest.mark.parametrize(
    "pin", [pytest.param(pin, marks=[pytest.mark.production] * (group == "shifter")) for pin, group in GROUPS.items()]
)
def test_levels_and_currents(bench, dut, check, pin):
    """That the pin works from the SMU also proves the path, without which any input current would pass."""
    group, dvcc, at = GROUPS[pin], bench.conditions["DVCC"], {"PIN": pin}
    if group != "shifter":
        dut.start()
        dut.show(0)
    good = works(bench, dut, pin, bench.limit(f"{group}_vil", "min"), bench.limit(f"{group}_vih", "max"))
    if not (good or works(bench, dut, pin, 0.0, dvcc)):
        check("input_errors", unreached(pin, ""), at=at)
        return
    check("input_errors", int(not good), at=at)
    for row, volts in ((f"{group}_iih", dvcc), (f"{group}_iil", 0.0)):
        step(bench, pin, volts)
        check(row, bench.current(pin), at=at)


@pytest.mark.production
@pytest.mark.parametrize("pin", ["DB9", "SDI", "DXIN"])
def test_thresholds(bench, dut, check, pin):
    """One input of each table."""
    group, dvcc, found = GROUPS[pin], bench.conditions["DVCC"], []
    dut.start()
    for row, start in ((f"{group}_vih", 0.0), (f"{group}_vil", dvcc)):
        step(bench, pin, start)
        rest = state(bench, dut, pin, start)

        def tripped(start=start, rest=rest):
            return bench.conditions[pin] != start and state(bench, dut, pin, start) != rest

        edge = bench.threshold(pin, start, dvcc - start, tripped, "60 mV", limit="100 uA")
        found.append(unreached(pin, "V") if edge.absent else edge)
        check(row, found[-1], at={"PIN": pin})
    check(f"{group}_vth", (found[0] + found[1]) / 2, at={"PIN": pin})
