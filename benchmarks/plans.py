"""The bundled plans on the simulator: running them, grading them, and fifty seeds of each."""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

from hil.run.launch import launch
from hil.run.run import Run
from hil.run.settings import Settings
from hil.spec.content import find_plans

SEEDS = 50


def timed(arguments, most):
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        status = subprocess.run(
            [sys.executable, "-m", "hil", *arguments.split()], cwd=folder, capture_output=True
        ).returncode
        seconds = time.perf_counter() - began
    return (
        f"hil {arguments}",
        f"{seconds:.1f} s, exit {status}",
        f"exit 0 within {most} s",
        not status and seconds <= most,
    )


def failures(seed, plan="all"):
    """A stress on a model ends its unit in error, so a pass also means that there was none."""
    run = Run(Settings(sim=True, seed=seed))
    launch(run, find_plans([plan]), lambda loop: [loop.unit(one) for one in loop.plans] and None)
    return [f"{unit.plan}, seed {seed}: {unit.reason}" for unit in run.store.units() if unit.verdict != "pass"]


def measure():
    rows = [timed("run all --sim", 20), timed("grade all", 300), timed("grade all --select production", 300)]
    with ProcessPoolExecutor() as pool:
        failed = [reason for reasons in pool.map(failures, range(SEEDS)) for reason in reasons]
    return [*rows, (f"{SEEDS} seeds of each plan", "; ".join(failed) or "all pass", "all pass", not failed)]
