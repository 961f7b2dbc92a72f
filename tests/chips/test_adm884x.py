"""The ADM8845 and ADM8846 models against the datasheet's own figures, and their fixtures and plans."""

import re
import shutil
from pathlib import Path

import pytest

from hil.errors import InterlockError
from hil.run.run import Run
from hil.run.settings import Settings

ROOT = Path(__file__).parents[2]
CHIPS = ["adm8845", "adm8846"]
FULL = {"adm8845": (1, 1), "adm8846": (0, 1)}


class Socket:
    """A powered part. Currents are read from the circuit itself, so no plan or driver is involved."""

    def __init__(self, run, chip, **changes):
        plan = run.plan(ROOT / "testplans" / chip)
        run.prepare([plan])
        self.bench = run.begin(plan, 0, changes=changes).life.bench
        self.world = self.bench._parts.rig.backend.world
        self.leds = range(1, 7 if chip == "adm8845" else 6)
        self.bench.power_on()
        self.select(*FULL[chip])

    def select(self, ctrl1, ctrl2):
        self.bench.pattern([{"CTRL1": ctrl1, "CTRL2": ctrl2}])
        self.bench.wait("1 ms")

    def milliamps(self):
        self.bench.wait(0)
        mean = self.world.circuit.average
        return [mean(0.1, lambda volts, n=n: (volts["ANODES"] - volts[f"A{n}"]) * 100) for n in self.leds]

    def gain(self):
        return float(self.bench.current("VCC", within="5 mA")) * 1000 / sum(self.milliamps())


@pytest.fixture
def socket():
    run = Run(Settings(sim=True, serial="ONE"))
    yield lambda chip="adm8845", **changes: Socket(run, chip, **changes)
    run.close()


def near(milliamps):
    """The datasheet's 1 % of 20 mA, and as much again for ISET's voltage."""
    return pytest.approx(milliamps, abs=0.4)


@pytest.mark.parametrize(
    ("ctrl1", "ctrl2", "main", "sub"), [(0, 0, 0, 0), (0, 1, 20, 0), (1, 0, 0, 20), (1, 1, 20, 20)]
)
def test_figure_7(socket, ctrl1, ctrl2, main, sub):
    part = socket()
    part.select(ctrl1, ctrl2)
    assert part.milliamps() == near([main] * 4 + [sub] * 2)


@pytest.mark.parametrize(
    ("ctrl1", "ctrl2", "main", "sub"),
    [(0, 0.25, 5, 0), (0.25, 0, 0, 5), (1, 0.75, 15, 20), (0.75, 1, 20, 15), (0.25, 0.5, 10, 5)],
)
def test_figure_7_with_pwm(socket, ctrl1, ctrl2, main, sub):
    part = socket()
    part.select(ctrl1 == 1, ctrl2 == 1)
    for pin, duty in (("CTRL1", ctrl1), ("CTRL2", ctrl2)):
        if 0 < duty < 1:
            part.bench.square(pin, "1 kHz", "0 V", "3.8 V", duty)
    assert part.milliamps() == near([main] * 4 + [sub] * 2)
    assert not part.world.stresses()


@pytest.mark.parametrize(("ctrl1", "ctrl2", "each"), [(0, 0, 0), (0, 1, 20), (1, 0, 6.67), (1, 1, 13.33)])
def test_figure_8(socket, ctrl1, ctrl2, each):
    part = socket("adm8846")
    part.select(ctrl1, ctrl2)
    assert part.milliamps() == near([each] * 5)


@pytest.mark.parametrize(("switch", "each"), [("rset_5ma", 4.99), ("rset_30ma", 29.97)])
def test_led_current_is_120_times_iset(socket, switch, each):
    """120 x 1.18 V over 28.38 kohm, and over 4.724 kohm."""
    part = socket()
    part.bench.switch(switch)
    assert part.milliamps() == near([each] * 6)


@pytest.mark.parametrize(("volts", "each"), [(0.1, 19.21), (1.0, 12.01), (2.0, 4.01), (2.5, 0.01)])
def test_dc_dimming_formula(socket, volts, each):
    """120 x ((1 / 13.4 kohm + 1 / 15 kohm) x 1.18 V - VBRIGHT / 15 kohm). The bleed resistor ends at 74 mV."""
    part = socket()
    part.bench.switch("dimming")
    part.bench.force("VBRIGHT", volts, "10 mA")
    assert part.milliamps() == near([each] * 6)


