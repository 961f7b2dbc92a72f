"""The AD8385's model against its datasheet, and its traffic against an independent decoder."""

import csv
import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PLAN = ROOT / "testplans" / "ad8385"
EXACT = [f"--set={row}=0" for row in ("vde", "vcme", "sdac_dnl", "sdac_inl", "sdac_offset", "sdac_scale")]


@pytest.fixture
def run(hil, tmp_path):
    """Run a test of our own on the plan's chip, fixture and model. The result has the readings by name."""

    def run(test, *options, fixture=lambda text: text):
        folder = tmp_path / "testplans" / "ad8385"
        shutil.copytree(PLAN, folder, ignore=shutil.ignore_patterns("test_*", "__pycache__"))
        (folder / "test_it.py").write_text(test)
        (tmp_path / "fixtures").mkdir()
        (tmp_path / "fixtures" / "ad8385.toml").write_text(fixture((ROOT / "fixtures" / "ad8385.toml").read_text()))
        done = hil("run", folder, "--sim", "--out", "out", *options)
        done.text, done.found = " ".join((done.stdout + done.stderr).split()), {}
        if done.returncode == 0:
            hil("export", "out", "--to", "out.csv")
            with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
                done.found = {row["id"]: float(row["value"]) for row in csv.DictReader(file)}
        return done

    return run


DATASHEET = """
def test_it(bench, dut, check):
    def note(name, pin):
        bench.wait("5 ms")
        check(name, bench.voltage(pin), min="-1 V")

    dut.serial.write(0b011000000000)
    for invert in (0, 1):
        for code in (0, 450, 800, 1023):
            dut.show(code, invert)
            note(f"video {code} {invert}", "VID3")
    for right in (0, 1):
        dut.show([1023] + [0] * 11, right=right)
        note(f"VID0 {right}", "VID0")
        note(f"VID11 {right}", "VID11")
    dut.show(1023)
    words = ["100010000000", "001111111111", "110000000001", "000100000000", "010000000001", "111100000001"]
    for word in words:
        dut.serial.write(int(word, 2))
        for pin in ("VID0", "VAO1", "VAO2"):
            note(f"{word} {pin}", pin)
    for level in (1, 0):
        bench.drive("TSTM", level)
        note(f"TSTM {level}", "VID0")
    dut.start()
    for pin, volts in (("V1", "6.5 V"), ("V2", "8 V")):
        bench.switch(f"{pin.lower()}_apart")
        bench.force(pin, volts)
        dut.show(1023, pin == "V2")
        note(pin, "VID0")
        bench.release(pin)
        bench.switch(f"{pin.lower()}_apart", False)
    for level in (0, 1):
        bench.pattern([{"DXIN": level, "CLXIN": level, "MONITI": level}])
        for pin in ("DX", "CLX", "CLXN", "MONITO"):
            note(f"{pin} {level}", pin)
"""


