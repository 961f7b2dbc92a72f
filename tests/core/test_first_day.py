"""What real instruments do to a plan on its first day, and how the bench copes."""

from itertools import pairwise

import pytest

import hil
from hil.sim.world import DEFAULT_MODELS

DMMS = ["34461A", "34465A", "DMM6500"]


def world_of(bench):
    return bench._parts.rig.backend.world


@pytest.mark.parametrize("dmm", DMMS)
def test_a_shutdown_current_is_read_in_full(monkeypatch, dmm):
    monkeypatch.setitem(DEFAULT_MODELS, "dmm", dmm)
    with hil.open_bench("adm8840", sim=True, powered=False) as bench:
        world_of(bench).insert("1", {"icc_shutdown": 7e-6}, [])
        bench.power_on()
        found = bench.current("VCC")
    assert abs(found.value - 7e-6) <= found.uncertainty <= 0.5e-6


@pytest.mark.parametrize("dmm", DMMS)
def test_a_7_ua_part_fails_the_5_ua_limit_on_the_small_bench(hil, stored, tmp_path, pytestconfig, dmm):
    small = (pytestconfig.rootpath / "fixtures/stations/small.toml").read_text()
    (tmp_path / "like.toml").write_text(small.replace("34461A", dmm))
    part = ("--set", "icc_shutdown=7uA", "-k", "test_shutdown_current and 3.3")
    done = hil("run", "adm8840", "--sim", "--like", "like.toml", "--partial", *part)
    assert done.returncode == 1, done.stdout + done.stderr
    assert [check.value for check in stored()[1]] == [pytest.approx(7e-6, abs=0.3e-6)]


def volts_on(bench, node):
    world = world_of(bench)
    return world.circuit.history[node].at(world.clock.time)


def test_a_power_cycle_takes_the_supply_to_zero(project):
    with hil.open_bench(project.plan, sim=True) as bench:
        circuit, seen = world_of(bench).circuit, []
        circuit.listeners.append(lambda: seen.append(circuit.volts["IN"]))
        bench.power_cycle()
        assert min(seen) < 0.1 and volts_on(bench, "IN") == pytest.approx(5, abs=0.01)


def test_each_supply_is_down_before_the_next_goes_off():
    with hil.open_bench("ad8385", sim=True) as bench:
        world, left = world_of(bench), {}
        order = world.fixture.down_order

        def note():
            for before, step in pairwise(order):
                if not world.is_on(step.source):
                    left.setdefault(before.pin, world.circuit.volts[before.pin])

        for instrument in (world.instruments["supply"], world.instruments["supply2"]):
            instrument.apply = lambda channel, apply=instrument.apply: (note(), apply(channel))
        bench.power_off()
        assert world.stresses() == []
    assert left["AVCC"] < 0.2


@pytest.fixture
def spare_supply(project):
    project.edit("fixture", "smu = { OUT = 203, EN = 204 }", '"supply.2" = { OUT = 203, EN = 204 }')
    with hil.open_bench(project.plan, sim=True) as bench:
        yield bench


def test_a_forced_pin_that_is_lowered_is_read_at_its_new_voltage(spare_supply):
    spare_supply.force("EN", "5 V")
    spare_supply.force("EN", "0.5 V")
    assert spare_supply.voltage("EN").value == pytest.approx(0.5, abs=0.01)


def test_a_supply_does_not_carry_its_charge_to_the_next_pin(spare_supply):
    spare_supply.force("EN", "5 V")
    spare_supply.release("EN")
    circuit, seen = world_of(spare_supply).circuit, []
    circuit.listeners.append(lambda: seen.append(circuit.volts["OUT"]))
    spare_supply.force("OUT", "1 V", "50 mA")
    assert max(seen) == pytest.approx(1, abs=0.01)


def test_a_supply_cannot_pull_a_live_rail_down(spare_supply):
    spare_supply.drive("EN", 1)
    spare_supply.force("OUT", "3 V", "50 mA")
    assert "cannot sink" in spare_supply.voltage("IN").problem
