"""The bench on the example regulator, watched from the instruments' side."""

import pytest

import hil
from hil.errors import InterlockError


@pytest.fixture
def bench(project):
    with hil.open_bench(project.plan, sim=True) as bench:
        yield bench


@pytest.fixture
def world(bench):
    return bench._parts.rig.backend.world


@pytest.fixture
def traffic(world, monkeypatch):
    sent = []
    for role, instrument in world.instruments.items():

        def write(data, role=role, original=instrument.write):
            sent.append(f"{role} {data.decode().strip()}")
            original(data)

        monkeypatch.setattr(instrument, "write", write)
    return sent


@pytest.mark.parametrize(
    "ask",
    [
        lambda bench: bench.supply("IN", "6.01 V"),
        lambda bench: bench.force("EN", "-0.4 V"),
        lambda bench: bench.load("OUT", "-1 mA", toward="7 V"),
    ],
)
def test_the_interlock_refuses_before_a_byte_is_sent(bench, traffic, ask):
    with pytest.raises(InterlockError):
        ask(bench)
    assert traffic == []


def test_lowering_a_supply_under_a_forced_pin_is_refused(project):
    project.edit("chip.toml", 'OUT = { min = "-0.3 V", max = "6 V" }', 'OUT = { min = "-0.3 V", max = "IN + 0.3 V" }')
    with hil.open_bench(project.plan, sim=True) as bench:
        bench.force("OUT", "4 V", "50 mA")
        bench.supply("IN", "3.8 V")
        with pytest.raises(InterlockError, match="4 V on OUT"):
            bench.supply("IN", "3.6 V")


def test_the_dmm_leaves_one_pin_before_it_reaches_the_next(bench, traffic):
    bench.voltage("IN")
    traffic.clear()
    bench.voltage("OUT")
    moves = [line.split(";")[0] for line in traffic if line.startswith("mux")]
    assert moves == ["mux ROUT:OPEN (@102)", "mux ROUT:CLOS (@101)"]


def test_a_welded_relay_is_found_before_it_joins_two_pins(bench, world):
    world.insert("1", {}, ["relay_stuck_closed:102"])
    bench.voltage("IN")
    with pytest.raises(hil.BenchError, match="stuck closed"):
        bench.voltage("OUT")
    assert "OUT" not in world.circuit.net("IN")


def test_a_relay_that_would_not_open_is_named_and_keeps_the_power_off(bench, world, monkeypatch):
    bench.voltage("IN")
    with monkeypatch.context() as patch:
        patch.setattr(world.instruments["mux"], "write", lambda data: None)
        with pytest.raises(hil.BenchError, match="no reply to 'ROUT:OPEN"):
            bench.voltage("OUT")
        for action in (bench.power_off, bench.power_on):
            with pytest.raises(hil.BenchError, match=r"^a relay may still be closed: mux\.102; mux \("):
                action()
            assert world.outputs_on() == []
    bench.power_on()
    assert not world.instruments["mux"].closed
    assert world.outputs_on() == ["supply.1"]


def test_a_load_droops_the_rail_and_shows_in_the_supply_current(bench, world):
    world.insert("1", {"vout": 3.3, "load_regulation": 0.0099, "quiescent": 50e-6}, [])  # 0.1 ohm
    bench.drive("EN", 1)
    bench.load("OUT", "80 mA")
    assert bench.voltage("OUT").value == pytest.approx(3.292, abs=3e-4)
    assert bench.current("IN", within="0.1 mA").value == pytest.approx(0.08005, abs=2e-4)


def test_a_load_never_pulls_a_dead_rail_below_ground(bench, world):
    bench.load("OUT", "50 mA")
    assert abs(bench.voltage("OUT").value) < 0.01
    assert world.stresses() == []


def test_a_source_in_compliance_voids_the_reading(bench):
    bench.force("OUT", "3 V", "1 mA")  # the chip's 300 ohm discharge would take 10 mA
    assert "current limit" in bench.voltage("IN").problem


def test_a_setting_that_the_instrument_holds_is_not_sent_again(bench, traffic):
    bench.voltage("IN")
    traffic.clear()
    bench.voltage("IN")
    assert traffic == ["dmm READ?"]


def test_a_tighter_need_buys_a_longer_integration(bench):
    coarse, fine = (bench.voltage("IN", within=within) for within in ("10 mV", "0.3 mV"))
    # 0.0035 % of 5 V and 50 uV, with 100 ppm or 3 ppm of the 10 V range as noise.
    assert (coarse.uncertainty, fine.uncertainty) == pytest.approx((1.225e-3, 0.255e-3), rel=0.01)