def test_model_follows_the_datasheets_formulas_and_tables(run):
    typical = ["video_grounded=0.25V", "sdac_grounded=0.1V", "shifter_vol=0.25V", "monitor_vol=0.25V"]
    done = run(DATASHEET, *EXACT, *(f"--set={one}" for one in typical))
    # 7 V -/+ 5 V x (1 - n/1023), worked by hand.
    expected = {"video 0 0": 2.0, "video 450 0": 4.1994, "video 800 0": 5.9101, "video 1023 0": 7.0}
    expected |= {"video 0 1": 12.0, "video 450 1": 9.8006, "video 800 1": 8.0899, "video 1023 1": 7.0}
    expected |= {"VID0 0": 7.0, "VID11 0": 2.0, "VID0 1": 2.0, "VID11 1": 7.0, "V1": 6.5, "V2": 8.0}
    table_14 = {  # VID0, VAO1 and VAO2 after each word; the DACs give 4 V + n x 5 V/256
        "100010000000": (7.0, 6.5, None),
        "001111111111": (7.0, 6.5, 8.9805),
        "110000000001": (0.25, 0.1, 8.9805),
        "000100000000": (0.25, 0.1, 4.0),
        "010000000001": (7.0, 6.5, 4.0),
        "111100000001": (0.25, 0.1, 4.0),
    }
    for word, levels in table_14.items():
        expected |= {f"{word} {pin}": v for pin, v in zip(("VID0", "VAO1", "VAO2"), levels, strict=True) if v}
    expected |= {"TSTM 1": 7.0, "TSTM 0": 0.25}
    expected |= {"DX 0": 15.25, "CLX 0": 15.25, "CLXN 0": 0.25, "MONITO 0": 3.05}  # Table 8
    expected |= {"DX 1": 0.25, "CLX 1": 0.25, "CLXN 1": 15.25, "MONITO 1": 0.25}
    assert done.returncode == 0, done.text
    # The supplies' own errors are in these: up to 2 mV each, and five times that at full scale.
    assert {name: done.found[name] for name in expected} == pytest.approx(expected, abs=0.009)


ERRORS = """
from .driver import VIDEO

def test_it(bench, dut, check):
    dut.start()
    white, top = bench.voltage("VRL"), bench.voltage("VRH")
    for invert, sign in ((0, -1), (1, 1)):
        dut.show(800, invert)
        ideal = white + sign * 2 * (top - white) * 223 / 1023
        check(f"INV {invert}", max((volts - ideal for volts in bench.voltages(VIDEO)), key=abs), min="-1 V")
"""


@pytest.mark.parametrize(("setting", "below", "above"), [("vde=6mV", -0.006, 0.006), ("vcme=3mV", 0.006, 0.006)])
def test_vde_widens_the_outputs_and_vcme_is_half_their_shift(run, setting, below, above):
    done = run(ERRORS, *EXACT, "--set", setting)
    assert done.found == pytest.approx({"INV 0": below, "INV 1": above}, abs=0.0005), done.text


def test_there_is_no_power_on_reset(run):
    test = """
def test_it(bench, check):
    for cycle in range(12):
        bench.power_cycle()
        bench.wait("5 ms")
        for pin in ("VID0", "VAO2"):
            check(f"{pin} {cycle}", bench.voltage(pin), min="-1 V")
"""
    found = run(test).found
    assert {found[f"VID0 {cycle}"] < 1 for cycle in range(12)} == {True, False}
    assert len({round(found[f"VAO2 {cycle}"], 1) for cycle in range(12)}) > 5


WORDS = """
def test_it(bench, dut, check):
    dut.start()
    dut.set("VAO1", 0xA5)
    dut.set("VAO2", 0x3C)
    dut.send(0b1110)
    check("VAO2", bench.voltage("VAO2"), min="5.1 V", max="5.25 V")
"""


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="sigrok-cli is not installed")
@pytest.mark.parametrize("seed", [0, 1], ids=["50ns", "650ns"])
def test_sigrok_decodes_the_12_bit_words(run, tmp_path, seed):
    done = run(WORDS, "--seed", seed, "--vcd", "pins.vcd")
    assert done.returncode == 0, done.text

    def decode(*decoder):
        command = ["sigrok-cli", "-I", "vcd:compress=20000", "-i", tmp_path / "pins.vcd", "-P", *decoder]
        return re.findall(r": (\w+)$", subprocess.run(command, capture_output=True, text=True).stdout, re.M)

    assert decode("spi:clk=SCL:mosi=SDI:cs=SEN:wordsize=12", "-A", "spi=mosi-data") == ["600", "8A5", "3C", "E00"]
    # The SPI decoder would overlook extra clocks.
    assert decode("counter:data=SCL:data_edge=rising", "-A", "counter=edge_count")[-1] == "48"


