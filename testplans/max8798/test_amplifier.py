"""The op amp. The fixture makes it a follower unless a test opens the loop."""

from math import log, log10

import pytest

from hil import Reading

from .setups import leakage, open_the_loop

SHORT_LIMIT = "300 mA"


def offset(bench, volts):
    bench.force("POS", volts)
    return bench.voltage("VCOM", within="0.5 mV") - bench.voltage("POS", within="0.5 mV")


@pytest.mark.production
def test_offset(bench, check):
    boost, ends = bench.conditions["BOOST"], []
    check("amp_offset_mid", offset(bench, boost / 2))
    for volts in (1.0, boost - 1):
        ends.append(offset(bench, volts))
        check("amp_offset", ends[-1])
    change = abs(ends[1] - ends[0])
    least = max(float(change), change.uncertainty)  # a change that is lost in the DMM's error shows no more than this
    check("amp_cmrr", Reading(20 * log10((boost - 2) / least), "dB", 20 / log(10) * change.uncertainty / least))


@pytest.mark.conditions(BOOST=["5 V", "8 V", "18 V"])
@pytest.mark.production(BOOST="8 V")
def test_input_range(bench, check):
    ends = (bench.limit("amp_common_mode", side) for side in ("min", "max"))
    check("amp_range_errors", sum(abs(offset(bench, volts)) > "0.2 V" for volts in ends))


@pytest.mark.production
def test_bias_current(bench, check):
    levels = [1.0, bench.conditions["BOOST"] - 1]
    bench.switch("open_loop")
    leakage(bench, check, "amp_bias", "NEG", levels)
    bench.switch("open_loop", False)
    bench.switch("tap_open")
    leakage(bench, check, "amp_bias", "POS", levels)


@pytest.mark.production
def test_swing(bench, check):
    """POS is between 2.4 V and 4 V whatever the calibrator's code, so NEG decides the side."""
    open_the_loop(bench, "1.5 V")
    half = bench.conditions["BOOST"] / 2
    bench.load("VCOM", "5 mA", toward=half)
    check("amp_swing_high", abs(bench.voltage("BOOST", within="1 mV") - bench.voltage("VCOM", within="1 mV")))
    bench.force("AUX", "5 V", "10 mA")
    bench.load("VCOM", "-5 mA", toward=half)
    check("amp_swing_low", bench.voltage("VCOM", within="1 mV"))


def output_current(bench, neg, volts):
    """Into VCOM. The SMU lets go at once, since the part heats at over half a watt."""
    bench.force("AUX", neg, "10 mA")
    bench.force("VCOM", volts, SHORT_LIMIT, may_limit=True)
    amps = bench.current("VCOM", within="2 mA")
    bench.release("VCOM")
    return amps


@pytest.mark.production
def test_short_circuit(bench, check):
    open_the_loop(bench, "1.5 V")
    half = bench.conditions["BOOST"] / 2
    check("amp_short_source", -output_current(bench, "1.5 V", half))
    check("amp_short_sink", output_current(bench, "5 V", half))


def test_output_current(bench, check):
    open_the_loop(bench, "1.5 V")
    check("amp_current_high", output_current(bench, "1.5 V", bench.conditions["BOOST"] - 1))
    check("amp_current_low", output_current(bench, "5 V", "1 V"))


def test_slew_rate(bench, check):
    top = min(bench.conditions["BOOST"] - 1, 9.0)  # the generator ends at 10 V
    bench.square("POS", "500 kHz", "1 V", top)
    vcom = bench.capture(dict.fromkeys(("POS", "VCOM"), (0.0, top + 1)), "3 us", trigger="POS")["VCOM"]
    for edge in ("rising", "falling"):
        check("amp_slew", vcom.slew(edge), at={"EDGE": edge})


def test_bandwidth(bench, check):
    half = bench.conditions["BOOST"] / 2
    bench.square("POS", "2 MHz", half - 0.05, half + 0.05)
    vcom = bench.capture({"POS": "0.2 V", "VCOM": "0.2 V"}, "1 us", trigger="POS")["VCOM"]
    check("amp_bandwidth", 0.35 / vcom.rise_time())
