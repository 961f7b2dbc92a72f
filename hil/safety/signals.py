"""Signals and deadlines become one exception, raised once, and never while the power is being removed.

This is the only module with calls that differ between POSIX and Windows.
"""

import faulthandler
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf
from typing import Any

GRACE = 5.0  # for a test to end after it was told to; then the process ends and the guardian takes over
_LINGER = 3.0  # after an abort, further signals are ignored for this long, so that the report is written
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def detached() -> dict[str, Any]:
    """Popen arguments for a child that outlives its parent's console and does not hear its Ctrl-C."""
    if sys.platform == "win32":  # a hidden console: with none, a venv's launcher would open a window for Python
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return {"start_new_session": True}


def discard_typed_ahead() -> bool:
    """Drop what was typed at a terminal before anything was asked. Returns whether a whole line may have gone."""
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    if sys.platform == "win32":
        import msvcrt

        typed = msvcrt.kbhit()
        while msvcrt.kbhit():
            msvcrt.getwch()
        return bool(typed)
    import select
    import termios

    try:
        waiting = select.select([sys.stdin], [], [], 0)[0]
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
    except (OSError, termios.error):  # the terminal has gone, which the question will find
        return False
    return bool(waiting)


def shared_folder() -> str:
    """One that every user and every run on this machine agrees on, whatever their own temporary folder is."""
    folder = os.environ.get("PUBLIC", "") if sys.platform == "win32" else "/tmp"
    return folder if os.access(folder, os.W_OK) else tempfile.gettempdir()


class Interrupts:
    def __init__(self) -> None:
        self.reason = ""  # why the run is being aborted
        self.signalled = False  # whether it came from outside the process, so that the whole run must end
        self.powering = False  # whether a test that is stuck could leave real outputs on
        self._own = self._raised = False
        self._shields = 0
        self._previous: dict[int, Any] = {}
        self._deadline: tuple[float, str] | None = None
        self._paused: tuple[float, str] | None = None  # the seconds that were left, and the deadline's words
        self._watching: threading.Event | None = None
        self._deaf_until = 0.0

    def install(self) -> None:
        if not self._watching and threading.current_thread() is threading.main_thread():
            self._deaf_until = 0.0
            self._previous = self._previous or {number: signal.signal(number, self._handle) for number in _SIGNALS}
            self._watching = threading.Event()
            threading.Thread(target=self._watch, args=(self._watching,), daemon=True).start()

    def remove(self) -> None:
        if self._watching:
            self.deadline(None)
            self._deaf_until = time.monotonic() + _LINGER if self.signalled else 0.0
            self._watching.set()
            self._watching = None
            if not self.signalled:
                self._restore()

    def _restore(self) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        self._previous = {}

    def _handle(self, number: int, _frame: object) -> None:
        if self._deaf_until:
            if time.monotonic() > self._deaf_until:
                self._restore()
                signal.raise_signal(number)
            return
        self.signalled |= not self._own
        self._own = False
        self.reason = self.reason or ("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        if not self._shields and not self._raised:
            self.poll()

    def poll(self) -> None:
        """Raise an abort that was held back, or that a plan swallowed."""
        if self.reason:
            if self._deadline and not self._raised:
                self._deadline = (time.monotonic() + GRACE, "")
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
        """Hold an abort back. Inside a test it is raised as the block ends, before the test can power up again."""
        self._shields += 1
        try:
            yield
        finally:
            self._shields -= 1
        if self._deadline and not self._shields and not self._raised:
            self.poll()

    def deadline(self, seconds: float | None, what: str = "") -> None:
        """Zero for a test that may take any time; None between tests."""
        self._paused = None
        if seconds is None:
            self._deadline = None
            self._set_last_resort(inf)
        else:
            self._arm(seconds or inf, f"{what} ran past its {seconds:g} s deadline")

    def _arm(self, seconds: float, why: str) -> None:
        self._deadline = (time.monotonic() + seconds, why)
        self._set_last_resort(seconds)

    def _set_last_resort(self, seconds: float) -> None:
        """A call that never lets go of the interpreter stops `_watch` too. This timer needs no interpreter."""
        if self._watching and self.powering:
            faulthandler.cancel_dump_traceback_later()
            if seconds < inf:
                with suppress(OSError, ValueError, OverflowError, RuntimeError):
                    faulthandler.dump_traceback_later(seconds + 6 * GRACE, exit=True, file=2)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The deadline does not run while a person is at work. It goes on from where it stood."""
        outermost = not self._paused  # a question may be put from inside a debugger
        self.pause()
        try:
            yield
        finally:
            if outermost:
                self.go_on()

    def pause(self) -> None:
        if self._deadline and not (self._paused or self.reason):
            ends, why = self._deadline
            self._paused = (ends - time.monotonic(), why)
            self._arm(inf, why)

    def go_on(self) -> None:
        paused, self._paused = self._paused, None
        if paused and self._deadline and not self.reason:
            self._arm(*paused)

    def _watch(self, stop: threading.Event) -> None:
        while not stop.wait(0.1):
            deadline = self._deadline
            if deadline and time.monotonic() > deadline[0] and not self._shields:
                if self._raised or not deadline[1]:
                    with suppress(OSError):
                        os.write(2, f"hil: aborted: {self.reason}; the test would not stop\n".encode())
                    os._exit(3)
                self._deadline = (time.monotonic() + GRACE, "")
                self.abort(deadline[1])
