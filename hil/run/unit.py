"""One part on its way through a plan: its checks, its tests and its verdict."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from math import nan
from typing import TYPE_CHECKING

from hil.errors import BenchError, HilError, InputError, StoreError, users_line
from hil.results.records import CheckRecord, ConditionValues, TestRecord, TraceRecord, UnitRecord
from hil.results.report.unit import check_line
from hil.spec.plan import Plan
from hil.spec.reading import InvalidReading, Reading, Value
from hil.spec.verdict import decide, limit_from_table, limit_in_place

if TYPE_CHECKING:
    from hil.analysis.waveform import Waveform
    from hil.bench.bench import Bench
    from hil.run.run import Run

_BINS = {"pass": 1, "fail": 2, "error": 90, "aborted": 91, "incomplete": 92}


def _condition(value: Value) -> float | str:
    """A text with a unit, such as "5 mA", is a number. Any other text is a label."""
    if not isinstance(value, str):
        return float(value)
    with suppress(InputError):
        if (reading := Reading.of(value)).unit:
            return reading.value
    return value


class Unit:
    def __init__(self, run: "Run", plan: Plan, record: UnitRecord, planned: int, left_out: str) -> None:
        """`planned` tests must run. `left_out` says why even they are not the whole plan."""
        self.run, self.plan, self.record, self.planned = run, plan, record, planned
        self.bench: Bench | None = None
        self.rejects = {"fail"} if record.point or record.about["acceptance"] == "simple" else {"fail", "marginal"}
        self.done = self.count = 0
        self.stopped = ""  # why no further test may run
        self.bad_input = False
        self.test = ""
        self.checks: list[CheckRecord] = []  # of the present test
        self.traces: list[TraceRecord] = []
        # The first reason for each kind of trouble. A fault of the bench outweighs a failure, which it may have
        # caused; a failure outweighs a check with no valid reading, which the broken part may have caused.
        self._reasons = {"aborted": "", "fault": "", "fail": "", "error": "", "incomplete": left_out}
        self._outcome, self._message = "pass", ""
        self._plots, self._lock = 0, threading.Lock()
        self._now: Callable[[], float] = time.perf_counter
        self._began = self._test_began = self._now()
        self._spent: dict[str, float] = {}

    def attach(self, bench: "Bench") -> None:
        self.bench, self._now = bench, bench._clock.now
        self._began, self._spent = self._now(), dict(getattr(bench._clock, "spent", {}))
        bench._keep_waveforms, bench._keep_curve, bench._ask = self._keep_waveforms, self._keep_curve, self.run.ask

    def check(
        self,
        id: str,
        value: Value,
        min: Value | None = None,
        max: Value | None = None,
        *,
        at: Mapping[str, Value] | None = None,
    ) -> bool:
        """Record a value against its limit, and go on. `at` adds conditions that the bench cannot know."""
        conditions: ConditionValues = self.bench.conditions if self.bench else {}
        if at:
            conditions |= {str(name): _condition(one) for name, one in at.items()}
        if min is None and max is None:
            limit, remark = limit_from_table(self.plan.limits, id, conditions, bool(self.record.point))
        else:
            limit, remark = limit_in_place(min, max), ""
        outcome, reading, note = decide(value, limit)
        check = CheckRecord(
            self.test,
            str(id),
            reading.value if outcome != "error" or reading.valid else None,
            reading.unit,
            limit.min,
            limit.typ,
            limit.max,
            reading.uncertainty or None,
            outcome,
            time.time(),
            conditions,
            note or remark,
            limit.source,
            reading.confirmed,
        )
        with self._lock:  # a plan may check from its own threads
            self.count += 1
            self._store(self.run.store.add_check, self.count, check)
            self.checks.append(check)
        if outcome in self.rejects:
            self.record.failed = self.record.failed or check.id
            self.note("fail", check_line(check))
        elif outcome == "error":
            self.note("error", check_line(check))
        else:
            return True
        return False

    def _store(self, add: Callable[..., None], *what: object) -> None:
        try:
            add(self.record.key, *what)
        except StoreError as error:  # remembered here, in case the plan swallows it
            self.run.lost = error
            self.note("aborted", str(error))
            raise

    def _keep(self, traces: list[TraceRecord]) -> None:
        self._plots += 1
        for trace in traces:
            trace.about["plot"] = self._plots
            self._store(self.run.store.add_trace, trace)
        self.traces += traces

    def _keep_waveforms(self, waveforms: "list[Waveform]") -> None:
        names = ("start", "interval", "unit", "step", "gain_error", "offset_error", "time_error", "bandwidth")
        traces = []
        for one in waveforms:
            about = {name: getattr(one, name) for name in (*names, "problem", "confirmed")} | {"x_unit": "s"}
            traces.append(TraceRecord(self.test, one.name, about, b"", one.samples.astype("<f4").tobytes()))
        self._keep(traces)

    def _keep_curve(self, name: str, x_name: str, x: Sequence[float], y: Sequence[Reading]) -> None:
        import numpy as np

        xs, ys = (np.array(one, "<f8").tobytes() for one in (x, [r.value if r.valid else nan for r in y]))
        self._keep([TraceRecord(self.test, name, {"x_name": x_name, "x_unit": "", "unit": y[0].unit}, xs, ys)])

    def note(self, kind: str, reason: str) -> None:
        """`kind` is aborted, fault, fail, error or incomplete."""
        self._reasons[kind] = self._reasons[kind] or reason
        if kind in ("aborted", "fault"):
            self.stopped = self.stopped or reason
        outcome = {"fail": "fail", "incomplete": "skipped"}.get(kind, "error")
        if self._outcome in ("pass", "skipped") or kind == "fault" or (kind == "fail" and not self.stopped):
            self._outcome = outcome
        if reason not in self._message and len(self._message) < 4000:
            self._message = f"{self._message}\n{reason}".lstrip()

    def note_exception(self, error: BaseException) -> None:
        if isinstance(error, KeyboardInterrupt | SystemExit | StoreError):
            self.note("aborted", self.run.interrupts.reason or str(error) or type(error).__name__)
        elif isinstance(error, HilError):
            self.bad_input |= isinstance(error, InputError)
            place = users_line(error) if isinstance(error, InputError) and ", line " not in str(error) else ""
            self.note("fault", f"{place}{error}")
        elif type(error).__name__ in ("Skipped", "SkipTest"):
            self.note("incomplete", f"{self.test} was skipped")
        elif isinstance(error, AssertionError) or type(error).__name__ == "Failed":
            self.note("fail", f"{self.test}: {error}")
        else:
            cause = str(error) if isinstance(error, InvalidReading) else f"{type(error).__name__}: {error}"
            self.note("error", users_line(error) + cause)

    @property
    def complaint(self) -> str:
        """What is wrong with the present test, if anything."""
        return self._message if self._outcome in ("fail", "error") else ""

    def start_test(self, name: str) -> None:
        self.test, self.checks, self.traces = name, [], []
        self._outcome, self._message, self._test_began = "pass", "", self._now()
        self.run.interrupts.poll()
        self.run.interrupts.deadline(self.run.settings.deadline, name)
        for observer in self.run.observers:
            observer.test_started(self, name)

    def _guarded(self, action: Callable[[], None]) -> None:
        try:
            action()
        except HilError as error:
            self.note_exception(error)
        if self.bench and (world := self.bench._rig.wires.world):
            for stress in world.stresses():
                self.note("fault", f"the model was stressed: {stress}")

    def review(self) -> None:
        """At the end of a test's body, while the bench is still as the test left it."""
        if (bench := self.bench) and not self.stopped:
            self._guarded(lambda: bench._review(bool(self.complaint)))

    def tidy(self) -> None:
        if bench := self.bench:
            self._guarded(lambda: bench._end_test(clean=not self.complaint))

    def end_test(self, gate: bool) -> None:
        """Nothing runs after a `gate` test that did not pass."""
        self.run.interrupts.deadline(None)
        if self._outcome != "pass" and (gate or (self.complaint and self.run.settings.stop_on_fail)):
            self.stopped = self.stopped or f"{self.test} did not pass"
        self.done += 1
        test = TestRecord(self.test, self._outcome, self._message, self._now() - self._test_began)
        if not self.run.lost:
            self._store(self.run.store.add_test, test)
        for observer in self.run.observers:
            observer.test_ended(self, test, self.checks)

    def finish(self) -> None:
        """Power off first, then decide: a part that could not be switched off is no pass."""
        record = self.record
        self.run.interrupts.deadline(None)
        if bench := self.bench:
            self._guarded(lambda: bench._make_safe(thorough=bool(self._reasons["aborted"] or self._reasons["fault"])))
            if spent := getattr(bench._clock, "spent", None):
                record.about["spent"] = {why: spent[why] - self._spent.get(why, 0.0) for why in spent}
            record.bench_seconds = self._now() - self._began
        if self.run.interrupts.reason:
            self.note("aborted", self.run.interrupts.reason)
        if self.done < self.planned:
            self.note("incomplete", f"only {self.done} of {self.planned} tests ran")
        if not self.count:
            self.note("incomplete", "no check was made")
        kind, record.reason = next(((kind, why) for kind, why in self._reasons.items() if why), ("pass", ""))
        record.verdict, record.finished = "error" if kind == "fault" else kind, time.time()
        record.failed = record.failed if kind == "fail" else ""
        record.hard_bin = record.soft_bin = _BINS[record.verdict]
        record.bin_name = record.verdict
        for entry in self.plan.chip.bins if record.failed and self.plan.has_chip else ():
            if any(fnmatchcase(record.failed, pattern) for pattern in entry.rows):
                record.hard_bin, record.soft_bin, record.bin_name = entry.hard, entry.soft, entry.name
                break
        try:
            self.run.store.finish(record)
        except StoreError as error:
            self.run.lost, record.verdict, record.reason = error, "aborted", str(error)

    def need_bench(self) -> "Bench":
        if not self.bench:
            raise BenchError(f"the bench fixture needs a chip.toml in {self.plan.folder}")
        return self.bench
