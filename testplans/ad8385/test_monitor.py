"""The level shifting edge detector, from MONITI to MONITO."""

import pytest

from .probes import LOGIC, outputs


def output(bench):
    return outputs(bench, ["MONITO"], "10 mV")[0]


@pytest.mark.production
def test_function_and_levels(bench, check):
    high = output(bench)
    bench.drive("MONITI", 1)
    low, middle = output(bench), bench.conditions["DVCC"] / 2
    check("monitor_errors", (high < middle) + (low > middle))
    check("monitor_voh", high)
    check("monitor_vol", low)


@pytest.mark.production
def test_input_currents(bench, check):
    for row, volts in (("monitor_iih", bench.conditions["AVCC"]), ("monitor_iil", 0.0)):
        bench.force("MONITI", volts, "100 uA")
        check(row, bench.current("MONITI"))


@pytest.mark.production
@pytest.mark.parametrize(("edge", "row"), [("rising", "monitor_vil"), ("falling", "monitor_vih")])
def test_threshold(bench, check, edge, row):
    """It switches as the input leaves a rail. A whole swing before each trial rearms it."""
    avcc, middle = bench.conditions["AVCC"], bench.conditions["DVCC"] / 2
    start = 0.0 if edge == "rising" else avcc

    def rearm():
        for volts in (avcc - start, start):
            bench.force("MONITI", volts)
            bench.wait("1 us")

    found = bench.threshold(
        "MONITI", start, avcc / 2, lambda: (output(bench) < middle) == (edge == "rising"), "70 mV", reset=rearm
    )
    check(row, found)
    check(f"monitor_vth_{edge}", found)


def test_timing(bench, check):
    for level, edge, opposite in ((1, "rising", "falling"), (0, "falling", "rising")):
        avcc = bench.conditions["AVCC"]
        shot = bench.capture(
            {"MONITI": (0, avcc), "MONITO": LOGIC},
            "150 ns",
            trigger="MONITI",
            level=avcc / 2,
            edge=edge,
            before=0.3,
            stimulus=lambda level=level: bench.drive("MONITI", level),
        )
        out, threshold = shot["MONITO"], bench.limit(f"monitor_vth_{edge}", "typ")
        check(f"monitor_delay_{edge}", out.delay(shot["MONITI"], opposite, edge, reference_level=threshold))
        check("monitor_fall" if level else "monitor_rise", out.fall_time() if level else out.rise_time())
