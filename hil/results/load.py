"""Results for scripts and notebooks."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hil.results.export.tidy import Table
from hil.results.records import ConditionValues
from hil.results.source import Filter, attempts, open_results, require_units

if TYPE_CHECKING:
    from hil.analysis.waveform import Waveform


class Capture(NamedTuple):
    """A stored waveform, and where it belongs."""

    waveform: "Waveform"
    serial: str
    test: str
    point: ConditionValues  # the swept conditions; empty in production
    lot: str
    plan: str
    attempt: int
    uid: str
    simulated: bool


def load_results(source: str | Path, **filters: Filter) -> dict[str, list[Any]]:
    """The columns of the CSV export, for `pandas.DataFrame(...)` or `polars.DataFrame(...)`.

    `source` is a results folder or a postgresql:// URL. A filter names a field of the unit: `lot="A1"`.
    """
    with open_results(source) as results:
        require_units(results, **filters)
        table = Table(results, **filters)
        return dict(zip(table.columns, map(list, zip(*table.rows(), strict=True)), strict=True))


def load_waveforms(source: str | Path, **filters: Filter) -> list[Capture]:
    """The waveforms that the matching units captured, ready to be measured again."""
    import numpy as np

    from hil.analysis.waveform import Waveform

    names = {field.name for field in fields(Waveform)}
    captures = []
    with open_results(source) as results:
        require_units(results, **filters)
        for unit, attempt in attempts(results, **filters):
            for trace in results.traces(unit.key):
                if trace.x or "interval" not in trace.about:  # a plotted curve
                    continue
                settings = {name: value for name, value in trace.about.items() if name in names}
                settings |= {"name": trace.name, "samples": np.frombuffer(trace.y, "<f4")}
                place = (unit.serial, trace.test, unit.point, unit.lot, unit.plan, attempt, unit.uid, unit.simulated)
                captures.append(Capture(Waveform(**settings), *place))
    return captures