BAD_STIMULUS = """
def test_it(bench, dut, check):
    bench.pattern([{"SEN": 0, "SCL": 1}, {"SCL": 0}, {"SDI": 1, "SCL": 1}, {"SEN": 1, "SCL": 0}])
    bench.pattern([{"DB9": 1, "CLK": 1}])
    dut.show(0)
    dut.parallel.write([0] * 20, {0: {"INV": 1}, 14: {"XFR": 1}})
    bench.supply("VRH", "10 V")
    dut.transfer()
"""


def test_model_refuses_bad_stimulus(run):
    done = run(BAD_STIMULUS)
    assert done.returncode == 3
    for complaint in ("(t20)", "(t24)", "(t23)", "(t2, t4, t6)", "(t27)", "VRH outside its range"):
        assert complaint in done.text


def test_interlock_refuses_a_reference_before_its_supply(run):
    def vrl_first(text):
        steps = re.findall(r"\[\[power\]\]\n.*?\n\n", text, re.S)
        return text.replace(steps[1] + steps[2], steps[2] + steps[1])

    done = run("def test_it(bench): pass", fixture=vrl_first)
    assert done.returncode in (2, 3)
    assert re.search("refused: 7 V on (VRL|V1|V2) is outside its rating of -500 mV to 500 mV", done.text)  # one net


def test_interlock_refuses_to_drop_a_supply_before_the_references(run):
    done = run('def test_it(bench): bench.release("AVCC")')
    assert done.returncode in (2, 3)
    assert re.search(r"refused: [\d.]+ V on S?V\w+ is outside its rating", done.text) and "stressed" not in done.text


@pytest.mark.parametrize(
    ("tests", "relay", "complaint"),
    [("test_shifters.py", 307, "but its load reads"), ("test_supply.py", 304, "passes the ammeter")],
    ids=["NRG load", "SVRH ammeter"],
)
def test_a_relay_that_would_flatter_the_part_is_an_error(run, tests, relay, complaint):
    done = run((PLAN / tests).read_text(), "--select", "production", "--defect", f"relay_stuck_open:mux.{relay}")
    assert done.returncode == 3
    assert complaint in done.text


@pytest.mark.parametrize(
    ("defect", "row"), [("full_scale_clips", "parallel_errors"), ("dac_headroom", "serial_errors")]
)
def test_the_ends_of_the_ranges_find_a_part_that_works_only_at_nominal(run, defect, row):
    done = run((PLAN / "test_ranges.py").read_text(), "--defect", defect)
    assert done.returncode == 1
    assert row in done.text


@pytest.mark.parametrize(("nanoseconds", "status"), [(330, 0), (700, 1)])
def test_invert_settling_is_resolved_within_half_an_adc_step(run, nanoseconds, status):
    tests = (PLAN / "test_video_timing.py").read_text()
    done = run(tests, "--select", "production", f"--set=invert_settling_fine={nanoseconds}ns")
    assert done.returncode == status, done.text
    if status:
        assert "invert_settling_fine" in done.text
    else:
        assert done.found["invert_settling_fine"] == pytest.approx(nanoseconds * 1e-9, abs=50e-9)


def test_accuracy_codes_straddle_a_carry_into_every_bit(run):
    test = (PLAN / "test_video.py").read_text().partition("def accuracy")[0]
    test += """
def test_it(check):
    assert {(code & -code).bit_length() - 1 for code in CODES if code - 1 in CODES} == set(range(10))
    check("codes", len(CODES), min=0)
"""
    done = run(test)
    assert done.found == {"codes": 20}, done.text


def test_85_percent_of_the_guaranteed_rows_are_asserted(hil):
    assert "NOT TESTED" not in hil("limits", "ad8385").stdout
    with (PLAN / "limits.csv").open() as file:
        kinds = Counter(row["kind"] for row in csv.DictReader(file) if row["min"] or row["max"])
    assert kinds["guaranteed"] / (kinds["guaranteed"] + kinds["untestable"]) >= 0.85
