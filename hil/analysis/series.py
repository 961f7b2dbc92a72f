"""Sorts measured values into the series that statistics run on."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hil.errors import InputError, suggest
from hil.spec.units import parse_unit, scaled, split_quantity, tidy


class Subject(NamedTuple):
    """What was measured. Values with different subjects are never pooled."""

    id: str = ""
    plan: str = ""
    test: str = ""
    conditions: tuple[tuple[str, float | str], ...] = ()
    simulated: bool = False
    reading: int = 1  # which one, where a test makes the same check several times


class Point(NamedTuple):
    subject: Subject
    value: float | None  # in base units; None when there was no valid reading
    unit: str
    min: float | None
    max: float | None
    part: str
    operator: str
    trial: str
    sample: str = ""
    retested: Hashable = None  # what all attempts at one part share; None outside hil's own results
    power: int = 0  # of ten, in the unit as the file wrote it
    place: str = ""


@dataclass
class Series:
    subject: Subject
    points: list[Point] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def unit(self) -> str:
        return self.points[0].unit if self.points else ""

    @property
    def values(self) -> list[float]:
        return [point.value for point in self.points if point.value is not None]

    def keep_last_attempts(self) -> None:
        """A retested part counts once."""
        last = {point.retested: point.trial for point in self.points}
        kept = [point for point in self.points if point.retested is None or point.trial == last[point.retested]]
        if dropped := len(self.points) - len(kept):
            self.notes.append(f"values from earlier attempts left out: {dropped} (--all-attempts keeps them)")
        self.points = kept

    def limits(self, low: str | None, high: str | None) -> tuple[float | None, float | None]:
        """Those given, or else the tightest that were recorded."""
        found = []
        for given, name, tightest in ((low, "min", max), (high, "max", min)):
            recorded = {getattr(point, name) for point in self.points} - {None}
            if given is None and len(recorded) > 1:
                self.notes.append(f"the recorded {name} varies, so the tightest is used")
            found.append(tightest(recorded, default=None) if given is None else self._limit(given, name))
        if found[0] is not None and found[1] is not None and found[0] > found[1]:
            raise InputError(f"the min {found[0]:g} is above the max {found[1]:g}")
        return found[0], found[1]

    def _limit(self, text: str, name: str) -> float:
        if not (parts := split_quantity(text)):
            raise InputError(f"--{name} {text!r} is not a number such as 3.3 or '3300 mV'")
        powers = {point.power for point in self.points}
        if not parts[1] and len(powers) > 1:
            raise InputError(f"the values come with different prefixes, so --{name} needs a unit")
        power, unit = unit_or_label(parts[1]) if parts[1] else (min(powers, default=0), self.unit)
        if self.unit and unit != self.unit:
            raise InputError(f"--{name} {text!r} is not in {self.unit}, as the values are")
        return scaled(parts[0], power)


def collect(points: Iterable[Point], id: str | None = None, by_reading: bool = False) -> list[Series]:
    """With `by_reading`, the first, second and later readings of a check in one attempt form separate series."""
    found: dict[Subject, Series] = {}
    ids: dict[str, None] = {}
    made: Counter[Hashable] = Counter()
    for point in points:
        ids[point.subject.id] = None
        if id is not None and point.subject.id != id:
            continue
        subject = point.subject
        if by_reading and point.retested is not None:
            made[attempt := (subject, point.retested, point.trial)] += 1
            subject = subject._replace(reading=made[attempt])
        series = found.setdefault(subject, Series(subject))
        series.points.append(point)
    if id is not None and not found:
        raise InputError(f"no check has the id {id!r}; {suggest(id, filter(None, ids))}")
    if not found:
        raise InputError("there are no values")
    return [_without_invalid(series) for series in found.values()]


def _without_invalid(series: Series) -> Series:
    valid = [point for point in series.points if point.value is not None]
    if invalid := [point.place for point in series.points if point.value is None]:
        series.notes.append(f"left out for want of a valid reading: {len(invalid)} (the first is {invalid[0]})")
    for point in valid:
        if point.unit != valid[0].unit:
            first, other = (
                f"{p.place} is in {p.unit}" if p.unit else f"{p.place} has no unit" for p in (valid[0], point)
            )
            raise InputError(f"{first} but {other}")
    return replace(series, points=valid)


def unit_or_label(text: str) -> tuple[int, str]:
    """A unit that hil does not know, such as mm, is only a label."""
    if re.fullmatch("M[VAS]", text.strip()):
        return 0, text.strip()  # more likely milli written in capitals than mega, so it converts to neither
    try:
        return parse_unit(text)
    except InputError:
        return 0, tidy(text)
