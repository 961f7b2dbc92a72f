import re
import shutil
import subprocess

import pytest

import hil as package


@pytest.fixture(scope="module")
def bench():
    with package.open_bench("adm8840", sim=True) as bench:
        world = bench._parts.rig.backend.world
        ideal = [f"{dac}_{what}" for dac in ("amplitude", "centre") for what in ("accuracy", "error", "dnl")]
        world.insert("ideal", dict.fromkeys(ideal, 0.0), [])
        bench.dut.enable()
        yield bench


# Tables 1 and 2. Table 1 misprints code 144, so that entry is from the formula.
@pytest.mark.parametrize(
    ("frame", "pin", "volts"),
    [
        (0b1_11111011, "TRANS_OUT", 7.016),
        (0b1_11010111, "TRANS_OUT", 6.0098),
        (0b1_10010001, "TRANS_OUT", 4.0531),
        (0b1_10010000, "TRANS_OUT", 4.0252),
        (0b0_11001001, "COM_OUT", 2.8092),
        (0b0_01101100, "COM_OUT", 1.5094),
        (0b0_01000001, "COM_OUT", 0.9084),
    ],
)
def test_the_model_gives_the_datasheets_tables(bench, frame, pin, volts):
    bench.dut.port.write(frame)
    bench.wait("2 ms")
    assert bench.voltage(pin, within="0.1 mV").value == pytest.approx(volts, abs=6e-4)


def test_a_rail_set_high_fails_on_its_own_row(hil, stored):
    assert hil("run", "adm8840", "--sim", "--set", "vout_5v=5.13V").returncode == 1
    unit, checks = stored()
    failed = [check for check in checks if check.outcome not in ("pass", "info")]
    assert {(check.id, check.outcome) for check in failed} == {("vout_5v", "fail")}
    assert [check.value for check in failed] == pytest.approx([5.13] * len(failed), abs=0.02)
    assert {"vout_p15", "vout_n15"} <= {check.id for check in checks if check.outcome == "pass"}
    assert unit.bin_name == "rails"


def test_the_boost_wiring_is_tested_against_its_own_rows(hil, stored):
    assert hil("run", "adm8840", "--sim", "--select", "production", "--option", "current_boost").returncode == 0
    loads = {check.conditions.get("I_+15VOUT") for check in stored()[1] if check.id == "vout_p15_boost"}
    assert {None, 400e-6} <= loads


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="sigrok-cli is not installed")
@pytest.mark.parametrize("seed", [0, 1], ids=["50 ns", "650 ns"])
def test_sigrok_decodes_the_frames(hil, tmp_path, seed):
    hil("run", "adm8840", "--sim", "--seed", seed, "-k", "every_code", "--vcd", "pins.vcd")
    decoder = ["-P", "spi:clk=SCLK:mosi=DATA:cs=CS:wordsize=9", "-A", "spi=mosi-data"]
    command = ["sigrok-cli", "-I", "vcd:compress=20000", "-i", tmp_path / "pins.vcd", *decoder]
    words = [int(line.split()[-1], 16) for line in subprocess.check_output(command, text=True).splitlines()]
    assert words == [0x100 | code for code in range(144, 252)] + list(range(65, 202))
    # sigrok ignores spare clocks, so they are counted too.
    dump = (tmp_path / "pins.vcd").read_text()
    assert dump.splitlines().count("1" + re.search(r"wire 1 (\S+) SCLK", dump)[1]) == 9 * len(words)
