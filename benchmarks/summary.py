"""How long `hil summary` takes over a million checks, from starting the command to its last line."""

import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from hil.results.records import CheckRecord, UnitRecord
from hil.results.store import Store

TARGET = 3.0
SHAPES = [(10_000, 100), (1_000, 1_000)]  # units, and checks of each


def fill(folder: Path, units: int, checks: int) -> None:
    """Values are normal with the limits at four sigma, so a few parts fail."""
    noise = random.Random(1)
    instruments = {f"role{n}": {"model": "m" * 20, "identity": "i" * 50, "resource": "r" * 30} for n in range(5)}
    about = {"hashes": dict.fromkeys(["plan", "limits", "fixture"], "0" * 64), "instruments": instruments}
    rows = [(f"test_plan.py::test_block_{n // 10}", f"parameter_{n // 2}", n % 2) for n in range(checks)]
    with Store(folder, create=True) as store:
        for n in range(units):
            unit = UnitRecord(f"u{n}", "run", "chip", f"SN{n:06}", "L1", "station", True, 1.7e9 + n, about=about)
            store.begin(unit)
            store.db.execute("BEGIN")
            for number, (test, name, loaded) in enumerate(rows):
                value = noise.gauss(5, 0.025)
                outcome = "pass" if 4.9 <= value <= 5.1 else "fail"
                unit.failed = unit.failed or name * (outcome == "fail")
                result = (test, name, value, "V", 4.9, 5.0, 5.1, 1e-4, outcome, unit.started)
                conditions: dict[str, float | str] = {"VCC": 3.3, "I_OUT": 0.005 * loaded, "TEMP": 25.0}
                store.add_check(unit.key, number, CheckRecord(*result, conditions, source="Datasheet, table 1"))
            store.db.execute("COMMIT")
            unit.verdict, unit.hard_bin, unit.soft_bin = ("fail", 2, 2) if unit.failed else ("pass", 1, 1)
            unit.finished = unit.started + 1
            store.finish(unit)


def measure() -> list[tuple[str, str, str, bool]]:
    figures = []
    for units, checks in SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            fill(Path(folder), units, checks)
            times = []
            for _ in range(3):
                start = time.perf_counter()
                command = [sys.executable, "-m", "hil", "summary", folder, "--json"]
                done = subprocess.run(command, capture_output=True, check=True)
                times.append(time.perf_counter() - start)
        if (counted := sum(check["n"] for check in json.loads(done.stdout)["checks"])) != units * checks:
            raise RuntimeError(f"the summary counted {counted} checks of {units * checks}")
        what, median = f"Lot summary, {units:,} units of {checks:,} checks (median of 3)", sorted(times)[1]
        figures.append((what, f"{median:.2f} s", f"at most {TARGET:g} s", median <= TARGET))
    return figures


if __name__ == "__main__":
    for figure in measure():
        print(*figure, sep="\t")
