"""A site as the command sees it: a process of its own, so that its crash or its bench error reaches no other."""

import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hil.errors import HilError
from hil.production.messages import Event, Gone, Job, Order, receive, send
from hil.results.records import UnitRecord
from hil.results.store import Store
from hil.safety.signals import detached


def as_stored(out: Path | None, unit: UnitRecord) -> UnitRecord:
    """A site that has died never said how far its unit came. The part may have failed by then."""
    with suppress(HilError), Store(out) as store:
        return next(store.units(key=unit.key), unit)
    return unit


class Site:
    def __init__(self, job: Job, listen: Callable[[Event], None]) -> None:
        """`listen` is called on a thread of this site's own, so a site never waits for the command to read."""
        # Detached, it hears of Ctrl-C once, from us, and of our death by its closed input.
        command = [sys.executable, "-P", "-m", "hil.production.worker"]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **detached())
        self.send(job)
        self._reader = threading.Thread(target=self._read, args=(listen,), daemon=True)
        self._reader.start()

    def send(self, message: Job | Order) -> None:
        assert self._process.stdin
        send(self._process.stdin, message)

    def _read(self, listen: Callable[[Event], None]) -> None:
        assert self._process.stdin and self._process.stdout
        gone = None
        for event in receive(self._process.stdout):
            if isinstance(event, Gone):
                gone = event
                break
            listen(event)
        status = self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()
        listen(gone or Gone(f"its process ended unexpectedly, with status {status}"))

    def wait(self) -> None:
        """Until the process has ended and its last event has been heard."""
        self._reader.join()
