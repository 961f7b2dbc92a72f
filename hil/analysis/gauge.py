"""Gauge repeatability and reproducibility of a crossed study, by ANOVA as in AIAG's MSA manual."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from hil.errors import InputError


@dataclass(frozen=True)
class GaugeStudy:
    """The sources of variation are standard deviations."""

    parts: int
    operators: int
    trials: int
    repeatability: float  # EV
    operator: float  # AV
    interaction: float  # of operator and part; 0 when pooled into repeatability
    part: float  # PV
    interaction_p: float | None  # None with one operator
    pooled: bool

    @property
    def grr(self) -> float:
        return math.hypot(self.repeatability, self.operator, self.interaction)

    @property
    def total(self) -> float:
        return math.hypot(self.grr, self.part)

    @property
    def grr_percent(self) -> float:
        """Of the study variation."""
        return 100 * self.grr / self.total

    @property
    def ndc(self) -> int:
        """The number of distinct categories of part that the gauge can tell apart."""
        return max(int(1.41 * self.part / self.grr), 1)


def gauge_study(measurements: Iterable[tuple[str, str, float]], alpha: float = 0.05) -> GaugeStudy:
    """From (part, operator, value). The interaction is pooled unless its p-value is below `alpha`."""
    data = _balanced(measurements)
    parts, operators, trials = data.shape
    cells = data.mean(axis=2)
    by_part, by_operator = cells.mean(axis=1), cells.mean(axis=0)
    error_df, cross_df = parts * operators * (trials - 1), (parts - 1) * (operators - 1)
    error = float((data - data[:, :, :1]).var(axis=2, ddof=1).mean())
    if not error:
        raise InputError("every trial repeats exactly, so the gauge's resolution is too coarse to show its variation")
    cross, p = error, None
    if cross_df:
        cross = trials * float(((cells - by_part[:, None] - by_operator + cells.mean()) ** 2).sum()) / cross_df
        p = f_tail(cross / error, cross_df, error_df)
    if pooled := p is None or p >= alpha:
        error = cross = (cross * cross_df + error * error_df) / (cross_df + error_df)
    variances = (
        error,
        by_operator.var(ddof=1) - cross / (parts * trials) if operators > 1 else 0.0,
        (cross - error) / trials,
        by_part.var(ddof=1) - cross / (operators * trials),
    )
    ev, av, interaction, pv = (math.sqrt(max(variance, 0.0)) for variance in variances)
    return GaugeStudy(parts, operators, trials, ev, av, interaction, pv, p, pooled)


def _balanced(measurements: Iterable[tuple[str, str, float]]) -> np.ndarray:
    cells: dict[tuple[str, str], list[float]] = {}
    for part, operator, value in measurements:
        cells.setdefault((part, operator), []).append(value)
    parts, operators = (list(dict.fromkeys(cell[side] for cell in cells)) for side in (0, 1))
    if len(parts) < 2:
        raise InputError(f"too few parts: a gauge study needs at least 2, not {len(parts)}")
    trials = Counter(map(len, cells.values())).most_common(1)[0][0]
    for part, operator in product(parts, operators):
        if (count := len(cells.get((part, operator), []))) != trials:
            raise InputError(
                f"the study is unbalanced: operator {operator!r} has {count} valid trial{'s' * (count != 1)} of part "
                f"{part!r} where others have {trials}; every operator must measure every part equally often"
            )
    if trials < 2:
        raise InputError("too few trials: each operator must measure each part at least twice")
    return np.array([[cells[part, operator] for operator in operators] for part in parts])


def f_tail(ratio: float, above: int, below: int) -> float:
    """The chance that an F ratio with these degrees of freedom exceeds `ratio`."""
    return _beta(below / (below + above * ratio), below / 2, above / 2)


def _beta(x: float, a: float, b: float) -> float:
    """The regularised incomplete beta function, by its hypergeometric series on the side where that converges."""
    if x <= 0:
        return 0.0
    if x > (a + 1) / (a + b + 2):
        return 1 - _beta(1 - x, b, a)
    total, term, n = 0.0, 1.0, 0
    while term > 1e-16 * total:
        total += term
        term *= x * (a + b + n) / (a + 1 + n)
        n += 1
    scale = math.lgamma(a + b) - math.lgamma(a + 1) - math.lgamma(b) + a * math.log(x) + b * math.log1p(-x)
    return total * math.exp(scale)
