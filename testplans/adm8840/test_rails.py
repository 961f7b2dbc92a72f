"""The three rails over line and load, their ripple, and the pump's clock."""

import pytest

LINE = ["2.7 V", "3.3 V", "3.6 V"]
PINS = {"5v": "5VOUT", "p15": "+15VOUT", "n15": "-15VOUT"}


def gate_row(bench, rail):
    return f"vout_{rail}_boost" if "current_boost" in bench.conditions else f"vout_{rail}"


@pytest.mark.conditions(VCC=LINE, I_5VOUT=["10 uA", "2.5 mA", "5 mA"])
def test_5v_rail(bench, dut, check):
    dut.enable()
    check("vout_5v", bench.voltage("5VOUT"))


@pytest.mark.conditions(VCC=LINE, **{"I_+15VOUT": ["1 uA", "50 uA", "100 uA"]})
def test_plus_15v_rail(bench, dut, check):
    dut.enable()
    check(gate_row(bench, "p15"), bench.voltage("+15VOUT"))


@pytest.mark.conditions(VCC=LINE, **{"I_-15VOUT": ["-1 uA", "-50 uA", "-100 uA"]})
def test_minus_15v_rail(bench, dut, check):
    dut.enable()
    check(gate_row(bench, "n15"), bench.voltage("-15VOUT"))


@pytest.mark.production
def test_rail_corners(bench, dut, check):
    """Each rail is lowest at low line and full load, and highest at high line and least load."""
    corners = [
        ("5v", [("3.6 V", "10 uA"), ("2.7 V", "5 mA")]),
        ("p15", [("2.7 V", "100 uA"), ("3.6 V", "1 uA")]),
        ("n15", [("3.6 V", "-1 uA"), ("2.7 V", "-100 uA")]),
    ]
    dut.enable()
    for rail, settings in corners:
        for vcc, load in settings:
            bench.supply("VCC", vcc)
            bench.load(PINS[rail], load)
            bench.wait("6 ms")
            check("vout_5v" if rail == "5v" else gate_row(bench, rail), bench.voltage(PINS[rail]))
        bench.release(PINS[rail])


@pytest.mark.parametrize(("rail", "side"), [("p15", "max"), ("n15", "min")])
def test_highest_gate_current(bench, dut, check, rail, side):
    bench.load(PINS[rail], bench.limit(f"iout_{rail}", side))
    dut.enable()
    check(f"full_load_{rail}", bench.voltage(PINS[rail]))


@pytest.mark.option("current_boost")
@pytest.mark.production
@pytest.mark.parametrize(("rail", "load"), [("p15", "0 A"), ("p15", "400 uA"), ("n15", "0 A"), ("n15", "-400 uA")])
def test_current_boost(bench, dut, check, rail, load):
    bench.load(PINS[rail], load)
    dut.enable()
    check(f"vout_{rail}_boost", bench.voltage(PINS[rail]))


@pytest.mark.parametrize(
    ("rail", "load", "window"), [("5v", "5 mA", "70 mV"), ("p15", "100 uA", "0.2 V"), ("n15", "-100 uA", "0.2 V")]
)
def test_ripple(bench, dut, check, rail, load, window):
    bench.load(PINS[rail], load)
    dut.enable()
    check(f"ripple_{rail}", bench.capture({PINS[rail]: window}, "100 us")[PINS[rail]].ripple())


def test_load_transient(bench, dut, check):
    bench.load("5VOUT", "10 uA")  # not a marker, which a sweep over this load would replace
    dut.enable()
    pins = {"5VOUT": "0.25 V", "STEP": ("-0.5 V", "6 V")}
    shot = bench.capture(pins, "50 us", trigger="STEP", level="1.5 V", stimulus=lambda: bench.switch("load_step"))
    # The band must be well clear of the ripple, or a ripple peak would decide the time.
    check("transient_5v", shot["5VOUT"].settling(bench.limit("ripple_5v", "typ") * 2))


@pytest.mark.conditions(I_5VOUT="5 mA")
def test_pump_frequency(bench, dut, check):
    """Under load, because the doubler's clock pauses when it has nothing to do."""
    dut.enable()
    check("pump_frequency", bench.capture({"C1+": ("0 V", "8 V")}, "200 us")["C1+"].frequency())
