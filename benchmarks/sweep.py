"""How a sweep's time and peak memory grow with its points, and what the report of 10,000 points costs."""

import subprocess
import sys
import tempfile
from pathlib import Path

from hil.results.store import Store

# The child reports its own figures. A simulated sweep never waits, so processor time is time on an idle machine.
CHILD = """
import atexit, re, sys, time
from hil.cli import main
def figures():
    peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1] if sys.platform == "linux" else 0
    print(time.process_time(), peak, file=sys.stderr)
atexit.register(figures)
main()
"""
GRID = ["TEMP=-40,0,25,85", "I_5VOUT=0.2mA:5mA:0.2mA"]  # 100 points for each supply
SUPPLIES = {1_000: "VCC=2.7V:3.6V:0.1V", 10_000: "VCC=2.7V:3.591V:0.009V"}


def sweep(folder: Path, points: int, option: str) -> tuple[float, float]:
    """Seconds, and peak megabytes or 0 where the system does not tell."""
    axes = [f"--over={axis}" for axis in (*GRID, SUPPLIES[points])]
    command = [sys.executable, "-c", CHILD, "sweep", "adm8840", "--sim", "-k", "test_5v_rail", f"--out={folder}"]
    done = subprocess.run([*command, *axes, option], capture_output=True, text=True, check=True)
    seconds, kilobytes = map(float, done.stderr.split()[-2:])
    with Store(folder) as store:
        if (held := store.count(verdict="pass")) != points:
            raise RuntimeError(f"the sweep holds {held} good points of {points}")
    return seconds, kilobytes / 1024


def measure() -> list[tuple[str, str, str, bool]]:
    with tempfile.TemporaryDirectory() as folder:
        (short, small), (long, large) = (sweep(Path(folder, str(n)), n, "--no-report") for n in SUPPLIES)
        report, _ = sweep(Path(folder, "10000"), 10_000, "--resume")  # nothing is missing, so it only reports
        size = Path(folder, "10000", "report.html").stat().st_size / 1e6
    what = "Sweep, 10,000 points against 1,000"
    memory = f"{large / small:.2f} times ({large:.0f} MB, {small:.0f} MB)" if small and large else "needs Linux"
    return [
        (
            f"{what}: processor time",
            f"{long / short:.1f} times ({long:.1f} s, {short:.1f} s)",
            "at most 12",
            long <= 12 * short,
        ),
        (f"{what}: peak memory", memory, "at most 1.5", bool(small and large and large <= 1.5 * small)),
        ("Report of 10,000 points", f"{report:.1f} s, {size:.2f} MB", "at most 10 s, 2 MB", report <= 10 and size <= 2),
    ]


if __name__ == "__main__":
    for figure in measure():
        print(*figure, sep="\t")
