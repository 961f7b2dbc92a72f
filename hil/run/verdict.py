"""What went wrong with a unit, and the verdict and bin that follow."""

from collections.abc import Callable, Collection, Sequence
from enum import Enum, StrEnum
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, NamedTuple

from hil.errors import HilError

if TYPE_CHECKING:
    from hil.spec import chip

LONGEST_MESSAGE = 4000  # characters about one test; the store has every check


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    ERROR = "error"
    ABORTED = "aborted"
    INCOMPLETE = "incomplete"


class Trouble(Enum):
    """The weightiest comes first.

    A fault of the bench outweighs a failure, which it may have caused. A failure outweighs a check with no valid
    reading, which the broken part may have caused. An abort gives way once a part has failed: see `Troubles.verdict`.
    """

    ABORT = 1
    FAULT = 2
    FAILURE = 3
    ERROR = 4
    GAP = 5  # something was not tested


_VERDICTS = {
    Trouble.ABORT: Verdict.ABORTED,
    Trouble.FAULT: Verdict.ERROR,
    Trouble.FAILURE: Verdict.FAIL,
    Trouble.ERROR: Verdict.ERROR,
    Trouble.GAP: Verdict.INCOMPLETE,
}
_BINS = {Verdict.PASS: 1, Verdict.FAIL: 2, Verdict.ERROR: 90, Verdict.ABORTED: 91, Verdict.INCOMPLETE: 92}


class Bin(NamedTuple):
    hard: int
    soft: int
    name: str


def bin_of(verdict: Verdict, failed: str = "", own: "Sequence[chip.Bin]" = ()) -> Bin:
    """`failed` is the id of the first check that rejected the part, and `own` the chip's bins."""
    if failed:
        for entry in own:
            if any(fnmatchcase(failed, pattern) for pattern in entry.rows):
                return Bin(entry.hard, entry.soft, entry.name)
    return Bin(_BINS[verdict], _BINS[verdict], verdict.value)


def status_of(verdicts: Collection[str]) -> int:
    """The exit status of a command that tested these units."""
    if not verdicts or set(verdicts) - {Verdict.PASS, Verdict.FAIL}:
        return HilError.status
    return 1 if Verdict.FAIL in verdicts else 0


class Troubles:
    """Those of one unit, and of its present test."""

    def __init__(self) -> None:
        self.first: dict[Trouble, str] = {}  # the first reason for each kind
        self.stopped = ""  # why no further test may run
        self.outcome, self.message = "pass", ""  # of the present test
        self.listeners: list[Callable[[Trouble, str], None]] = []  # they hear of each, once it is noted

    def start_test(self) -> None:
        self.outcome, self.message = "pass", ""

    def note(self, kind: Trouble, reason: str) -> None:
        self.first.setdefault(kind, reason)
        if kind in (Trouble.ABORT, Trouble.FAULT):
            self.stopped = self.stopped or reason
        untroubled = self.outcome in ("pass", "skipped")
        if kind is Trouble.FAULT:
            self.outcome = "error"
        elif kind is Trouble.FAILURE:
            if untroubled or not self.stopped:
                self.outcome = "fail"
        elif untroubled:
            self.outcome = "skipped" if kind is Trouble.GAP else "error"
        if reason not in self.message and len(self.message) < LONGEST_MESSAGE:
            self.message = f"{self.message}\n{reason}".lstrip()
        for listener in self.listeners:
            listener(kind, reason)

    @property
    def complaint(self) -> str:
        """What is wrong with the present test, if anything."""
        return self.message if self.outcome in ("fail", "error") else ""

    @property
    def spoiled(self) -> str:
        """Why nothing that is remembered about the bench can be trusted, if so."""
        return self.first.get(Trouble.FAULT) or self.first.get(Trouble.ABORT, "")

    def verdict(self, sweeping: bool = False) -> tuple[Verdict, str]:
        """With its reason. No abort saves a part that has failed, but a sweep measures an aborted point again."""
        first = dict(self.first)
        if Trouble.FAILURE in first and not sweeping:
            first.pop(Trouble.ABORT, None)
        for kind in Trouble:
            if kind in first:
                return _VERDICTS[kind], first[kind]
        return Verdict.PASS, ""
