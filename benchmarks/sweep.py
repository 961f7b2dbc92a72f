"""How a sweep's time and peak memory grow with its points, and what the report of 10,000 points costs."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from hil.results.store import Store

# The child reports its own peak, since the kernel's figure for a child starts from its parent's.
CHILD = """
import atexit, re, sys
from hil.cli import main
def peak():
    if sys.platform == "linux":
        print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr)
atexit.register(peak)
main()
"""
GRID = ["TEMP=-40,0,25,85", "I_5VOUT=0.2mA:5mA:0.2mA"]  # 100 points for each supply
SUPPLIES = {1_000: "VCC=2.7V:3.6V:0.1V", 10_000: "VCC=2.7V:3.591V:0.009V"}


def sweep(folder: Path, points: int, option: str) -> tuple[float, float | None]:
    """Seconds, and peak megabytes where the system tells."""
    axes = [f"--over={axis}" for axis in (*GRID, SUPPLIES[points])]
    command = [sys.executable, "-c", CHILD, "sweep", "adm8840", "--sim", "-k", "test_5v_rail", f"--out={folder}"]
    start = time.perf_counter()
    done = subprocess.run([*command, *axes, option], capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - start
    with Store(folder) as store:
        if (held := store.count(verdict="pass")) != points:
            raise RuntimeError(f"the sweep holds {held} good points of {points}")
    return seconds, int(done.stderr.split()[-1]) / 1024 if sys.platform == "linux" else None


def measure() -> list[tuple[str, str, str, bool]]:
    with tempfile.TemporaryDirectory() as folder:
        (short, small), (long, large) = (sweep(Path(folder, str(n)), n, "--no-report") for n in SUPPLIES)
        report, _ = sweep(Path(folder, "10000"), 10_000, "--resume")  # nothing is missing, so it only reports
        size = Path(folder, "10000", "report.html").stat().st_size / 1e6
    what = "Sweep, 10,000 points against 1,000"
    memory = f"{large / small:.2f} times ({large:.0f} MB, {small:.0f} MB)" if small and large else "needs Linux"
    return [
        (f"{what}: time", f"{long / short:.1f} times ({long:.1f} s, {short:.1f} s)", "at most 12", long <= 12 * short),
        (f"{what}: peak memory", memory, "at most 1.5", bool(small and large and large <= 1.5 * small)),
        ("Report of 10,000 points", f"{report:.1f} s, {size:.2f} MB", "at most 10 s, 2 MB", report <= 10 and size <= 2),
    ]


if __name__ == "__main__":
    for figure in measure():
        print(*figure, sep="\t")
