"""The scan driver: Tables 3 and 4, levels, edges, inputs and DISH."""

import pytest

from .setups import leakage, thresholds

INPUTS, OUTPUTS = ("STV", "OECON", "CPV", "OE"), ("CKV", "CKVB", "STVP")
# A walk through the tables, one input at a time: the inputs in the order above, CKV, and STVP. CKVB is CKV's inverse.
# "driven" is where Table 4 and the pin descriptions can be read more than one way, so either level will do.
WALK = [
    ("1000", "L", "H"),
    ("1010", "H", "Z"),
    ("1011", "H", "Z"),
    ("1001", "H", "Z"),
    ("1101", "H", "Z"),
    ("1100", "L", "H"),
    ("1110", "H", "Z"),
    ("0110", "driven", "L"),
    ("0100", "CS", "L"),
    ("0110", "toggle", "L"),
    ("0111", "driven", "L"),
    ("0101", "CS", "L"),
    ("0111", "toggle", "L"),
    ("0110", "driven", "L"),
    ("0010", "driven", "L"),
    ("0000", "CS", "L"),
    ("0010", "toggle", "L"),
    ("0000", "CS", "L"),
    ("0001", "toggle", "L"),
]
# Each kind of state once: the first three columns, then charge sharing, a toggle by each input, and the mask.
SHORT_WALK = [WALK[0], WALK[3], WALK[1], *WALK[-5:], ("0101", "CS", "L")]
HIGH = {"CKV": "1010", "CKVB": "1000", "STVP": "1000"}
LOW = {"CKV": "1000", "CKVB": "1010", "STVP": "0000"}


def apply(bench, inputs):
    bench.pattern([dict(zip(INPUTS, map(int, inputs), strict=True))])


def states(bench):
    """With the pulls on. Each state has a voltage of its own; a CKV that is open but not sharing has none."""
    now = bench.conditions
    levels = {"H": now["GON"], "L": now["GOFF"], "Z": now["BOOST"], "CS": now["BOOST"] / 2}
    bench.wait("0.2 ms")
    return [
        next((state for state, level in levels.items() if abs(reading - level) < "0.8 V"), "?")
        for reading in bench.voltages(OUTPUTS, within="50 mV")
    ]


def walk(bench, check, steps):
    bench.switch("pulls")
    inverse, last = {"H": "L", "L": "H", "CS": "CS"}, "H"
    for inputs, ckv, stvp in steps:
        apply(bench, inputs)
        found = states(bench)
        ckv = {"toggle": inverse[last], "driven": "L" if found[0] == "L" else "H"}.get(ckv, ckv)
        last = last if ckv == "CS" else ckv
        wrong = sum(have != want for have, want in zip(found, (ckv, inverse[ckv], stvp), strict=True))
        check("scan_logic_errors", wrong, at={"_".join(INPUTS): inputs})


def test_logic(bench, check):
    walk(bench, check, WALK)


@pytest.mark.production
def test_each_state(bench, check):
    walk(bench, check, SHORT_WALK)


@pytest.mark.parametrize(("gon", "goff"), [("min", "max"), ("max", None), (None, "min")])
def test_supply_range(bench, check, gon, goff):
    """Both at their least; then each at its most, with the other as far out as their difference allows."""
    most = bench.limit("gon_to_goff", "max")
    low = bench.limit("goff", goff) if goff else bench.limit("gon", gon) - most
    bench.supply("GOFF", low)
    bench.force("GON", bench.limit("gon", gon) if gon else low + most, "50 mA", via="smu")
    walk(bench, check, SHORT_WALK[:6])
    bench.switch("pulls", False)  # the SMU goes off before BOOST does, and the pulls would lift the outputs above GON


@pytest.mark.production
def test_output_levels(bench, check):
    rails = {pin: bench.voltage(pin, within="3 mV") for pin in ("GON", "GOFF")}
    for pin in OUTPUTS:
        for row, inputs, load, rail in (("scan_high", HIGH, "5 mA", "GON"), ("scan_low", LOW, "-5 mA", "GOFF")):
            apply(bench, inputs[pin])
            bench.load(pin, load)
            check(row, abs(bench.voltage(pin, within="3 mV") - rails[rail]), at={"PIN": pin})
        bench.release(pin)


@pytest.mark.production
def test_high_impedance_current(bench, check):
    rails = [bench.conditions["GON"], bench.conditions["GOFF"]]
    for inputs, pins in (("0000", ["CKV", "CKVB"]), ("1010", ["STVP", "CKVCS", "CKVBCS"])):
        apply(bench, inputs)
        for pin in pins:
            leakage(bench, check, "scan_off_current", pin, rails)


