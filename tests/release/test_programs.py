"""What users wrote against a release keeps working."""

import json
import lzma
import subprocess
import sys

import pytest

import hil as package
from hil.results.store import Store


def test_the_script_runs(samples):
    done = subprocess.run([sys.executable, "surface.py"], cwd=samples, input="yes\n", capture_output=True, text=True)
    assert done.returncode == 0 and "all names work" in done.stdout, done.stderr


def test_the_project_passes_fails_and_grades(hil, samples):
    project = samples / "project"
    assert hil("run", "ldo", "--sim", "--like", "station.toml", cwd=project).returncode == 0
    assert hil("run", "ldo", "--sim", "--set", "vout=3.4V", cwd=project).returncode == 1
    assert hil("grade", "ldo", "--jobs", 1, cwd=project).returncode == 0


def test_the_station_file_and_the_profile_load(samples):
    from hil.spec.station import Profiles, load_station

    path = samples / "project/station.toml"
    path.write_text(path.read_text().replace("34461A", "MyMeter"))
    assert Profiles(samples / "project/testplans/ldo").of(load_station(path), "dmm").overrange == 1.2


@pytest.mark.parametrize(
    ("plan", "status", "checks"),
    [
        ("adm8840", 0, 48),
        ("max8798", 0, 133),
        ("tps65632", 0, 34),
        ("adm8845", 0, 36),
        ("adm8846", 0, 36),
        ("ad8385", 0, 274),
        ("ldo", 1, 1),
    ],
)
def test_a_recording_gives_its_results(hil, samples, stored, plan, status, checks):
    """Whether or not its traffic still matches. `checks` is how many that release counted for the last unit."""
    done = hil("replay", unpacked(samples, plan))
    assert done.returncode == status, done.stdout + done.stderr
    assert ("No divergence" in done.stdout) != ("no longer matches" in done.stdout)
    assert len(stored("results/replay")[1]) == checks


def test_a_recording_that_no_longer_matches_gives_what_it_holds_and_no_more(hil, samples):
    path = unpacked(samples, "ldo")
    path.write_bytes(path.read_bytes().replace(b"*IDN?", b"*WHO?"))
    done = hil("replay", path)
    assert (done.returncode, "no longer matches" in done.stdout, "no units, limits" in done.stdout) == (1, True, True)
    lines = [json.loads(line) for line in path.read_bytes().splitlines()]
    with Store(samples / "results/replay") as store:
        units = list(store.units())
        checks = [check for unit in units for check in store.checks(unit.key)]
    assert [(unit.serial, unit.verdict) for unit in units] == [("SIM-0001", "fail"), ("SIM-0002", "fail")]
    assert [[c.id, c.value, c.outcome] for c in checks] == [c for line in lines for c in line.get("checks", [])]
    assert {(c.unit, c.min, c.max, c.uncertainty) for c in checks} == {("", None, None, None)}
    assert hil("summary", "results/replay").returncode == 0
    assert hil("export", "results/replay", "--to", "again.stdf").returncode == 0


def unpacked(samples, plan):
    path = samples / "recordings" / f"{plan}.jsonl"
    path.write_bytes(lzma.decompress(path.with_suffix(".jsonl.xz").read_bytes()))
    return path


def test_the_version_is_past_the_release(hil):
    assert hil("--version").stdout == f"hil {package.__version__}\n"
    assert package.__version__ != "0.1.0"
