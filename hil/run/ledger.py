"""Puts one unit's results into the store, as they come."""

import threading
from collections.abc import Callable

from hil.errors import StoreError
from hil.results.records import CheckRecord, TraceRecord, UnitRecord
from hil.results.store import Store
from hil.run.verdict import Trouble, Troubles


class Ledger:
    def __init__(self, store: Store, record: UnitRecord, troubles: Troubles) -> None:
        self.store, self.record, self._troubles = store, record, troubles
        self.lost: StoreError | None = None  # a result that could not be stored; the run must stop
        self.count = 0  # of the unit's checks
        self.lock = threading.RLock()  # a plan may check from its own threads
        self.start_test("")

    def start_test(self, name: str) -> None:
        self.test = name
        self.checks: list[CheckRecord] = []
        self.traces: list[TraceRecord] = []

    def write(self, add: Callable[..., None], *what: object) -> None:
        """`add` is one of the store's methods."""
        if self.record.finished:
            name = next((f" ({one.id})" for one in what if isinstance(one, CheckRecord)), "")
            advice = "join each thread, and keep no `check` from one part to the next"
            self._troubles.note(Trouble.FAULT, f"a result{name} came after the unit had ended; {advice}")
            if Trouble.ABORT in self._troubles.first:  # it was measured with the power off
                return
        try:
            add(self.record.key, *what)
        except StoreError as error:  # remembered here, in case the plan swallows it
            self.lost = error
            self._troubles.note(Trouble.ABORT, str(error))
            raise

    def add_check(self, check: CheckRecord) -> None:
        with self.lock:
            self.count += 1
            self.write(self.store.add_check, self.count, check)
            self.checks.append(check)

    def add_trace(self, trace: TraceRecord) -> None:
        self.write(self.store.add_trace, trace)
        self.traces.append(trace)
