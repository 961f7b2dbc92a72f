"""Logic thresholds and leakage."""

import pytest

from .driver import AMPLITUDE, CENTRE

LOGIC = ["SHDN", "COM_IN", "SCLK", "DATA", "CS", "DAC1_SD", "DAC2_SD"]
# For each level-sensitive input: an output, a voltage midway in its swing, and whether a high input takes it above.
WITNESS = {
    "SHDN": ("TRANS_OUT", "3 V", True),
    "COM_IN": ("COM_OUT_AC", "3 V", False),
    "DAC1_SD": ("DAC1_IN", "0.5 V", False),  # a DAC that is shut down leaves its pin to the DMM's 10 Mohm
    "DAC2_SD": ("DAC2_IN", "0.25 V", False),
}
NINE_ONES = [{"DATA": 1, "SCLK": 0}, {"SCLK": 1}] * 9 + [{"SCLK": 0}]


def above(bench, pin, level):
    bench.wait("5 ms")
    return bench.voltage(pin, within="20 mV") > level


def switched(bench, dut, pin, start):
    """Whether the chip tells the pin's present voltage from `start`."""
    now = bench.conditions[pin]
    if pin in WITNESS:
        output, level, follows = WITNESS[pin]
        return (above(bench, output, level) == follows) == (start == 0)
    # A frame of all ones takes the amplitude to full scale, and only gets through if the pin works.
    if pin == "DATA":
        dut.shut_down()
        dut.enable()
        dut.write(AMPLITUDE, 0xFF)
    elif pin == "CS":
        bench.force(pin, min(start, now))
        bench.pattern(NINE_ONES, "1 us")
        bench.force(pin, max(start, now))
    else:
        bench.pattern([{"DATA": 1}, {"CS": 0}], "1 us")
        for level in sorted([start, now]) * 9:
            bench.force(pin, level)
            bench.wait("1 us")
        bench.drive("CS", 1)
    return above(bench, AMPLITUDE.output, AMPLITUDE.ideal(245)) == (pin != "DATA" or start == 0)


def thresholds(bench, dut, check, pin, resolution):
    def reset():
        if pin not in WITNESS:
            level = bench.conditions[pin]
            bench.release(pin)
            dut.set(AMPLITUDE, AMPLITUDE.preset)
            dut.set(CENTRE, CENTRE.preset)
            bench.force(pin, level)

    vcc = bench.conditions["VCC"]
    dut.enable()
    for row, start, stop in (("vih", 0.0, vcc), ("vil", vcc, 0.0)):
        found = bench.threshold(
            pin, start, stop, lambda start=start: switched(bench, dut, pin, start), resolution, reset=reset
        )
        check(row, found, at={"PIN": pin})


@pytest.mark.conditions(VCC=["2.7 V", "3.6 V"])
@pytest.mark.parametrize("pin", LOGIC)
def test_thresholds(bench, dut, check, pin):
    thresholds(bench, dut, check, pin, "60 mV")


@pytest.mark.production
def test_one_threshold(bench, dut, check):
    """The inputs share one design, so production measures one; the other tests exercise the rest at full swing."""
    thresholds(bench, dut, check, "COM_IN", "0.21 V")


@pytest.mark.production
@pytest.mark.conditions(VCC="3.6 V")
def test_input_current(bench, check):
    for pin in LOGIC:
        for level in (bench.conditions["VCC"], 0.0):
            bench.force(pin, level, "100 uA")
            check("input_current", abs(bench.current(pin)), at={"PIN": pin})
        bench.release(pin)
