"""A made-up chip with both buses, on a simulated bench. A test gives it its targets and says how it is wired."""

import shutil
import subprocess
from contextlib import ExitStack

import pytest

from hil.run.run import Run
from hil.run.settings import Settings

CHIP = """
name = "Made-up"
datasheet = "None"
[pins]
VDD = { min = "-0.3 V", max = "6 V" }
"SCL SDA SCK MOSI MISO CS IO" = { min = "-0.3 V", max = "6 V" }
HIGH = { min = "-0.3 V", max = "6 V", vih = "4 V" }
"""
FIXTURE = """
[[power]]
pin = "VDD"
source = "supply.1"
voltage = "3.3 V"
limit = "200 mA"
[logic]
"""
MODEL = """
from hil import ChipModel

class Model(ChipModel):
    inputs = ("SCL", "SDA", "SCK", "MOSI", "CS", "IO")

    def start(self):
        self.targets = []

    def thresholds(self, pin):
        return 1.7, 1.9

    def edge(self, pin, high):
        return any([target.edge(pin, high) for target in self.targets])

    def observe(self):
        return any([target.observe() for target in self.targets])

    def update(self):
        self.draw("VDD", 1e-3)
        for target in self.targets:
            target.update()
"""


class Board:
    def __init__(self, folder, logic, seed, stack, model):
        self.plan, self.vcd = folder / "testplans" / "made_up", folder / "pins.vcd"
        self.plan.mkdir(parents=True)
        (folder / "fixtures").mkdir()
        (folder / "fixtures" / "made_up.toml").write_text(FIXTURE + logic)
        (self.plan / "chip.toml").write_text(CHIP)
        (self.plan / "model.py").write_text(model)
        (self.plan / "limits.csv").write_text("id,min,max,unit\nerrors,0,0,-\n")
        run = Run(Settings(sim=True, seed=seed, vcd=self.vcd))
        stack.callback(run.close)
        plan = run.plan(self.plan)
        run.prepare([plan])
        self.life = run.begin(plan, 0).life
        stack.callback(run.end)
        self.bench, self.world = self.life.bench, self.life.backend.world
        self.chip, self.usb = self.world.circuit.model, self.world.adapters["ftdi"]
        self.bench.power_on()
        self.ready = self.world.clock.now()

    def fit(self, target):
        self.chip.targets.append(target)
        self.changed()
        return target

    def changed(self):
        self.world.circuit.seat.outdate()
        self.world.circuit.settle()

    def short(self, pin, shorted=True):
        self.world.circuit.link("short", pin, "GND", 1.0 if shorted else None)
        self.changed()

    def decode(self, decoder, rows, *more):
        """What sigrok-cli makes of the pins so far."""
        if not shutil.which("sigrok-cli"):
            pytest.skip("sigrok-cli is not installed")
        self.world.close()
        command = ["sigrok-cli", "-I", "vcd:compress=20000", "-i", self.vcd, "-P", decoder, "-A", rows, *more]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
        return [line.partition(": ")[2] for line in lines]

    def edges(self, pin):
        """The time and new level of each change since power-up."""
        return [(time, high) for time, name, high in self.world._dump._changes if name == pin and time > self.ready]


@pytest.fixture
def wire(tmp_path):
    with ExitStack() as stack:
        yield lambda logic, seed=0, model=MODEL: Board(tmp_path, logic, seed, stack, model)