@pytest.mark.parametrize(("duty", "each"), [(0.01, 19.8), (0.3, 14), (0.99, 0.2)])
def test_filtered_pwm_formula(socket, duty, each):
    part = socket("adm8846")
    part.bench.switch("dimming")
    part.bench.switch("filter")
    part.bench.square("VPWM", "10 kHz", "0 V", "2.5 V", duty)
    assert part.milliamps() == near([each] * 5)


@pytest.mark.parametrize("chip", CHIPS)
def test_two_leds_too_far_apart_fail_though_each_is_near_the_mean(socket, hil, chip):
    """1.6 % of 20 mA is 0.32 mA, and each LED is within 0.8 % of the mean."""
    currents = socket(chip, led_matching=1.6).milliamps()
    assert max(currents) - min(currents) == pytest.approx(0.32, abs=0.01)
    done = hil("run", chip, "--sim", "--select", "production", "--set", "led_matching=1.6")
    assert done.returncode == 1
    assert "led_matching" in done.stdout


def test_modes_and_their_hysteresis(socket):
    """3.345 V and 4.79 V lie between the thresholds, so there the mode depends on where VCC came from."""
    part = socket()
    path = [(5.0, 1), (4.79, 1), (4.74, 1.5), (3.345, 1.5), (3.31, 2), (3.345, 2), (3.38, 1.5), (4.79, 1.5), (4.83, 1)]
    for vcc, gain in path:
        part.bench.supply("VCC", vcc)
        assert part.gain() == pytest.approx(gain, abs=0.06), vcc


def test_the_pump_outlasts_the_leds_by_15_ms(socket):
    part = socket()
    part.select(0, 0)
    part.bench.wait("11 ms")
    assert part.milliamps() == near([0] * 6)
    assert part.world.circuit.volts["VOUT"] == pytest.approx(1.5 * 3.8, abs=0.05)
    part.bench.wait("6 ms")
    assert part.world.circuit.volts["VOUT"] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("frequency", ["90 Hz", "220 kHz"])
def test_pwm_outside_its_range_is_a_stress(socket, frequency):
    part = socket()
    part.bench.square("CTRL2", frequency, "0 V", "3.8 V")
    part.bench.wait("20 ms")
    assert part.world.stresses() == ["PWM on CTRL2 is outside 100 Hz to 200 kHz"]


def test_edges_faster_than_200_khz_are_a_stress(socket):
    part = socket()
    part.bench.pattern([{"CTRL1": 0}, {"CTRL1": 1}] * 2, "1 us")
    assert part.world.stresses() == ["CTRL1 pulses faster than 200 kHz"]


def test_the_interlock_holds_vcc_to_the_operating_range(socket):
    with pytest.raises(InterlockError, match=r"5\.6 V on VCC"):
        socket().bench.supply("VCC", "5.6 V")


def copied(folder, chip):
    for name in (chip, "adm884x"):
        shutil.copytree(ROOT / "testplans" / name, folder / "testplans" / name)
    (folder / "fixtures").mkdir()
    return Path(shutil.copy(ROOT / "fixtures" / f"{chip}.toml", folder / "fixtures"))


def test_a_fixture_with_no_level_translator_is_refused(hil, tmp_path):
    fixture = copied(tmp_path, "adm8845")
    fixture.write_text(fixture.read_text().replace(', translator = "VCC"', ""))
    done = hil("run", "adm8845", "--sim")
    assert done.returncode == 2
    assert re.search(r"adm8845\.toml.*refused.*CTRL[12].*level translator", " ".join(done.stderr.split()))
    assert "PASS" not in done.stdout


@pytest.mark.parametrize("chip", CHIPS)
def test_a_copy_of_the_plan_passes_and_leaves_no_row_out(hil, tmp_path, chip):
    copied(tmp_path, chip)
    assert hil("run", f"testplans/{chip}", "--sim", "--select", "production").returncode == 0
    listed = hil("limits", f"testplans/{chip}")
    assert "rout_2x" in listed.stdout
    assert "NOT TESTED" not in listed.stdout