def test_several_pins_are_one_scan(bench, traffic):
    bench.drive("EN", 1)
    readings = bench.voltages(["IN", "EN", "OUT"])
    assert [reading.value for reading in readings] == pytest.approx([5.0, 3.3, 3.3], abs=0.03)
    assert sum(line.startswith("mux READ?") for line in traffic) == 1


def test_each_threshold_of_an_input_with_hysteresis_is_found_from_its_own_side(bench, world):
    world.insert("1", {"enable_high": 0.9}, [])

    def on():
        return bench.settled("OUT", "50 mV") > "1 V"

    assert bench.threshold("EN", 0, 2, on, "5 mV").value == pytest.approx(0.9, abs=0.005)
    assert bench.threshold("EN", 2, 0, lambda: not on(), "5 mV").value == pytest.approx(0.8, abs=0.005)
    assert not bench.threshold("EN", 0, 0.5, on, "5 mV").valid


def test_a_threshold_is_not_where_the_probing_left_the_pin(bench, world):
    world.insert("1", {"enable_high": 0.9}, [])

    def off():
        found = bench.settled("OUT", "50 mV") < "1 V"
        bench.force("EN", 2)
        return found

    assert bench.threshold("EN", 2, 0, off, "5 mV").value == pytest.approx(0.8, abs=0.005)


def test_the_model_reports_stress_when_a_rating_file_is_wrong(project):
    project.edit("chip.toml", 'OUT = { min = "-0.3 V", max = "6 V" }', 'OUT = { min = "-0.3 V", max = "9 V" }')
    with hil.open_bench(project.plan, sim=True) as bench:
        bench.force("OUT", "7 V", "50 mA")
        assert "OUT at 7 V" in bench._parts.rig.backend.world.stresses()[0]


def test_other_sources_go_off_before_the_supply_and_relays_last(bench, world, traffic):
    bench.load("OUT", "1 mA")
    traffic.clear()
    bench.power_off()
    commands = [line.split(";")[0] for line in traffic if "?" not in line.split(";")[0]]
    assert commands == ["smu OUTP 0", "supply OUTP 0, (@1)", "mux SYST:CPON ALL"]
    assert world.outputs_on() == []


@pytest.fixture
def chained(project):
    """EN may not rise above OUT, and each has a source of its own."""
    project.edit("chip.toml", 'max = "6 V", vih = "1.2 V"', 'max = "OUT + 0.3 V"')
    project.edit("fixture", 'EN = { line = "ftdi.AD3", pull_down = true }', "")
    project.edit("fixture", "smu = { OUT = 203, EN = 204 }", "smu = { OUT = 203 }\nsmu2 = { EN = 204 }")
    project.edit("model.py", "(-0.3, 6.0))", '(-0.3, 6.0)) | {"EN": (-0.3, self.v("OUT") + 0.3)}')
    with hil.open_bench(project.plan, sim=True) as bench:
        yield bench


@pytest.mark.parametrize("end", [lambda bench: bench.power_off(), lambda bench: bench.release("OUT", "EN")])
def test_sources_go_off_in_an_order_that_the_ratings_allow(chained, end):
    chained.force("EN", "0 V")
    chained.force("OUT", "5 V", "100 mA")
    chained.force("EN", "0.7 V")
    end(chained)
    assert chained._parts.rig.backend.world.stresses() == []


def test_a_source_in_limit_is_not_taken_to_hold_its_pin(chained):
    chained.force("OUT", "5 V", "1 mA")
    with pytest.raises(hil.BenchError, match="EN was not set"):
        chained.force("EN", "5 V")


def test_a_load_is_not_taken_to_hold_its_pin(chained):
    chained.load("OUT", "-1 mA", toward="5 V")
    with pytest.raises(InterlockError, match="5 V on EN"):
        chained.force("EN", "5 V")


@pytest.mark.parametrize("ask", [lambda bench: bench.drive("EN", "0"), lambda bench: bench.release("OUTT")])
def test_a_slip_is_refused(bench, ask):
    with pytest.raises(hil.InputError):
        ask(bench)


def test_an_i2c_clock_that_cannot_be_read_back_is_warned_of(project):
    lines = 'EN = { line = "ftdi.AD0", pull_down = true }\n'
    lines += 'SDA = { line = "ftdi.AD1", sense = "ftdi.AD2", pull_up = "2 kohm" }'
    project.edit("fixture", 'EN = { line = "ftdi.AD3", pull_down = true }', lines)
    project.edit("fixture", "format = 1", 'format = 1\nnodes = ["SDA"]')
    with pytest.warns(UserWarning, match="EN is driven high"):
        hil.open_bench(project.plan, sim=True, powered=False).close()
