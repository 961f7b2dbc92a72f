"""The order and timing of the rails at power-up, with a short, and at shutdown."""

import pytest

from hil import BenchError

from .driver import RAILS

pytestmark = pytest.mark.production
WINDOWS = {"CTRL": ("0 V", "4.6 V"), "AVDD": ("0 V", "8.5 V"), "VPOS": ("0 V", "5 V"), "VNEG": ("-6 V", "0 V")}
STARTED = 0.25  # volts: the least that the scope tells from ground on these ranges


@pytest.fixture(autouse=True)
def drained(bench):
    """The panel's resistors take away what an earlier test left on the rails."""
    bench.switch("panel")
    bench.wait("20 ms")


def share(bench, pin, reading):
    return reading / bench.limit(RAILS[pin], "typ")


def start_up(bench, dut, pins, span):
    dut.enable_avdd()
    windows = {pin: WINDOWS[pin] for pin in ("CTRL", *pins)}
    return bench.capture(windows, span, trigger="CTRL", level="1.3 V", stimulus=dut.start)


def test_enables(bench, dut, check):
    """EN works AVDD alone, and CTRL the other two. Going up and then down again."""

    def expect(step, *on):
        shares = {pin: share(bench, pin, volts) for pin, volts in zip(RAILS, bench.voltages(list(RAILS)), strict=True)}
        check("rail_states", sum(s < 0.9 if pin in on else s > 0.1 for pin, s in shares.items()), at={"STEP": step})

    dut.enable_avdd()
    expect("EN high", "AVDD")
    dut.enable()
    expect("CTRL high", *RAILS)
    dut.shut_down()
    bench.wait("10 ms")
    expect("CTRL low", "AVDD")
    bench.drive("EN", 0)
    bench.wait("20 ms")
    expect("EN low")


def test_initialisation_time(bench, dut, check):
    shot = start_up(bench, dut, ["VPOS"], bench.limit("t_init", "max") * 2.5)
    check("t_init", shot["VPOS"].crossing(STARTED))


def test_rail_order(bench, dut, check):
    shot = start_up(bench, dut, RAILS, bench.limit("t_scp", "max") * 1.5)
    positive, negative = shot["VPOS"].crossing(STARTED), shot["VNEG"].crossing(-STARTED, "falling")
    check("t_scp", negative - positive)
    ahead = {"AVDD": shot["AVDD"].at(positive), "VPOS": shot["VPOS"].at(negative)}
    check("rail_order", sum(share(bench, pin, volts) < 0.9 for pin, volts in ahead.items()))


def test_short_on_vpos(bench, dut, check):
    """On the scope, because even a brief VNEG without VPOS can harm a panel."""
    bench.switch("short")
    shot = start_up(bench, dut, ["VPOS", "VNEG"], bench.limit("t_scp", "max") * 2)
    if share(bench, "VPOS", shot["VPOS"].maximum()) > 0.9:
        raise BenchError("VPOS came up, which it cannot do into 1 ohm: check the relay of the switch 'short'")
    check("short_protection", share(bench, "VNEG", shot["VNEG"].minimum()) > 0.1)
    dut.shut_down()
    bench.switch("short", False)
    dut.enable()
    check("vneg", bench.voltage("VNEG"))  # it recovers, and so it was the short that held it off


def test_shutdown_time(bench, dut, check):
    """Once its converter stops, VPOS falls into the panel along a nearly straight line, which is traced back."""
    dut.enable()
    pins = {"CTRL": WINDOWS["CTRL"], "VPOS": ("2.5 V", "4.8 V")}
    span = bench.limit("t_shutdown", "max") * 2
    vpos = bench.capture(pins, span, trigger="CTRL", level="1.3 V", edge="falling", stimulus=dut.shut_down)["VPOS"]
    check("t_shutdown", vpos.crossing(edge="falling") - vpos.amplitude() / 2 / vpos.slew("falling", 0.5, 0.9))
