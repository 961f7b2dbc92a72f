"""The order of the rails at power-up, and their discharge in shutdown."""

import pytest

from hil import Reading

WINDOWS = {"SHDN": ("0 V", "4 V"), "5VOUT": ("0 V", "6 V"), "+15VOUT": ("0 V", "17 V"), "-15VOUT": ("-17 V", "0 V")}
RAILS = ["5VOUT", "+15VOUT", "-15VOUT"]


def start_up(bench, windows, span, points):
    bench.wait("15 ms")  # for what an earlier test left on the rails to drain
    return bench.capture(
        windows, span, trigger="SHDN", level="1.3 V", stimulus=lambda: bench.drive("SHDN", 1), points=points
    )


@pytest.mark.production
def test_negative_rail_comes_first(bench, check):
    shot = start_up(bench, {pin: WINDOWS[pin] for pin in ("SHDN", "+15VOUT", "-15VOUT")}, "2 ms", 1000)
    plus = shot["+15VOUT"]
    start = plus.crossing(plus.at("-0.1 ms").value + 0.75)  # a twentieth of the way up
    check("sequence_n15", shot["-15VOUT"].at(start) if start.valid else Reading.missing("V", "+15 V did not start"))


def test_power_up_times(bench, check):
    shot = start_up(bench, WINDOWS, "12 ms", 4000)
    check("rise_5v", shot["5VOUT"].rise_time())
    check("rise_p15", shot["+15VOUT"].rise_time())
    check("fall_n15", shot["-15VOUT"].fall_time())
    check("delay_p15", shot["+15VOUT"].crossing("1.5 V") - shot["-15VOUT"].crossing("-1.5 V", "falling"))


def test_power_down_times(bench, dut, check):
    dut.enable()
    shot = bench.capture(WINDOWS, "25 ms", trigger="SHDN", level="1.3 V", edge="falling", stimulus=dut.shut_down)
    check("fall_5v", shot["5VOUT"].fall_time())
    check("fall_p15", shot["+15VOUT"].fall_time())
    check("rise_n15", shot["-15VOUT"].rise_time())


@pytest.mark.production
@pytest.mark.conditions(VCC="3.6 V")
def test_shutdown_after_running(bench, dut, check):
    dut.enable()
    dut.shut_down()
    bench.wait("50 ms")
    for pin, reading in zip(RAILS, bench.voltages(RAILS), strict=True):
        check("discharged", abs(reading), at={"PIN": pin})
    check("icc_shutdown", bench.current("VCC"))
