"""Faults and signals at random moments of real `hil run` processes, judged from the served bench's side. POSIX only.

python benchmarks/faults.py [--trials N] [--seed N]     the campaign
python benchmarks/faults.py --plans [NAME...]           whole plans over sockets, with no faults
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from filelock import FileLock

from hil.results.records import CheckRecord, UnitRecord
from hil.results.store import FILE_NAME, Store
from hil.safety.locks import canonical, lock_path
from hil.sim.server.bench import ServedBench
from hil.sim.server.faults import LASTING, USB
from hil.spec.content import find_plans
from hil.spec.plan import Plan

Rows = list[tuple[str, str, str, bool]]
TINY = Path(__file__).resolve().parents[1] / "tests/served/project/testplans/tiny"
GOOD = {"out": 2.5, "ref": 2.45}
PARTS = [GOOD, GOOD, GOOD | {"ref": 2.0}, GOOD | {"out": 2.7}]
SIGNALS = ["SIGINT", "SIGINT twice", "SIGTERM", "SIGHUP", "SIGKILL", "SIGKILL, SMU dead"]
LINK_FAULTS = ["slow", "late", "partial", "lost", "closed", "silent", "mute", "refused"]
KINDS = [*SIGNALS, *LINK_FAULTS, "unplugged", "ignored"]


def start(*arguments: object, does: str = "", **more: Any) -> "subprocess.Popen[str]":
    """The `hil` command, with all that it prints on one pipe."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    command = [sys.executable, "-m", "hil", *map(str, arguments)]
    return subprocess.Popen(command, encoding="utf-8", env=environment | {"TINY_DOES": does}, **pipes, **more)


def finish(process: "subprocess.Popen[str]", seconds: float = 120) -> str:
    try:
        return process.communicate(timeout=seconds)[0]
    finally:
        process.kill()


def wait_for_guardian(bench: ServedBench) -> None:
    """It holds this lock for as long as it lives."""
    with FileLock(lock_path(f"guardian {canonical(bench.ports['supply'].address)}"), timeout=60):
        pass


def stored(out: Path) -> tuple[UnitRecord | None, list[CheckRecord]]:
    """The latest unit, and its checks."""
    if not (out / FILE_NAME).exists():
        return None, []
    with Store(out) as store:
        units = list(store.units())
        return (units[-1], list(store.checks(units[-1].key))) if units else (None, [])


class Trial(NamedTuple):
    kind: str
    role: str
    after: int  # messages to that role that go by first
    delay: float  # for a signal, from that message; or how slow a reply is
    part: dict[str, float]
    on: str = ""


@dataclass
class Result:
    trial: Trial
    struck: bool = False
    problems: dict[str, str] = field(default_factory=dict)
    guardian: float | None = None  # seconds from the kill until the last output was off
    beyond_reach: bool = False  # the dead instrument was itself a source that was on
    messages: dict[str, int] = field(default_factory=dict)
    printed: str = ""


def attempt(trial: Trial) -> Result:
    result, killed = Result(trial), list[float]()
    with tempfile.TemporaryDirectory() as folder, ServedBench(Plan(TINY), changes=trial.part) as bench:
        station, out = bench.write_station(Path(folder, "station.toml"), slack=0.5), Path(folder, "out")

        def send() -> None:
            if trial.kind.endswith("dead"):
                bench.inject("smu", "mute")
            time.sleep(trial.delay)
            result.struck = run.poll() is None
            killed.append(time.perf_counter())
            run.send_signal(getattr(signal, trial.kind.split()[0].strip(",")))
            if trial.kind.endswith("twice"):
                time.sleep(trial.delay * 3)
                run.send_signal(signal.SIGINT)

        sender = threading.Thread(target=send)
        if trial.kind in SIGNALS:
            fault = bench.inject(trial.role, "none", after=trial.after, then=sender.start)
        else:
            fault = bench.inject(trial.role, trial.kind, trial.on, after=trial.after, seconds=trial.delay * 100)
        run = start("run", TINY, "--station", station, "--out", out)
        result.printed = finish(run)
        if sender.ident:
            sender.join()
        else:
            result.struck = fault.struck
        wait_for_guardian(bench)
        if "KILL" in trial.kind and killed and bench.switched and bench.switched[-1].time > killed[0]:
            result.guardian = bench.switched[-1].time - killed[0]
        result.messages = {role: len(port.heard) for role, port in bench.ports.items()}
        _judge(result, bench, run.returncode, *stored(out))
    return result


