"""The example stations, simulated. Their addresses are never used."""

import re

import pytest

from hil.backends.simulated import Simulated
from hil.bench.rig import Rig
from hil.errors import InputError
from hil.sim.world import DEFAULT_MODELS
from hil.spec.content import find_plans
from hil.spec.fixture import kind_of
from hil.spec.plan import Plan
from hil.spec.station import load_station


def rig(plan, station):
    """Vetted, but with nothing sent yet."""
    roles = {role: role for role in plan.fixture.roles}
    return Rig(plan, Simulated(plan, station, roles, 0, None), roles)


@pytest.fixture
def stations(root):
    return {path.stem: load_station(path) for path in (root / "fixtures" / "stations").glob("*.toml")}


def test_every_station_has_every_role_at_a_documentation_address(stations):
    fixtures = [Plan(folder).fixture for folder in find_plans(["all"])]
    roles = {role for one in fixtures for role in [*one.roles, *(r for s in one.sites.values() for r in s.values())]}
    assert len(fixtures) >= 6 and len(stations) == 4
    for name, station in stations.items():
        assert roles <= set(station.instruments) or name == "small"
        for entry in station.instruments.values():
            assert entry.resource.startswith(("TCPIP0::192.0.2.", "ftdi://ftdi:232h"))


def test_the_keysight_station_is_the_one_that_every_plan_is_tested_on(stations):
    models = {role: entry.model for role, entry in stations["keysight"].instruments.items()}
    assert models == {role: DEFAULT_MODELS[kind_of(role)] for role in models}


@pytest.mark.parametrize(
    ("station", "plans"),
    [
        ("rigol", ["adm8840", "adm8845", "adm8846", "tps65632"]),
        ("tektronix", ["ad8385", "adm8840", "adm8845", "adm8846", "max8798", "tps65632"]),
    ],
)
def test_plans_pass_unchanged(hil, stations, station, plans):
    done = hil("run", *plans, "--sim", "--like", stations[station].path, "--select", "production")
    assert done.returncode == 0, done.stdout + done.stderr
    assert sorted(re.findall(r"^PASS +(\w+) SIM", done.stdout, re.MULTILINE)) == plans


@pytest.mark.parametrize(("plan", "volts"), [("ad8385", "9.5 V"), ("max8798", "12 V")])
def test_the_dp832_is_refused_before_power_up_where_it_is_too_weak(root, stations, plan, volts):
    with pytest.raises(InputError, match=rf"{plan}.toml, key power.\d: channel 3 of the DP832 cannot give {volts}"):
        rig(Plan(root / "testplans" / plan), stations["rigol"])


@pytest.fixture
def plan_with(tmp_path):
    def make(fixture):
        for name, text in {
            "testplans/part/chip.toml": 'name = "part"\npins = { V = { min = -9, max = 9 } }',
            "testplans/part/model.py": "import hil\n\n\nclass Model(hil.ChipModel):\n    pass\n",
            "fixtures/part.toml": fixture,
        }.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return Plan(tmp_path / "testplans" / "part")

    return make


@pytest.mark.parametrize("channel", [2, 3])
def test_a_fixture_that_reverses_a_shared_channel_is_refused(stations, plan_with, channel):
    source = f'"supply.{channel}"'
    plan = plan_with(f'reversed = [{source}]\npower = [{{ pin = "V", source = {source}, voltage = -3, limit = 0.1 }}]')
    assert rig(plan, stations["keysight"]).polarity(plan.fixture.power[0].source) == -1
    with pytest.raises(InputError, match=rf"part.toml, key reversed: channel {channel} of the DP832 shares"):
        rig(plan, stations["rigol"])


def test_a_matrix_card_is_refused_since_it_can_short_two_sources(plan_with):
    plan = plan_with(
        'cards = { 100 = "34904A" }\nroutes = { smu = { V = 111 } }\n'
        'power = [{ pin = "V", source = "supply.1", voltage = 3, limit = 0.1 }]'
    )
    with pytest.raises(InputError, match=r"key cards: mux\.100 must be one of"):
        _ = plan.fixture
