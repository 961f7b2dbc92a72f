"""Signals and deadlines become one exception, raised once, and never while the power is being removed.

This is the only module with calls that differ between POSIX and Windows.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

GRACE = 10.0  # for a test to end after it was told to; then the process ends and the guardian takes over
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def detached() -> dict[str, Any]:
    """Popen arguments for a child that outlives its parent's console and does not hear its Ctrl-C."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.DETACHED_PROCESS}
    return {"start_new_session": True}


class Interrupts:
    def __init__(self) -> None:
        self.reason = ""  # why the run is being aborted
        self.signalled = False  # whether it came from outside the process, so that the whole run must end
        self._own = self._raised = False
        self._shields = 0
        self._previous: dict[int, Any] = {}
        self._deadline: tuple[float, str] | None = None
        self._watching: threading.Event | None = None

    def install(self) -> None:
        if not self._previous and threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._handle) for number in _SIGNALS}
            self._watching = threading.Event()
            threading.Thread(target=self._watch, args=(self._watching,), daemon=True).start()

    def remove(self) -> None:
        if self._watching:
            self._watching.set()
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        self._previous = {}

    def _handle(self, number: int, _frame: object) -> None:
        self.signalled |= not self._own
        self._own = False
        self.reason = self.reason or ("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        if not self._shields and not self._raised:
            self._deadline = self._deadline and (time.monotonic() + GRACE, "")
            self.poll()

    def poll(self) -> None:
        """Raise an abort that was held back, or that a plan swallowed."""
        if self.reason:
            self._raised = True
            raise KeyboardInterrupt(self.reason)

    def abort(self, reason: str) -> None:
        """Abort the present unit, from any thread."""
        self.reason, self._own = self.reason or reason, True
        if sys.platform == "win32":
            signal.raise_signal(signal.SIGINT)
        else:  # aimed at the main thread, so that it also ends a blocking call there
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    def resume(self) -> None:
        """Go on to another unit after `abort`."""
        if not self.signalled:
            self.reason, self._raised = "", False

    @contextmanager
    def shield(self) -> Iterator[None]:
        self._shields += 1
        try:
            yield
        finally:
            self._shields -= 1

    def deadline(self, seconds: float | None, what: str = "") -> None:
        self._deadline = (
            (time.monotonic() + seconds, f"{what} ran past its {seconds:g} s deadline") if seconds else None
        )

    def _watch(self, stop: threading.Event) -> None:
        while not stop.wait(0.1):
            deadline = self._deadline
            if deadline and time.monotonic() > deadline[0] and not self._shields:
                if self._raised or not deadline[1]:
                    print(f"hil: aborted: {self.reason}; the test would not stop", file=sys.__stderr__, flush=True)
                    os._exit(3)
                self._deadline = (time.monotonic() + GRACE, "")
                self.abort(deadline[1])
