"""The two DACs and the COM driver."""

import pytest

from hil import Linearity, extremes

from .driver import AMPLITUDE, CENTRE, FULL_SCALE

both_dacs = pytest.mark.parametrize("dac", [AMPLITUDE, CENTRE], ids=lambda dac: dac.name)


def error(measured, ideal):
    return (measured / ideal - 1).percent()


def check_preset(bench, check, dac):
    check(f"{dac.name}_accuracy", error(bench.voltage(dac.output, within=dac.ideal(1) / 15), dac.ideal(dac.preset)))


def transfer(bench, dut, check, dac, codes):
    dut.enable()
    check_preset(bench, check, dac)
    readings = []
    for code in codes:
        dut.set(dac, code)
        readings.append(bench.voltage(dac.output, within=dac.ideal(1) / 15))
    for worst in extremes(error(reading, dac.ideal(code)) for code, reading in zip(codes, readings, strict=True)):
        check(f"{dac.name}_error", worst)
    line = Linearity(codes, readings)
    for worst in extremes(step.in_units_of(dac.ideal(1)) - 1 for step in line.steps()):
        check(f"{dac.name}_dnl", worst)
    check(f"{dac.name}_step", line.lsb)
    bench.plot(dac.output, "code", codes, readings)


@both_dacs
def test_shutdown_restores_the_preset(bench, dut, check, dac):
    dut.enable()
    dut.set(dac, dac.codes[0])
    dut.shut_down()
    dut.enable()
    check_preset(bench, check, dac)


@both_dacs
def test_every_code(bench, dut, check, dac):
    transfer(bench, dut, check, dac, dac.codes)


@pytest.mark.production
@both_dacs
def test_major_carry(bench, dut, check, dac):
    """A binary DAC is least monotonic where all its lower bits turn over, and a stuck one of them shows there."""
    carry = max(dac.codes, key=lambda code: code & -code)
    transfer(bench, dut, check, dac, [dac.codes[0], carry - 1, carry, carry + 1])


@pytest.mark.parametrize("end", [pytest.param(0, id="low"), pytest.param(-1, id="high", marks=pytest.mark.production)])
def test_external_inputs(bench, dut, check, end):
    dut.enable()
    bench.pattern([{AMPLITUDE.bypass: 1, CENTRE.bypass: 1}])
    for dac in (AMPLITUDE, CENTRE):
        bench.force(dac.external, round(dac.codes[end] / 255 * FULL_SCALE, 3), "2 mA")
    readings = bench.voltages([AMPLITUDE.external, CENTRE.external, AMPLITUDE.output, CENTRE.output], within="2 mV")
    for dac, applied, output in zip((AMPLITUDE, CENTRE), readings[:2], readings[2:], strict=True):
        check(f"{dac.name}_external", error(output, applied * dac.gain))


@pytest.mark.production
def test_com_waveform(bench, dut, check):
    bench.switch("panel")
    dut.enable()
    amplitude, centre = (bench.voltage(dac.output, within="5 mV") for dac in (AMPLITUDE, CENTRE))
    with bench.clock("COM_IN", "10 kHz", "80 ms"):
        shot = bench.capture(
            {"COM_IN": ("0 V", "4 V"), "COM_OUT": ("-2.5 V", "5.5 V")},
            "200 us",
            trigger="COM_IN",
            level="1.3 V",
            points=2000,
        )
    out = shot["COM_OUT"]
    check("com_swing", error(out.amplitude(), amplitude))
    check("com_offset", out.centre() - centre)
    check("com_inversion", out.delay(shot["COM_IN"], edge="falling", reference_edge="rising"))
    check("com_edge", out.rise_time(), at={"EDGE": "rising"})
    check("com_edge", out.fall_time(), at={"EDGE": "falling"})


def test_centre_settling(bench, dut, check):
    bench.switch("panel")
    dut.enable()
    first, last = CENTRE.codes[0], CENTRE.codes[-1]
    dut.set(CENTRE, first)
    pins = {"CS": ("0 V", "4 V"), "COM_OUT": ("0 V", "3.5 V")}
    shot = bench.capture(pins, "1 ms", trigger="CS", level="1.3 V", stimulus=lambda: dut.write(CENTRE, last))
    check("centre_settling", shot["COM_OUT"].settling(CENTRE.ideal(last - first) * 0.05))
