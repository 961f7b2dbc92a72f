"""A small process that switches the sources off if the run dies without doing so.

It waits on a pipe from the run. The operating system closes that pipe however the run ends, on Windows too.
"""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from hil.bench.interrupts import detached
from hil.errors import BenchError

_TIMEOUT_MS = 400


class Guardian:
    def __init__(self, visa: str, steps: list[tuple[str, list[str]]], lock: str) -> None:
        """Each step is an address and its commands; the last command of a step is a query."""
        # -P keeps the current folder off the import path, where a user's `hil` or `pyvisa` folder might be.
        command = [sys.executable, "-P", "-m", __name__]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen(command, text=True, **pipes, **detached())
        self._tell(json.dumps({"visa": visa, "steps": steps, "lock": lock}))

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
            self._process.communicate(timeout=5)


def switch_off(manager: Any, steps: list[tuple[str, list[str]]]) -> None:
    def connect(address: str) -> Any:
        with suppress(Exception):
            resource = manager.open_resource(address, open_timeout=_TIMEOUT_MS, timeout=_TIMEOUT_MS)
            resource.read_termination = resource.write_termination = "\n"
            return resource

    addresses = list(dict.fromkeys(address for address, _ in steps))
    with ThreadPoolExecutor(len(addresses) or 1) as pool:  # together, so that dead ones cost one timeout in all
        resources = dict(zip(addresses, pool.map(connect, addresses), strict=True))
    silent: set[str] = set()
    for address, commands in steps:
        try:
            for command in commands:
                resources[address].write(command)
            if address not in silent:  # the reply keeps the order; a silent instrument still gets its commands
                resources[address].read()
        except Exception:
            silent.add(address)


def main() -> None:
    import pyvisa
    from filelock import FileLock

    orders = json.loads(sys.stdin.readline())
    manager = pyvisa.ResourceManager(orders["visa"])
    # Waits for the guardian of an earlier run, which must not switch this one off.
    with FileLock(orders["lock"], timeout=15, mode=0o666):
        with suppress(OSError):
            print("ready", flush=True)
        if sys.stdin.readline().strip() != "safe":
            switch_off(manager, orders["steps"])


if __name__ == "__main__":
    main()
