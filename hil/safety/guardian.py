"""A small process that switches the sources off if the run dies without doing so.

It waits on a pipe from the run. The operating system closes that pipe however the run ends, on Windows too.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from hil.errors import BenchError
from hil.safety.signals import detached

# Seconds for each reply, round by round. The first is short, so that dead instruments do not hold up the rest.
_ROUNDS = (0.3, 0.5, 1.5)


class Step(NamedTuple):
    address: str
    commands: list[str]  # the last is a query
    is_on: list[str]  # the replies to it that mean the output is still on
    settle: float


class Guardian:
    def __init__(
        self, visa: str, steps: list[Step], locks: list[str], shared: Sequence[str] = (), holder: str = ""
    ) -> None:
        """The `shared` addresses are left to other sites, unless the file `holder` names our first lock."""
        self.lock = locks[0] if locks else ""
        # -P keeps the current folder off the import path, where a user's `hil` or `pyvisa` folder might be.
        command = [sys.executable, "-P", "-m", __name__]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        try:
            self._process = subprocess.Popen(command, text=True, **pipes, **detached())
        except OSError as error:
            raise BenchError(f"the guardian process did not start: {error}") from None
        self._tell(json.dumps({"visa": visa, "steps": steps, "locks": locks, "shared": shared, "holder": holder}))

    def _tell(self, line: str) -> None:
        with suppress(OSError):
            print(line, file=self._process.stdin, flush=True)

    def wait_until_ready(self) -> None:
        assert self._process.stdout
        if self._process.stdout.readline().strip() != "ready":
            raise BenchError("the guardian process did not start, so no output will be switched on")

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def dismiss(self, safe: bool) -> None:
        """If the run could not make the bench safe, the guardian has one more try."""
        if safe:
            self._tell("safe")
        with suppress(OSError, subprocess.TimeoutExpired):
            self._process.communicate(timeout=10)


def switch_off(manager: Any, steps: list[Step], seconds: float) -> list[Step]:
    """One round, in order. Returns the steps that were not confirmed."""

    def connect(address: str) -> Any:
        with suppress(Exception):
            resource = manager.open_resource(address, open_timeout=int(seconds * 1000), timeout=seconds * 1000)
            resource.read_termination = resource.write_termination = "\n"
            return resource

    addresses = list(dict.fromkeys(step.address for step in steps))
    with ThreadPoolExecutor(len(addresses)) as pool:  # together, so that dead ones cost one timeout in all
        resources = dict(zip(addresses, pool.map(connect, addresses), strict=True))
    silent, left = set(), []
    for step in steps:
        reply = ""
        with suppress(Exception):
            for command in step.commands:
                resources[step.address].write(command)
            if step.address not in silent:  # the reply keeps the order; a silent instrument still gets its commands
                reply = resources[step.address].read().strip().upper().lstrip("+")
                time.sleep(min(step.settle, 0.1))
        if not reply:
            silent.add(step.address)
        if not reply or reply in step.is_on:
            left.append(step)
    for resource in resources.values():
        with suppress(Exception):
            resource.close()
    return left


def _last_word(parent: int) -> str:
    """A child that the run forked holds the pipe open too, so a change of parent also counts as the end."""
    line = ThreadPoolExecutor(1).submit(sys.stdin.readline)
    while not wait([line], 0.1).done:
        if os.getppid() != parent:
            return ""
    return "" if line.exception() else line.result().strip()


def main() -> None:
    parent = os.getppid()
    import pyvisa
    from filelock import FileLock

    orders = json.loads(sys.stdin.readline())
    manager, steps = pyvisa.ResourceManager(orders["visa"]), [Step(*step) for step in orders["steps"]]
    with ExitStack() as locks:
        for path in orders["locks"]:  # waits for the guardian of an earlier run, which must not switch this one off
            locks.enter_context(FileLock(path, timeout=15, mode=0o666))
        # If the run is gone already this raises, and rightly: it switched nothing on, and another may have begun.
        print("ready", flush=True)
        if _last_word(parent) != "safe":
            holder, our_turn = Path(orders["holder"]), False
            with suppress(OSError):
                our_turn = holder.read_text() in orders["locks"]
            if our_turn:
                locks.callback(holder.unlink, missing_ok=True)
            steps = [step for step in steps if our_turn or step.address not in orders["shared"]]
            for seconds in _ROUNDS:
                if not (steps := switch_off(manager, steps, seconds)):
                    break
                time.sleep(0.1)  # an instrument that takes one connection may not yet have seen the run's end
    os._exit(0)  # without waiting for the thread that reads the pipe


if __name__ == "__main__":
    main()
