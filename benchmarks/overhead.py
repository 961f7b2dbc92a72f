"""The framework's own cost, beside OpenHTF's and bare pytest's. Whole commands are timed; the best run is kept."""

import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

OURS = """import os, pytest
@pytest.mark.parametrize("test", range({tests}))
def test_it(check, test):
    if test == {killed}:
        os._exit(9)
    for number in range({checks}):
        check(f"m{{number}}", 3.3 + number * 1e-4, min=3.2, max=3.4)
"""
# No station server is started, so OpenHTF opens no socket.
OPENHTF = """import os, openhtf as htf
from openhtf.output.callbacks import json_factory
def make(index):
    @htf.PhaseOptions(name=f"phase{{index}}")
    @htf.measures(*[htf.Measurement(f"m{{number}}").in_range(3.2, 3.4) for number in range({checks})])
    def phase(test):
        if index == {killed}:
            os._exit(9)
        for number in range({checks}):
            test.measurements[f"m{{number}}"] = 3.3 + number * 1e-4
    return phase
test = htf.Test(*[make(index) for index in range({tests})])
test.add_output_callbacks(json_factory.OutputToJSON("{{dut_id}}.json"))
for unit in range({units}):
    assert test.execute(test_start=lambda: f"unit{{unit}}")
"""
BARE = "def test_it():\n    assert 3.2 <= 3.3 <= 3.4\n"
PYTEST = ["-m", "pytest", "-q", "--disable-plugin-autoload", "-p", "pytest_metadata.plugin", "-p", "pytest_html.plugin"]
HIL_RUN = ["-m", "hil", "run", ".", "--sim"]


def best(source, arguments, repeats=5, **shape):
    times = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "test_it.py").write_text(source.format(killed=-1, **shape))
            began = time.perf_counter()
            subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
            times.append(time.perf_counter() - began)
    return min(times)


def survivors():
    """How many of 5,000 measurements each still has after its process is ended without warning."""
    with tempfile.TemporaryDirectory() as folder:
        for source, arguments in ((OURS, HIL_RUN), (OPENHTF, ["test_it.py"])):
            Path(folder, "test_it.py").write_text(source.format(tests=100, checks=100, units=1, killed=50))
            subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True)
        with closing(sqlite3.connect(Path(folder, "results/results.sqlite"))) as store:
            ours = store.execute("SELECT count(*) FROM checks").fetchone()[0]
        return ours, sum(path.read_text().count('"measured_value"') for path in Path(folder).glob("*.json"))


def measure():
    one, many, small = {"tests": 1, "checks": 1}, {"tests": 100, "checks": 100}, {"tests": 10, "checks": 10}
    start = best(OURS, HIL_RUN, 9, **one)
    ours = (best(OURS, HIL_RUN, **many) - start) / 1e4
    theirs = (best(OPENHTF, ["test_it.py"], 3, units=1, **many) - best(OPENHTF, ["test_it.py"], units=1, **one)) / 1e4
    kept, their_kept = survivors()

    # Through pytest, a lot stays in one process.
    lot = [*PYTEST, "-p", "hil.plugin", "--hil-sim", "--hil-units"]
    unit = (best(OURS, [*lot, "102"], 3, **small) - best(OURS, [*lot, "2"], 3, **small)) / 100
    their_unit = (
        best(OPENHTF, ["test_it.py"], 3, units=102, **small) - best(OPENHTF, ["test_it.py"], 3, units=2, **small)
    ) / 100

    bare = best(BARE, [*PYTEST, "--html=report.html", "--self-contained-html"], 9)
    plugin = best(OURS, [*PYTEST, "-p", "hil.plugin", "--hil-out=results"], 9, **one)

    def beside(what, mine, other, name, scale, unit, most):
        figure = f"{mine * scale:.0f} {unit} against {other * scale:.0f} {unit} for {name}, {mine / other:.2f}x"
        return what, figure, f"at most {most}x", mine / other <= most

    return [
        beside("One stored, reported measurement", ours, theirs, "OpenHTF", 1e6, "us", 0.25),
        ("Measurements left after a kill", f"{kept} of 5000 against {their_kept} for OpenHTF", "all", kept == 5000),
        beside("One unit of 10 x 10 checks in a loop", unit, their_unit, "OpenHTF", 1e3, "ms", 0.5),
        beside("Start to verdict, pytest --hil-out", plugin, bare, "pytest with pytest-html", 1e3, "ms", 1.3),
    ]
