"""How far a sweep has come, and how long the rest will take."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from hil.results.records import CheckRecord, TestRecord
from hil.run.terminal import Terminal, printable
from hil.run.unit import Unit
from hil.sweep.grid import Point, point_text

LINE_EVERY = 10.0  # seconds between lines in a log
MOST_COMPLAINTS = 10


@dataclass
class Work:
    """Pieces of work that take about the same time each."""

    left: int = 0
    guess: float = 0.0  # seconds for one, until one has been timed
    done: int = 0
    spent: float = 0.0

    @contextmanager
    def timed(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self.left, self.done, self.spent = self.left - 1, self.done + 1, self.spent + time.monotonic() - began

    @property
    def seconds_left(self) -> float:
        return max(self.left, 0) * (self.spent / self.done if self.done else self.guess)


class Progress(Terminal):
    """A bar on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        super().__init__(brief=True)
        # Timed apart, because one change of temperature can outlast hundreds of points.
        self.points, self.soaks, self.total = Work(), Work(), 0
        self._bar: Any = None
        self._last_line, self._complaints = time.monotonic(), 0

    def begin(self, total: int, points: Work, soaks: Work) -> None:
        self.total, self.points, self.soaks = total, points, soaks
        if self._console:
            from rich import progress

            columns = (progress.BarColumn(20), progress.TextColumn("{task.description}", markup=False))
            self._progress = self._bar = progress.Progress(*columns, console=self._console, transient=True)
            self._bar.add_task("", total=total)
            self._bar.start()

    def end(self) -> None:
        bar, self._bar, self._progress = self._bar, None, None
        if bar:
            with suppress(OSError):
                bar.stop()

    def line(self, doing: str) -> str:
        left = timedelta(seconds=round(self.points.seconds_left + self.soaks.seconds_left))
        estimate = f", about {left} left" if self.points.done and self.points.left else ""
        return f"{self.total - self.points.left}/{self.total} points{estimate}; {doing}"

    def show(self, doing: str) -> None:
        if self._bar:
            self._bar.update(0, completed=self.total - self.points.left, description=printable(self.line(doing)))
        elif time.monotonic() - self._last_line > LINE_EVERY:
            self._last_line = time.monotonic()
            self.say(self.line(doing))

    def show_point(self, point: Point) -> None:
        if self.points.done == 1:  # the first estimate is worth a line of its own
            self._last_line = float("-inf")
        self.show(point_text(point))

    def unit_started(self, unit: Unit) -> None: ...

    def test_started(self, unit: Unit, name: str) -> None: ...

    def test_ended(self, unit: Unit, test: TestRecord, checks: list[CheckRecord]) -> None: ...

    def unit_ended(self, unit: Unit) -> None:
        record = unit.record
        if record.verdict != "pass":
            self._complaints += 1
            if self._complaints <= MOST_COMPLAINTS or unit.troubles.spoiled:
                where = point_text({name: float(value) for name, value in record.point.items()})
                self.say(f"{record.serial} at {where}: {record.reason.splitlines()[0]}", record.verdict)
            elif self._complaints == MOST_COMPLAINTS + 1:
                self.notice("more points do not pass; the report shows them all")
