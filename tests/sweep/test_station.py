"""Sweeps and scripts on a bench that outlives them, served on loopback."""

import subprocess
import sys
import time

import pytest

import hil as package
from hil.sim.server.bench import ServedBench
from hil.spec.content import find_plans
from hil.spec.plan import Plan


@pytest.fixture
def served(tmp_path):
    with ServedBench(Plan(find_plans(["adm8840"])[0]), chamber=True) as bench:
        bench.write_station(tmp_path / "station.toml")
        yield bench


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_the_chamber_returns_to_ambient_after_a_kill(served, tmp_path):
    command = [sys.executable, "-m", "hil", "sweep", "adm8840", "--station", "station.toml", "-k", "test_5v_rail"]
    chamber = served.world.instruments["chamber"]
    with subprocess.Popen([*command, "--over", "TEMP=85"], cwd=tmp_path, stdout=subprocess.DEVNULL) as sweep:
        try:
            until(lambda: chamber.target() == 85)
        finally:
            sweep.kill()
    until(lambda: chamber.target() == 25)
    assert not served.switched  # the part is not powered before it has soaked


def test_the_operator_is_asked_for_each_part(served, hil, exported):
    command = ["sweep", "adm8840", "--station", "station.toml", "--out", "out", "--no-report", "--units", "2"]
    command += ["-k", "test_shutdown_current", "--over", "VCC=3.3"]
    done = hil(*command, stdin="A1\n")
    assert done.returncode == 3 and "no operator" in done.stderr
    done = hil(*command, "--resume", stdin="\nA1\nB2\n")
    assert done.returncode == 0 and done.stdout.count("a serial of its own") == 2
    assert [(row["serial"], row["simulated"].lower()) for row in exported("out")] == [("A1", "true"), ("B2", "true")]


def test_a_script_holds_the_lock_and_leaves_the_bench_safe(served, tmp_path):
    with pytest.raises(ZeroDivisionError), package.open_bench("adm8840", station=tmp_path / "station.toml") as bench:
        bench.dut.enable()
        bench.load("5VOUT", "1 mA")
        with pytest.raises(package.BenchError, match="in use"):
            package.open_bench("adm8840", station=tmp_path / "station.toml")
        assert sorted(served.outputs_on()) == ["smu.1", "supply.1"]
        _ = 1 / 0
    assert served.outputs_on() == []
    for action in (bench.power_on, lambda: bench.supply("VCC", 3), bench.dut.enable):
        with pytest.raises((package.InputError, package.BenchError)):
            action()
    assert served.outputs_on() == []


def test_a_killed_script_is_switched_off(served, tmp_path):
    code = "import hil; bench = hil.open_bench('adm8840', station='station.toml'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, **pipes) as script:
        script.stdout.readline()
        powered = served.outputs_on()
        script.kill()
    assert powered == ["supply.1"]
    until(lambda: not served.outputs_on())
