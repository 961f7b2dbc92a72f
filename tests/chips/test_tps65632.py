"""The TPS65632 model against the lecture's tables, and the pulse trains that reach its CTRL pin."""

from itertools import pairwise
from pathlib import Path

import pytest

from hil.run.run import Run
from hil.run.settings import Settings

PLAN = Path(__file__).parents[2] / "testplans" / "tps65632"
# The programming table, from no pulse to 41.
TABLE = """-4.0 -5.4 -5.3 -5.2 -5.1 -5.0 -4.9 -4.8 -4.7 -4.6 -4.5 -4.4 -4.3 -4.2 -4.1 -4.0 -3.9 -3.8 -3.7 -3.6 -3.5
-3.4 -3.3 -3.2 -3.1 -3.0 -2.9 -2.8 -2.7 -2.6 -2.5 -2.4 -2.3 -2.2 -2.1 -2.0 -1.9 -1.8 -1.7 -1.6 -1.5 -1.4"""


class Socket:
    """A powered part. Rails are read from the circuit itself."""

    def __init__(self, run):
        plan = run.plan(PLAN)
        run.prepare([plan])
        self.bench = run.begin(plan, 0).life.bench
        self.world = self.bench._parts.rig.backend.world
        self.dut = plan.module("driver").Driver(self.bench)
        self.bench.power_on()
        self.bench.switch("panel")

    def rails(self, after="1 ms"):
        self.bench.wait(after)
        return [self.world.circuit.volts[pin] for pin in ("AVDD", "VPOS", "VNEG")]


@pytest.fixture(scope="module")
def run():
    run = Run(Settings(sim=True, serial="ONE"))
    yield run
    run.close()


@pytest.fixture
def part(run):
    yield Socket(run)
    run.end()


def near(volts):
    return pytest.approx(volts, abs=0.03)


def test_the_programming_table(part):
    part.dut.enable()
    found = [part.rails()[2]]
    for count in range(1, 42):
        part.bench.pulses("CTRL", count, "10 us", "10 us")
        found.append(part.rails()[2])
    assert found == near([float(volts) for volts in TABLE.split()])
    assert not part.world.stresses()


def test_the_rails_start_in_order_and_vneg_waits_10_ms(part):
    part.bench.drive("EN", 1)
    assert part.rails() == pytest.approx([7.7, 0, 0], abs=0.1)
    part.bench.drive("CTRL", 1)
    assert part.rails("8 ms")[1:] == near([4.6, 0])
    assert part.rails("4 ms")[1:] == near([4.6, -4.0])


def test_vneg_stays_off_while_vpos_is_shorted(part):
    part.bench.switch("short")
    part.dut.enable()
    assert part.rails("100 ms")[2] == near(0)


@pytest.mark.parametrize(("high", "volts"), [("25 us", -5.2), ("80 us", -5.4)])
def test_a_long_high_stores_the_count(part, high, volts):
    part.dut.enable()
    part.bench.pulses("CTRL", 3, "5 us", high)
    assert part.rails()[2] == near(volts)


def test_a_long_low_shuts_down_and_forgets_the_count(part):
    part.dut.enable()
    part.dut.program(5)
    part.bench.pulses("CTRL", 1, "200 us", "200 us")
    assert part.rails("2 ms")[2] == near(0)
    assert part.rails("12 ms")[2] == near(-4.0)
    assert not part.world.stresses()


@pytest.mark.parametrize(
    ("low", "high", "stress"),
    [
        ("1.8 us", "3.6 us", "low for less than 2 us"),
        ("3.6 us", "1.8 us", "high for less"),
        ("26 us", "13 us", "25 us"),
    ],
)
def test_illegal_pulses_are_a_stress(part, low, high, stress):
    part.dut.enable()
    part.bench.pulses("CTRL", 2, low, high)
    [found] = part.world.stresses()
    assert stress in found


def test_a_pulse_during_initialisation_is_a_stress(part):
    part.dut.enable_avdd()
    part.bench.pattern([{"CTRL": 1}, {"CTRL": 0}, {"CTRL": 1}], "2 us")
    assert part.world.stresses() == ["CTRL pulsed within 400 us of enabling"]


def test_vpos_before_avdd_is_a_stress(part):
    part.dut.start()
    assert part.world.stresses() == ["CTRL rose before EN: AVDD must come first"]


@pytest.mark.parametrize("width", ["2 us", "10 us", "24.8 us"])
def test_the_longest_train_is_one_usb_packet(part, monkeypatch, width):
    part.dut.enable()
    engine, writes = part.world.adapters["ftdi"].engine, []
    receive = engine.receive
    monkeypatch.setattr(engine, "receive", lambda data: (writes.append(data), receive(data)))
    part.dut.send(41, width, width)
    [write] = writes
    assert len(write) <= 512
    assert part.rails()[2] == near(-1.4)
    assert not part.world.stresses()


@pytest.mark.parametrize(("padding", "volts"), [(0, -4.3), (512, -5.1)])
def test_a_train_split_by_a_usb_gap_misprograms(part, padding, volts):
    """Eight pulses and then four, in one write. Whole, they count 12; with a packet's end between them, only 4."""
    part.dut.enable()
    rate, four = b"\x8a\x8d\x86\x2b\x01", b"\x11\x00\x00\x55"  # 100 kHz, and a byte of alternate bits
    first = (rate + four * 2).rjust(padding, b"\x85")  # 85 changes nothing
    part.bench._parts.rig.adapters["ftdi"].run(first + four)
    assert part.rails()[2] == near(volts)


def trains(vcd):
    """The low and high times of each run of pulses on CTRL, in microseconds."""
    lines = vcd.read_text().splitlines()
    [code] = [line.split()[3] for line in lines if line.startswith("$var") and line.split()[4] == "CTRL"]
    edges, time = [], 0.0
    for line in lines:
        if line.startswith("#"):
            time = int(line[1:]) / 1000
        elif line in (f"0{code}", f"1{code}"):
            edges.append((time, line[0]))
    found = [[]]
    for (begin, level), (end, _) in pairwise(edges):
        if end - begin > 100:
            found.append([])
        else:
            found[-1].append((level, end - begin))
    return [train for train in found if train]


@pytest.mark.parametrize("seed", [1, 2], ids=["set-pins 650 ns", "set-pins 50 ns"])
def test_the_plan_sends_every_count_with_legal_pulses(hil, tmp_path, seed):
    assert hil("run", PLAN, "--sim", "--seed", seed, "--vcd", "pins.vcd").returncode == 0
    found = trains(tmp_path / "pins.vcd")
    assert [sum(level == "0" for level, _ in train) for train in found[:41]] == list(range(1, 42))
    lows = [time for train in found for level, time in train if level == "0"]
    # The trains of two pulses include the search for the store time, whose highs are long on purpose.
    highs = [time for train in found if len(train) > 3 for level, time in train if level == "1"]
    for times in (lows, highs):
        assert 1.999 <= min(times) < 2.2
        assert 24.7 < max(times) <= 25


def test_no_row_is_left_out(hil):
    listed = hil("limits", PLAN)
    assert "t_store" in listed.stdout
    assert "NOT TESTED" not in listed.stdout
