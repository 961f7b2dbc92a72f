"""What real instruments do to a plan on its first day, and how the bench copes."""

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
