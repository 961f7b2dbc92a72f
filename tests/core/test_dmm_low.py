"""A DMM has one LO terminal, which a voltage needs on ground and a current needs on the supply pin."""

import pytest

import hil
from hil.sim.instruments.dmm.base import Multimeter

PART = {"vout": 3.3, "quiescent": 50e-6}
FIXTURE = """
cards = {{ 100 = "34901A", 200 = "34903A" }}
power = [{{ pin = "IN", source = "supply.1", voltage = "5 V", limit = "200 mA", ammeter = {ammeter} }}]
logic.EN = {{ line = "ftdi.AD3", pull_down = true }}
routes.dmm.OUT = {route}
"""


def world_of(bench):
    return bench._parts.rig.backend.world


@pytest.fixture
def bench(project):
    with hil.open_bench(project.plan, sim=True) as bench:
        yield bench


@pytest.mark.parametrize("ammeter", ["{ insert = 201, bypass = 202 }", '"hand"'])
@pytest.mark.parametrize("route", [101, 111, 203, '"wired"', '"hand"'])
def test_one_dmm_reads_both_however_it_reaches_the_pin(project, route, ammeter):
    (project.folder / "fixtures/regulator.toml").write_text(FIXTURE.format(route=route, ammeter=ammeter))
    with hil.open_bench(project.plan, sim=True) as bench:
        world_of(bench).insert("1", PART, [])
        bench.drive("EN", 1)
        for _ in range(2):
            assert bench.voltage("OUT").value == pytest.approx(3.3, abs=0.002)
            assert bench.current("IN", within="0.1 uA").value == pytest.approx(50e-6, abs=0.1e-6)
        assert world_of(bench).stresses() == []


@pytest.mark.parametrize("pin", ["IN", "EN"])
def test_no_current_is_read_with_a_voltage_channel_closed(bench, monkeypatch, pin):
    world, closed = world_of(bench), []

    def watched(reading):
        def read(instrument, what, *rest):
            if what != "VOLT":
                closed.append([port for port in world.closed if port.card == "mux.100"])
            return reading(instrument, what, *rest)

        return read

    bench.force("EN", "2 V")
    bench.voltage("OUT")
    for kind in (Multimeter, type(world.instruments["smu"])):
        monkeypatch.setattr(kind, "reading", watched(kind.reading))
    assert bench.current(pin, within="1 uA").valid
    assert closed and not any(closed)


def test_a_relay_that_is_opened_for_a_current_is_proved_open(bench):
    world_of(bench).insert("1", PART, ["relay_stuck_closed:102"])
    bench.voltage("IN")
    with pytest.raises(hil.BenchError, match="to IN is stuck closed"):
        bench.current("IN", within="1 uA")


@pytest.mark.parametrize("fault", ["grounded_lo", "relay_stuck_closed:101"])
def test_a_grounded_lo_is_not_blamed_on_the_part(bench, fault):
    """OUT is at 0 V, so its relay cannot be seen to stick."""
    world_of(bench).insert("1", PART, [fault])
    bench.voltage("OUT")
    with pytest.raises(hil.BenchError, match=r"LO is on ground, so its ammeter shorts supply\.1"):
        bench.current("IN", within="1 uA")


def test_a_part_that_does_short_its_supply_is_not_blamed_on_the_dmm(bench):
    world_of(bench).circuit.link("short", "IN", "GND", 1.0)
    assert "in current limit" in bench.current("IN", within="1 uA").problem
