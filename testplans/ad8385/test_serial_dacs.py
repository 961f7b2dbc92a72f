"""The two serial DACs: linearity, settling and output current."""

import pytest

from hil import Linearity, extremes

from .driver import LOAD, serial_level
from .probes import LOGIC, LOGIC_LEVEL, prove_load, settling, smoothed

both_dacs = pytest.mark.parametrize("dac", ["VAO1", "VAO2"])


def linearity(bench, dut, check, dac, codes):
    dut.start()
    low, high = (bench.voltage(pin, within="0.5 mV") for pin in ("SVRL", "SVRH"))
    readings = []
    for code in codes:
        dut.set(dac, code)
        readings.append(bench.voltage(dac, within="0.5 mV"))
    line, at = Linearity(codes, readings, lambda code: serial_level(code, low, high)), {"PIN": dac}
    for row, errors in (("sdac_dnl", line.dnl()), ("sdac_inl", line.inl())):
        for worst in extremes(errors):
            check(row, worst, at=at)
    check("sdac_offset", line.offset_error, at=at)
    check("sdac_scale", line.gain_error, at=at)
    check("sdac_lowest", readings[0], at=at)
    check("sdac_highest", readings[-1], at=at)
    bench.plot(f"{dac} INL", "code", codes, line.inl())


@both_dacs
def test_every_code(bench, dut, check, dac):
    linearity(bench, dut, check, dac, range(256))


@pytest.mark.production
@both_dacs
def test_major_carries(bench, dut, check, dac):
    linearity(bench, dut, check, dac, sorted({255, *(2**bit - below for bit in range(8) for below in (0, 1))}))


def full_scale_steps(bench, dut, dac, row):
    """Up and then down, from SEN's rising edge to within 0.5 % of SVFS."""
    low, high, longest = bench.conditions["SVRL"], bench.conditions["SVRH"], bench.limit(row, "max")
    dut.send(LOAD[dac], 0)
    bench.wait(2 * longest)
    for code in (255, 0):
        shot = bench.capture(
            {"SEN": LOGIC, dac: (low, high)},
            2 * longest,
            trigger="SEN",
            level=LOGIC_LEVEL,
            stimulus=lambda code=code: dut.send(LOAD[dac], code),
            points=8000,
        )
        yield settling(smoothed(shot[dac], 40), 0.005 * (high - low)), {"PIN": dac, "CODE": code}


@pytest.mark.production
@both_dacs
def test_settling(bench, dut, check, dac):
    dut.start()
    for time, at in full_scale_steps(bench, dut, dac, "sdac_settling"):
        check("sdac_settling", time, at=at)


@pytest.mark.parametrize("dac", [pytest.param("VAO1", marks=pytest.mark.production), "VAO2"])
def test_settling_into_33_uf(bench, dut, check, dac):
    dut.start()
    bench.switch(f"{dac.lower()}_load")
    for time, at in full_scale_steps(bench, dut, dac, "sdac_settling_33u"):
        prove_load(bench, dac, "VAO_LOAD")
        check("sdac_settling_33u", time, at=at)
    bench.switch(f"{dac.lower()}_load", False)  # or its charge would outlast AVCC


def test_output_current(bench, dut, check):
    dut.start()
    dut.set("VAO1", 128)
    rest = serial_level(128, bench.conditions["SVRL"], bench.conditions["SVRH"])
    for pull in (-1, 1):
        bench.force("VAO1", rest + pull, 2 * bench.limit("sdac_current", "typ"), may_limit=True)
        check("sdac_current", abs(bench.current("VAO1")), at={"DIRECTION": "sink" if pull > 0 else "source"})