@pytest.mark.production
def test_charge_sharing_resistance(bench, check):
    """The pulls send one current through both switches and the resistor between them."""
    bench.switch("pulls")
    ckv, ckvcs, ckvbcs, ckvb = bench.voltages(["CKV", "CKVCS", "CKVBCS", "CKVB"], within="0.5 mV")
    amps = (ckvbcs - ckvcs) / bench.part("share")
    check("ckv_share", abs((ckvcs - ckv) / amps), at={"PIN": "CKV"})
    check("ckv_share", abs((ckvb - ckvbcs) / amps), at={"PIN": "CKVB"})


def edge(bench, pin, level, outputs):
    """Capture the outputs as an input moves."""
    pins = dict.fromkeys(outputs, (bench.conditions["GOFF"], bench.conditions["GON"])) | {pin: ("0 V", "3.5 V")}
    direction = "rising" if level else "falling"
    return bench.capture(
        pins, "5 us", trigger=pin, level="1.5 V", edge=direction, before=0.2, stimulus=lambda: bench.drive(pin, level)
    )


def direction(trace):
    return "rising" if trace.at("3.5 us") > trace.at("-0.5 us") else "falling"


def delay(bench, trace):
    """From the trigger until the output has moved a tenth of the full swing."""
    tenth = (bench.conditions["GON"] - bench.conditions["GOFF"]) / 10
    start, way = trace.between("-0.9 us", "-0.1 us").mean(), direction(trace)
    return trace.crossing(start + (tenth if way == "rising" else -tenth), way)


@pytest.mark.production
def test_ckv_delay(bench, check):
    """Two lines, so that each output goes both ways. The pulls give them a known level to start from."""
    bench.switch("pulls")
    for _ in range(2):
        shot = edge(bench, "OE", 1, ["CKV", "CKVB"])
        for pin in ("CKV", "CKVB"):
            check("ckv_delay", delay(bench, shot[pin]), at={"PIN": pin, "EDGE": direction(shot[pin])})
        bench.pattern([{"CPV": 1}, {"OE": 0}, {"CPV": 0}], "2 us")


@pytest.mark.production
def test_ckv_slew(bench, check):
    bench.drive("STV", 1)
    for level in (1, 0):
        shot = edge(bench, "OE", level, ["CKV", "CKVB"])
        for pin, way in (("CKV", "rising" if level else "falling"), ("CKVB", "falling" if level else "rising")):
            check("ckv_slew", shot[pin].slew(way), at={"PIN": pin, "EDGE": way})


@pytest.mark.production
def test_stvp_delay(bench, check):
    for level, way in ((1, "rising"), (0, "falling")):
        check("stvp_delay", delay(bench, edge(bench, "STV", level, ["STVP"])["STVP"]), at={"EDGE": way})


@pytest.mark.production
def test_stvp_slew(bench, check):
    bench.switch("stvp_series")
    bench.wait("10 ms")  # the bench does not wait for a relay on an adapter's line
    for level, way in ((1, "rising"), (0, "falling")):
        check("stvp_slew", edge(bench, "STV", level, ["STVP"])["STVP"].slew(way), at={"EDGE": way})


def input_thresholds(bench, check, pin):
    output = "STVP" if pin == "STV" else "CKV"
    bench.drive("STV", pin != "STV")
    thresholds(bench, check, pin, "scan", lambda: bench.voltage(output, within="0.5 V") > "0 V")


@pytest.mark.production
def test_stv_thresholds(bench, check):
    """The three inputs share one row and one design, so production measures one."""
    input_thresholds(bench, check, "STV")


@pytest.mark.parametrize("pin", ["CPV", "OE"])
def test_thresholds(bench, check, pin):
    input_thresholds(bench, check, pin)


@pytest.mark.production
def test_oecon_thresholds(bench, check):
    """A high OECON masks OE, which puts CKV between the rails."""
    bench.switch("pulls")
    bench.drive("OE", 1)
    boost = bench.conditions["BOOST"]
    thresholds(bench, check, "OECON", "oecon", lambda: abs(bench.voltage("CKV", within="0.1 V") - boost / 2) < "2 V")


@pytest.mark.production
def test_input_currents(bench, check):
    vdd = bench.conditions["VDD"]
    for pin in INPUTS:
        leakage(bench, check, "scan_leakage", pin, [vdd, 0.0])
    bench.drive("STV", 1)
    bench.force("OECON", vdd, "5 mA")
    check("oecon_sink", bench.current("OECON", within="10 uA"))


@pytest.mark.production
def test_goff_discharge(bench, check):
    """GOFF's supply is limited to 2 mA, so that the switch can pull it down."""

    def discharged():
        bench.wait("3 ms")
        return bench.voltage("GOFF", within="0.1 V") > goff / 2

    goff = bench.conditions["GOFF"]
    bench.force("GOFF", goff, "2 mA", may_limit=True)
    check("dish_threshold", bench.threshold("DISH", "0 V", "-2.5 V", discharged, "40 mV"))
