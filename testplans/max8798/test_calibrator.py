"""The VCOM calibrator's DAC, read at SET. Code 0 is full scale, BOOST / 20, and code 127 is zero (Table 5)."""

import pytest

from hil import BenchError, Linearity, Reading, extremes

from .driver import CODES

BITS = [1 << bit for bit in range(7)]
CARRIES = sorted({0, 127, *BITS, *(bit - 1 for bit in BITS)})


def full_scale(bench):
    return bench.voltage("BOOST", within="1 mV") * bench.limit("set_ratio", "typ")


def read_set(bench, dut, code):
    dut.write(code)
    return bench.voltage("SET", within="0.15 mV")


def steps(bench, dut, check, codes):
    dut.unlock()
    volts = {code: read_set(bench, dut, code) for code in codes}
    line = Linearity(list(volts), list(volts.values()))
    for worst in extremes(line.dnl()):
        check("set_dnl", worst)
    check("set_reversals", sum(float(step) > step.uncertainty for step in line.steps()))
    bench.plot("SET", "code", list(volts), list(volts.values()))
    return volts


@pytest.mark.production
def test_end_points(bench, dut, check):
    dut.unlock()
    top = full_scale(bench)
    lsb, highest = top / 127, read_set(bench, dut, 0)
    check("set_full_scale", (highest - top).in_units_of(lsb))
    check("set_ratio", highest / top * bench.limit("set_ratio", "typ"))
    check("set_zero_scale", read_set(bench, dut, 127).in_units_of(lsb))


def test_every_code(bench, dut, check):
    steps(bench, dut, check, CODES)


@pytest.mark.production
def test_major_carries(bench, dut, check):
    """A binary DAC is least monotonic where a bit carries, and each bit carries once."""
    volts, lsb = steps(bench, dut, check, CARRIES), full_scale(bench) / 127
    check("set_resolution", sum(volts[0] - volts[bit] > lsb * bit / 4 for bit in BITS))


@pytest.mark.parametrize(("row", "boost"), [("rset_6v", "6 V"), ("rset_18v", "18 V")])
def test_external_resistance(bench, dut, check, row, boost):
    """The SMU adds to the current of the fixture's RSET, or takes from it, with OUT at its lowest."""
    bench.supply("BOOST", boost)
    top = full_scale(bench)
    dut.unlock()
    dut.write(0)
    lowest = top + bench.limit("out_headroom", "min")
    bench.switch("tap_open")  # first, since AUX's supply cannot sink the current of R3
    bench.force("AUX", lowest, "10 mA")
    bench.switch("out_bias")
    out = bench.voltage("OUT", within="5 mV")
    if abs(out - lowest) > "50 mV":  # more headroom would flatter the part
        raise BenchError(f"OUT is set to {lowest} but reads {out}: check the switches tap_open and out_bias")
    for side in ("min", "max"):
        extra = top / bench.limit(row, side) - top / bench.part("rset")
        bench.load("SET", extra, toward=0.0 if extra > 0 else top * 2)
        check("set_full_scale", (bench.voltage("SET", within="0.15 mV") - top).in_units_of(top / 127))
        bench.release("SET")


@pytest.mark.conditions(BOOST=["5 V", "8 V", "18 V"])
@pytest.mark.production(BOOST="8 V")
def test_out_current(bench, dut, check):
    dut.unlock()
    bench.switch("tap_open")
    bench.force("OUT", min(bench.limit("out_voltage", "max"), Reading(bench.conditions["BOOST"], "V")))
    through_rset = read_set(bench, dut, 0) / bench.part("rset")
    check("out_current", (bench.current("OUT", within="20 nA") / through_rset - 1).percent())


def test_out_leakage(bench, check):
    bench.supply("VDD", "0 V")
    bench.switch("tap_open")
    bench.force("OUT", bench.conditions["BOOST"] / 2, "10 uA")
    check("out_leakage", bench.current("OUT", within="1 nA"))


def test_settling(bench, dut, check):
    """A small step, since half an LSB of a full one is less than a step of the scope."""
    lsb = full_scale(bench) / 127
    dut.unlock()
    start = read_set(bench, dut, 127)
    window = {"SET": (start - lsb * 3, start + lsb * 19)}
    shot = bench.capture(window, "100 us", trigger="SET", level=start + lsb * 2, stimulus=lambda: dut.write(111))
    check("out_settling", shot["SET"].settling(lsb / 2))


def test_design_example(bench, dut, check):
    dut.unlock()
    ends = []
    for row, code in (("vcom_min", 0), ("vcom_max", 127)):
        dut.write(code)
        ends.append(bench.voltage("VCOM", within="1 mV"))
        check(row, ends[-1])
    check("vcom_step", (ends[1] - ends[0]) / 127)
