import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

from hil.sim.server.bench import ServedBench
from hil.spec.plan import Plan

collect_ignore = ["project"]


@pytest.fixture
def demo(tmp_path):
    """The folder of a small plan, in a project that the test may change."""
    shutil.copytree(Path(__file__).with_name("project"), tmp_path, dirs_exist_ok=True)
    return tmp_path / "testplans" / "demo"


@pytest.fixture
def serve(demo, tmp_path):
    """Serve the plan's bench on loopback, and write station.toml for it."""
    with ExitStack() as stack:

        def start(**details):
            bench = stack.enter_context(ServedBench(Plan(demo), **details))
            bench.write_station(tmp_path / "station.toml")
            return bench

        yield start


@pytest.fixture
def edit():
    def replace(path, old, new):
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new), encoding="utf-8")

    return replace
