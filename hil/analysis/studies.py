"""The figures, text and plot of each study that `hil stats` makes of one series."""

import math
from typing import Any, NamedTuple

from hil.analysis import plot
from hil.analysis.capability import Capability, capability, part_average_limits
from hil.analysis.gauge import gauge_study
from hil.analysis.series import Series
from hil.errors import InputError
from hil.spec.units import format_quantity

ENOUGH_VALUES = 30  # for steady indices, and AEC-Q001's least for part average limits
_BAR = 40  # characters


class Study(NamedTuple):
    figures: dict[str, Any]
    lines: list[str]
    panel: plot.Panel | None = None
    method: str = ""  # what the figures alone do not say


def capability_study(series: Series, low: str | None, high: str | None) -> Study:
    limits, values = series.limits(low, high), series.values
    found = capability(values, *limits, [point.sample or at for at, point in enumerate(series.points)])
    if limits == (None, None):
        raise InputError("no limits: give --min, --max or both")
    if not found.sigma_within:
        series.notes.append("the values do not vary, so their resolution is too coarse to show the spread")
    elif found.count < ENOUGH_VALUES:
        series.notes.append(f"only {found.count} values: the indices are rough with fewer than {ENOUGH_VALUES}")

    def shown(value: float | None, digits: int = 6) -> str:
        return format_quantity(value, series.unit, digits) or "none"

    figures = {"cp": found.cp, "cpk": found.cpk, "pp": found.pp, "ppk": found.ppk}
    method = f"Cp and Cpk use the sigma within, from {_within(found)}; Pp and Ppk use the overall standard deviation"
    lines = [
        f"{found.count} values, {found.outside} outside min {shown(limits[0])}, max {shown(limits[1])}",
        f"mean {shown(found.mean)}",
        f"sigma {shown(found.sigma_within, 4)} within, {shown(found.sigma_overall, 4)} overall",
        "  ".join(f"{name.title()} {'-' if x is None else format(x, '.3f')}" for name, x in figures.items()),
        method,
    ]
    if found.count - found.outside >= ENOUGH_VALUES:
        lines.append("part average limits " + " to ".join(map(shown, part_average_limits(values, *limits))))
    counts, edges = plot.bins(values)
    for count, left, right in zip(counts, edges, edges[1:], strict=False):
        lines.append(f"{shown((left + right) / 2):>14} |{'#' * math.ceil(_BAR * count / max(counts))} {count}")
    return Study(figures, lines, plot.histogram(series, *limits), method)


def _within(found: Capability) -> str:
    if not found.subgroups:
        return "the moving range"
    return f"the ranges of {found.subgroups} subgroups" if found.subgroups > 1 else "the range of 1 subgroup"


def grr_study(series: Series, low: str | None, high: str | None, alpha: float) -> Study:
    _require_crossed(series)
    bottom, top = series.limits(low, high)
    study = gauge_study([(p.part, p.operator, v) for p, v in zip(series.points, series.values, strict=True)], alpha)
    sources = {"repeatability (EV)": study.repeatability, "operator (AV)": study.operator}
    if not study.pooled:
        sources["operator x part"] = study.interaction
    sources |= {"gauge R&R": study.grr, "part (PV)": study.part, "total": study.total}
    tolerance = None if bottom is None or top is None else top - bottom
    operators = "1 operator" if study.operators == 1 else f"{study.operators} operators"
    lines = [
        f"{study.parts} parts x {operators} x {study.trials} trials",
        f"{'':<20}{'sigma':>14}{'% study':>10}" + (f"{'% tolerance':>14}" if tolerance else ""),
    ]
    for name, sigma in sources.items():
        line = f"{name:<20}{format_quantity(sigma, series.unit, 5):>14}{100 * sigma / study.total:>10.2f}"
        lines.append(line + (f"{600 * sigma / tolerance:>14.2f}" if tolerance else ""))
    if study.interaction_p is None:
        series.notes.append("with one operator the study shows repeatability only")
    else:
        lines.append(f"interaction p = {study.interaction_p:.3f}, " + ("pooled" if study.pooled else "not pooled"))
    lines.append("the sigmas are by ANOVA" + (", and 6 of each are set against the tolerance" if tolerance else ""))
    lines.append(f"GRR {study.grr_percent:.2f} % of study variation, ndc {study.ndc}")
    return Study({"grr_percent": study.grr_percent, "ndc": study.ndc}, lines, plot.by_part(series))


def _require_crossed(series: Series) -> None:
    seen: dict[tuple[str, str, str], str] = {}
    for point in series.points:
        if not point.part or not (point.operator or point.retested):
            raise InputError(
                "a gauge study needs the columns part, operator and value, or serials in results; "
                "--part-column, --operator-column and --across name others"
            )
        first = seen.setdefault((point.part, point.operator, point.trial), point.place)
        if point.trial and first != point.place:
            raise InputError(f"{point.place} repeats the part, operator and trial of {first}")
