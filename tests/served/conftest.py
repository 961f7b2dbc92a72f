import runpy
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from hil.sim.server.bench import ServedBench
from hil.spec.plan import Plan

collect_ignore = ["project"]


@pytest.fixture(scope="session")
def faults():
    """The campaign's tools."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "faults.py")))


@pytest.fixture
def served(faults):
    with ServedBench(Plan(faults.TINY)) as bench:
        yield bench
    assert not bench.crash


class Runs:
    """`hil run` of the tiny plan on the served bench."""

    def __init__(self, faults, served, folder, stack):
        self.faults, self.served, self.stack = faults, served, stack
        self.station, self.out = served.write_station(folder / "station.toml"), folder / "out"

    def start(self, *options, **more):
        arguments = ["run", self.faults.TINY, "--station", self.station, "--out", self.out, *options]
        self.process, self.printed = self.stack.enter_context(self.faults.start(*arguments, **more)), ""
        self.stack.callback(self.process.kill)
        return self.process

    def hang(self, *options, does="hang"):
        """Returns with both supplies and the SMU on, and three checks made."""
        self.start(*options, does=does)
        while "hanging" not in self.printed:
            self.printed += (line := self.process.stdout.readline())
            assert line, self.printed
        assert sorted(self.served.outputs_on()) == ["smu.1", "supply.1", "supply.2"]
        return self.process

    def finish(self):
        self.printed += self.faults.finish(self.process)
        assert "Traceback" not in self.printed, self.printed
        self.unit, self.checks = self.faults.stored(self.out)
        self.ids = [check.id for check in self.checks]
        return self.process.returncode

    def __call__(self, *options, **more):
        self.start(*options, **more)
        return self.finish()


@pytest.fixture
def run(faults, served, tmp_path):
    with ExitStack() as stack:
        yield Runs(faults, served, tmp_path, stack)
    served.mend()
    faults.wait_for_guardian(served)
