"""The figures of a lot: yield, bins, failures, capability, time and outliers."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate
from statistics import fmean, median
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hil.analysis.capability import capability, part_average_limits
from hil.results.columns import Series, read_series
from hil.results.records import ConditionValues, UnitRecord
from hil.results.source import Filter, Results, attempts, bin_of, part_of, require_units, takes_pass_away

VERDICTS = ("pass", "fail", "error", "aborted", "incomplete")
PAT_PARTS = 30  # passing parts; quartiles of fewer would flag good ones
K = TypeVar("K")


@dataclass
class Yield:
    passed: int
    parts: int  # those with a verdict on the part itself: pass or fail
    fraction: float | None


@dataclass
class Lot:
    plan: str
    lot: str
    simulated: bool
    units: int
    first_pass: Yield
    final: Yield


@dataclass
class Site:
    station: str
    site: int
    verdicts: dict[str, int]
    first_pass: Yield


@dataclass
class Bin:
    plan: str
    hard: int
    soft: int
    name: str
    units: int
    final: int  # parts that ended here


@dataclass
class Failure:
    plan: str
    id: str  # of the first check that rejected the unit; empty if the test failed in another way
    units: int
    final: int  # parts that no retest recovered
    share: float
    cumulative: float


@dataclass
class Check:
    plan: str
    simulated: bool
    test: str
    id: str
    conditions: ConditionValues
    unit: str
    n: int
    mean: float
    lowest: float
    highest: float
    min: float | None  # the tightest, if the limits vary
    max: float | None
    limits_vary: bool
    sigma: float | None = None  # overall
    cpk: float | None = None
    ppk: float | None = None
    pat_low: float | None = None
    pat_high: float | None = None


@dataclass
class Outlier:
    plan: str
    lot: str
    serial: str
    uid: str
    simulated: bool
    test: str
    id: str
    conditions: ConditionValues
    unit: str
    value: float
    low: float
    high: float


@dataclass
class Time:
    clock: str  # wall, bench or modelled
    units: int
    mean: float
    median: float
    longest: float


@dataclass
class Summary:
    simulated: bool  # true if any unit is
    simulated_units: int
    units: int  # attempts and sweep points
    parts: int
    retests: int
    sweep_points: int
    verdicts: dict[str, int]
    first_pass: Yield
    final: Yield
    lots: list[Lot]
    sites: list[Site]
    bins: list[Bin]
    pareto: list[Failure]
    times: list[Time]
    checks: list[Check]
    outliers: list[Outlier]


def summarise(results: Results, **filters: Filter) -> Summary:
    """Sweep points and golden units are counted by verdict and bin, but stay out of yield and statistics."""
    require_units(results, **filters)
    numbered = list(attempts(results, **filters))
    units = [unit for unit, _ in numbered]
    first: dict[object, UnitRecord] = {}
    last: dict[object, UnitRecord] = {}
    withdrawn: set[int] = set()
    for unit in units:
        if _is_part(unit):
            part = part_of(unit)
            if _judged(unit):
                first.setdefault(part, unit)
            if _judged(unit) or part not in first:
                last[part] = unit
            elif last[part].verdict == "pass" and takes_pass_away(results, unit):  # a bench fault alone does not
                last[part] = unit
                withdrawn.add(unit.key)
    first_keys, last_keys = ({unit.key for unit in chosen.values()} for chosen in (first, last))

    def among(some: list[UnitRecord], keys: set[int]) -> list[UnitRecord]:
        return [unit for unit in some if unit.key in keys and (_judged(unit) or unit.key in withdrawn)]

    checks: list[Check] = []
    outliers: list[Outlier] = []
    for group in _grouped(among(units, last_keys - withdrawn), lambda unit: (unit.plan, unit.simulated)).values():
        good = np.array([unit.verdict == "pass" for unit in group])
        for series in read_series(results, group):
            checks.append(check := _statistics(series, group[0]))
            outliers += _screen(series, check, group, good[series.owners])
    bins = _grouped(units, lambda unit: (unit.plan, *bin_of(unit)))
    return Summary(
        simulated=any(unit.simulated for unit in units),
        simulated_units=sum(unit.simulated for unit in units),
        units=len(units),
        parts=len(last),
        retests=sum(attempt > 1 for _, attempt in numbered),
        sweep_points=sum(bool(unit.point) for unit in units),
        verdicts=_verdicts(units),
        first_pass=_yield(among(units, first_keys)),
        final=_yield(among(units, last_keys)),
        lots=[
            Lot(*lot, len(some), _yield(among(some, first_keys)), _yield(among(some, last_keys)))
            for lot, some in _grouped(units, lambda unit: (unit.plan, unit.lot.strip(" "), unit.simulated)).items()
        ],
        sites=[
            Site(*site, _verdicts(some), _yield(among(some, first_keys)))
            for site, some in sorted(_grouped(units, lambda unit: (unit.station, unit.site)).items())
        ],
        bins=[Bin(*key, len(some), sum(unit.key in last_keys for unit in some)) for key, some in sorted(bins.items())],
        pareto=_pareto([unit for unit in units if unit.verdict == "fail" and _is_part(unit)], last_keys),
        times=_times([unit for unit in units if _judged(unit)]),
        checks=checks,
        outliers=outliers,
    )


def _is_part(unit: UnitRecord) -> bool:
    return not unit.point and not unit.golden


def _judged(unit: UnitRecord) -> bool:
    return unit.verdict in ("pass", "fail")


def _grouped(units: Iterable[UnitRecord], by: Callable[[UnitRecord], K]) -> dict[K, list[UnitRecord]]:
    groups = defaultdict(list)
    for unit in units:
        groups[by(unit)].append(unit)
    return groups


def _verdicts(units: list[UnitRecord]) -> dict[str, int]:
    return dict.fromkeys(VERDICTS, 0) | Counter(unit.verdict for unit in units)


def _yield(units: list[UnitRecord]) -> Yield:
    passed = sum(unit.verdict == "pass" for unit in units)
    return Yield(passed, len(units), passed / len(units) if units else None)


def _pareto(failed: list[UnitRecord], last_keys: set[int]) -> list[Failure]:
    causes = sorted(_grouped(failed, lambda unit: (unit.plan, unit.failed)).items(), key=lambda item: -len(item[1]))
    return [
        Failure(*cause, len(some), sum(u.key in last_keys for u in some), len(some) / len(failed), so_far / len(failed))
        for (cause, some), so_far in zip(causes, accumulate(len(some) for _, some in causes), strict=True)
    ]


def _times(units: list[UnitRecord]) -> list[Time]:
    clocks = defaultdict(list)
    for unit in units:
        if unit.bench_seconds is not None:
            clocks["modelled" if "spent" in unit.about else "bench"].append(unit.bench_seconds)
        if unit.finished is not None:
            clocks["wall"].append(unit.finished - unit.started)
    return [Time(clock, len(times), fmean(times), median(times), max(times)) for clock, times in clocks.items()]


def _statistics(series: Series, sample: UnitRecord) -> Check:
    values = series.values
    low, high = (None if np.isnan(x) else float(x) for x in (np.fmax.reduce(series.low), np.fmin.reduce(series.high)))
    vary = any(x is not None and bool((side != x).any()) for x, side in ((low, series.low), (high, series.high)))
    spread = (len(values), float(values.mean()), float(values.min()), float(values.max()))
    check = Check(sample.plan, sample.simulated, *series[:4], *spread, low, high, vary)
    if len(values) < 2:
        return check
    found = [capability(values.tolist(), *((None, None) if vary else (low, high)))]
    check.sigma = found[0].sigma_overall
    if vary:  # such as VBOOST - 100 mV: judge each value by the distance to its own limit
        margins = [margin[np.isfinite(margin)] for margin in (values - series.low, series.high - values)]
        found = [capability(margin.tolist(), 0, None) for margin in margins if len(margin) > 1]
    check.cpk = min((one.cpk for one in found if one.cpk is not None), default=None)
    check.ppk = min((one.ppk for one in found if one.ppk is not None), default=None)
    return check


def _screen(series: Series, check: Check, units: list[UnitRecord], good: NDArray[np.bool_]) -> list[Outlier]:
    """Notes the AEC-Q001 limits in `check`, and gives the passing parts that lie outside them."""
    inside = good & ~(series.values < series.low) & ~(series.values > series.high)
    values, owners = series.values[inside], series.owners[inside]
    if np.count_nonzero(np.diff(owners)) + 1 < PAT_PARTS:
        return []
    low, high = part_average_limits(values.tolist(), *((None, None) if check.limits_vary else (check.min, check.max)))
    if low == high:  # most parts read the same count or code, so one step off would look infinitely far
        return []
    check.pat_low, check.pat_high = low, high
    outside = (values < low) | (values > high)
    strays = zip([units[owner] for owner in owners[outside]], values[outside].tolist(), strict=True)
    return [Outlier(u.plan, u.lot, u.serial, u.uid, u.simulated, *series[:4], value, low, high) for u, value in strays]
