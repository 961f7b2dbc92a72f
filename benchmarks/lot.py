"""A simulated lot of 1,000 ADM8840: its time, its memory, and whether every output counts the same units."""

import csv
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from pystdf import V4
from pystdf.IO import Parser

UNITS, EARLY = 1000, 100
SECONDS, GROWTH = 60.0, 0.10
HIL = [sys.executable, "-m", "hil"]


def _memory(pid: int) -> tuple[int, int]:
    """How many processes the command has, and the bytes resident in them all."""
    with suppress(psutil.Error):
        family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
        sizes = [size for process in family if (size := process.memory_info().rss)]
        return len(sizes), sum(sizes)
    return 0, 0


def _run(folder: Path) -> tuple[float, float, int, int]:
    """Seconds on the wall and of processor time, and the memory early and at the end."""
    command = [*HIL, "run", "adm8840", "--sim", "--units", str(UNITS), "--lot", "L1", "--defect-rate", "0.05"]
    done, samples = 0, []
    start, used = time.perf_counter(), sum(psutil.Process().cpu_times()[2:4])
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        for line in process.stdout:
            if ": bin " in line and ((done := done + 1) == EARLY or done > UNITS - 10):
                samples.append(_memory(process.pid))
    seconds, used = time.perf_counter() - start, sum(psutil.Process().cpu_times()[2:4]) - used
    # The processes end straight after the last unit, so a sample counts only if it caught them all.
    late = [size for processes, size in samples[1:] if processes == samples[0][0]]
    if done != UNITS or not late:
        raise RuntimeError(f"the lot ended with status {process.returncode} after {done} units")
    return seconds, used, samples[0][1], max(late)


def _soft_bins(folder: Path) -> list[Counter[int]]:
    """In the summary, the CSV and the STDF."""
    summary = json.loads(subprocess.check_output([*HIL, "summary", "results", "--json"], cwd=folder))
    for name in ("lot.csv", "lot.stdf"):
        subprocess.run([*HIL, "export", "results", "--to", name], cwd=folder, check=True, capture_output=True)
    with open(folder / "lot.csv", newline="", encoding="utf-8") as table:
        in_csv = Counter({row["uid"]: int(row["soft_bin"]) for row in csv.DictReader(table)}.values())
    in_stdf: Counter[int] = Counter()

    class Sink:
        def after_send(self, _: object, record: Any) -> None:
            if record[0] is V4.prr:
                in_stdf[record[1][V4.prr.fieldNames.index("SOFT_BIN")]] += 1

    with open(folder / "lot.stdf", "rb") as file:
        parser = Parser(inp=file)
        parser.addSink(Sink())
        parser.parse()
    return [Counter({bin["soft"]: bin["units"] for bin in summary["bins"]}), in_csv, in_stdf]


def measure() -> list[tuple[str, str, str, bool]]:
    with tempfile.TemporaryDirectory() as folder:
        seconds, used, early, late = _run(Path(folder))
        bins = _soft_bins(Path(folder))
    return [
        (
            f"Simulated ADM8840 lot of {UNITS:,}, 5 % defective",
            f"{seconds:.1f} s ({used:.0f} s of processor time)",
            f"at most {SECONDS:g} s on two cores",
            seconds <= SECONDS,
        ),
        (
            f"Memory after unit {UNITS:,} against unit {EARLY}, all processes",
            f"{late / early - 1:+.1%} ({early / 1e6:.0f} MB to {late / 1e6:.0f} MB)",
            f"within {GROWTH:.0%}",
            abs(late / early - 1) <= GROWTH,
        ),
        (
            "Passes and units in its summary, CSV and STDF",
            ", ".join(f"{counts[1]} of {counts.total()}" for counts in bins),
            "the same in every bin",
            bins[0] == bins[1] == bins[2] and bins[0].total() == UNITS,
        ),
    ]


if __name__ == "__main__":
    for figure in measure():
        print(*figure, sep="\t")
