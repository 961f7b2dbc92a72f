"""The parallel port: both clock edges, STSQ, XFR, R/L, INV, and each data bit."""

import pytest

from .functional import CODES, full_scale, wrong


@pytest.mark.conditions(DVCC=["3 V", "3.6 V"])
@pytest.mark.production(DVCC="3.3 V")
def test_direction_and_inversion(bench, dut, check):
    """Even words are taken on rising edges and odd ones on falling edges; R/L high starts at channel 11."""
    dut.start()
    for right, invert in ((0, 0), (1, 1), (1, 0), (0, 1)):
        dut.show(CODES, invert, right)
        check("parallel_errors", wrong(bench, CODES[::-1] if right else CODES, invert), at={"RL": right, "INV": invert})


@pytest.mark.production
def test_stsq_and_xfr(bench, dut, check):
    first, second = CODES, CODES[::-1]
    dut.start()
    dut.show(first)
    dut.load(second)
    check("parallel_errors", wrong(bench, first), at={"STEP": "loaded without XFR"})
    dut.load(first, start=False)
    dut.transfer()
    check("parallel_errors", wrong(bench, second), at={"STEP": "XFR after words without STSQ"})


@pytest.mark.production
def test_resolution(bench, dut, check):
    def output(code):
        dut.show(code)
        return bench.voltage("VID0", within="0.4 mV")

    dut.start()
    middle, step = output(512), full_scale(bench) / 1023
    codes = [512 ^ 1 << bit for bit in range(10)]
    weights = [float(output(code) - middle) / ((code - 512) * step) for code in codes]
    check("resolution", sum(abs(weight - 1) < 0.5 for weight in weights))
