"""What users wrote against a release keeps working."""

import lzma
import subprocess
import sys

import pytest

import hil as package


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
def test_a_recording_replays(hil, samples, stored, plan, status, checks):
    """`checks` is how many that release counted for the last unit."""
    path = samples / "recordings" / f"{plan}.jsonl"
    path.write_bytes(lzma.decompress(path.with_suffix(".jsonl.xz").read_bytes()))
    done = hil("replay", path)
    assert done.returncode == status and "No divergence" in done.stdout, done.stdout + done.stderr
    assert len(stored("results/replay")[1]) == checks


def test_the_version_is_past_the_release(hil):
    assert hil("--version").stdout == f"hil {package.__version__}\n"
    assert package.__version__ != "0.1.0"