def _judge(result: Result, bench: ServedBench, status: int, unit: UnitRecord | None, checks: list[CheckRecord]) -> None:
    trial, problems, verdict = result.trial, result.problems, unit.verdict if unit else "none"
    on = bench.outputs_on()
    if trial.kind in ("silent", "refused") and status == 3 and "may still be on" in result.printed:
        result.beyond_reach = any(terminal.startswith(trial.role) for terminal in on)
        on = [terminal for terminal in on if not terminal.startswith(trial.role)]
    if on:
        problems["on"] = f"{on} left on"
    told = [line.split()[1] for line in result.printed.splitlines() if line.startswith("checked ")]
    if [check.id for check in checks][: len(told)] != told:
        problems["lost"] = f"made {told}, stored {[check.id for check in checks]}"
    # 10 mA through the model's 10 ohm takes 0.1 V. The scope is coarser than the DMM.
    truth = trial.part | {"loaded": trial.part["out"] - 0.1, "step": trial.part["out"]}
    for check in checks:
        if check.value is not None and abs(check.value - truth[check.id]) > (0.15 if check.id == "step" else 0.01):
            problems["value"] = f"{check.id} is {truth[check.id]} V but was stored as {check.value} V"
    if (verdict == "pass" or status == 0) and (trial.part != GOOD or [c.outcome for c in checks] != ["pass"] * 4):
        problems["pass"] = f"{verdict}, exit status {status}, on {trial.part}"
    if (verdict == "fail" or status == 1) and trial.part == GOOD:
        problems["blamed"] = f"a good part ended as {verdict}, exit status {status}"
    cut_short = not unit or verdict == "aborted" or unit.finished is None or "aborted" in unit.about
    if trial.kind in SIGNALS and len(checks) < 4 and not cut_short:  # a part that had failed by then stays failed
        problems["untidy"] = f"an interrupted unit reads {verdict}"
    if "Traceback" in result.printed or bench.crash:
        problems["untidy"] = f"a traceback: {bench.crash or result.printed[-600:]}"
    # With the process or a link gone for good, the pins cannot be lowered in their turn.
    if bench.stresses and "KILL" not in trial.kind and trial.kind not in (*LASTING, *USB):
        problems["untidy"] = f"the part was stressed: {bench.stresses[0]}"


def campaign(count: int, seed: int = 0, workers: int = 5) -> list[Result]:
    """Each kind in turn, at a message drawn from all those of an undisturbed run."""
    calm = attempt(Trial("none", "supply", 0, 0.0, GOOD))
    if calm.problems or "PASS   tiny" not in calm.printed:
        raise RuntimeError(f"the plan does not pass undisturbed: {calm.problems}\n{calm.printed}")
    random, trials = Random(seed), []
    for index in range(count):
        kind = KINDS[index % len(KINDS)]
        roles = [role for role in calm.messages if kind in SIGNALS or (role == "ftdi") == (kind == "unplugged")]
        role = random.choice(roles)
        trial = Trial(kind, role, random.randrange(calm.messages[role]), random.uniform(0, 0.02), random.choice(PARTS))
        if "KILL" in kind:  # the first half is mostly set-up, which gives the guardian nothing to do
            trial = trial._replace(after=(trial.after + calm.messages[role]) // 2)
        if kind == "ignored":
            trial = trial._replace(role="supply", after=0, on=random.choice(["CURR ", "VOLT:PROT ", "OUTP 1"]))
        trials.append(trial)
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(attempt, trials))


def summary(results: list[Result]) -> Rows:
    def none(what: str, key: str) -> tuple[str, str, str, bool]:
        count = sum(key in result.problems for result in results)
        return f"Fault campaign, {what}", str(count), "0", not count

    struck = sum(result.struck for result in results)
    dead = sum(result.beyond_reach for result in results)
    times = [result.guardian for result in results if result.guardian is not None]
    worst = f"{max(times):.2f} s in {len(times)} kills" if times else "no kill found an output on"
    return [
        ("Fault campaign, faults and signals that struck", str(struck), "at least 200", struck >= 200),
        none(f"runs that left an output on (beside {dead} that warned of a source which had itself gone dead)", "on"),
        none("runs that lost a check", "lost"),
        none("false passes", "pass"),
        none("runs that stored a wrong value", "value"),
        none("good parts failed", "blamed"),
        none("runs with a traceback, a stressed part or an abort not recorded", "untidy"),
        ("Guardian, longest from kill -9 to every output off", worst, "at most 2 s", bool(times) and max(times) <= 2),
    ]


def over_sockets(name: str, *options: str) -> tuple[str, str, str, bool]:
    """`hil sim` in one process and `hil run` in another."""
    with tempfile.TemporaryDirectory() as folder:
        station, out = Path(folder, "station.toml"), Path(folder, "out")
        server = start("sim", name, "--station-out", station)
        try:
            while not station.exists() and server.poll() is None:
                time.sleep(0.05)
            began = time.perf_counter()
            run = start("run", name, "--station", station, "--out", out, *options)
            printed, seconds = finish(run, 1800), time.perf_counter() - began
        finally:
            server.terminate()
            stresses = [line for line in finish(server).splitlines() if line.startswith(("stress:", "hil:"))]
        unit, checks = stored(out)
    found = f"{unit.verdict}, {len(checks)} checks in {seconds:.0f} s" if unit else printed.strip()
    met = bool(unit and unit.simulated) and not (run.returncode or server.returncode or stresses)
    why = [unit.reason] if unit and unit.reason else []
    return f"{Path(name).name} over sockets", "; ".join([found, *why, *stresses[:1]]), "pass, with no stress", met


def measure_plans(names: list[str] | None = None) -> Rows:
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(over_sockets, map(str, find_plans(names or ["all"]))))


def measure() -> Rows:
    return summary(campaign(208))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=208)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plans", nargs="*", metavar="NAME")
    asked = parser.parse_args()
    results = campaign(asked.trials, asked.seed) if asked.plans is None else []
    for result in results:
        if result.problems:
            print(result.trial, result.problems, result.printed, sep="\n", file=sys.stderr)
    rows = summary(results) if results else measure_plans(asked.plans)
    for row in rows:
        print(*row, sep=" | ")
    sys.exit(not all(row[-1] for row in rows))
