"""What is recorded about a unit. One record feeds every export and report."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

ConditionValues = dict[str, float | str]  # numbers are in base units


class CheckRecord(NamedTuple):
    test: str
    id: str
    value: float | None  # None when there was no valid reading
    unit: str
    min: float | None
    typ: float | None
    max: float | None
    uncertainty: float | None  # None when the value did not come from an instrument
    outcome: str  # pass, fail, marginal, info or error
    time: float  # seconds since 1970, UTC
    conditions: ConditionValues
    note: str = ""
    source: str = ""
    confirmed: bool = True  # False when the uncertainty rests on an unconfirmed accuracy

    @property
    def margin(self) -> float | None:
        """The distance to the nearer limit; negative outside."""
        if self.value is None:
            return None
        if self.min is None:
            return None if self.max is None else self.max - self.value
        return self.value - self.min if self.max is None else min(self.value - self.min, self.max - self.value)


class TestRecord(NamedTuple):
    name: str
    outcome: str  # pass, fail, error or skipped
    message: str
    seconds: float  # by the bench's clock, so modelled on the in-process simulator


class TraceRecord(NamedTuple):
    """A captured waveform (`x` is empty; see `about["start"]` and `about["interval"]`) or a plotted curve."""

    test: str
    name: str
    about: dict[str, Any]  # always has x_unit and unit; traces with the same `plot` are drawn together
    x: bytes  # little-endian float64
    y: bytes  # little-endian float32 for a waveform, float64 for a curve


@dataclass
class UnitRecord:
    """One attempt at one part, or one point of a sweep."""

    uid: str  # unique across stations
    run: str  # shared by the units of one command
    plan: str
    serial: str
    lot: str
    station: str
    simulated: bool
    started: float
    site: int = 1
    finished: float | None = None  # None while it runs, and for ever if the process was killed
    verdict: str = "aborted"  # pass, fail, error, aborted or incomplete; stays aborted unless the unit ends
    reason: str = ""
    failed: str = ""  # id of the first check that rejected the part
    hard_bin: int | None = None
    soft_bin: int | None = None
    bin_name: str = ""
    bench_seconds: float | None = None
    point: ConditionValues = field(default_factory=dict)  # the swept conditions
    about: dict[str, Any] = field(default_factory=dict)  # hashes, instruments, selection, options, seed, time spent
    key: int = 0  # its number in the store that it was read from
