"""Collecting a plan: importing its files, and spreading tests over their conditions."""

from importlib import import_module
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any

import pytest

from hil.run.run import Run
from hil.spec.formula import unit_of
from hil.spec.plan import Plan
from hil.spec.reading import number


class PlanModule(pytest.Module):
    """Imported as part of the plan's own package, so that `from .driver import ...` works wherever the plan lies."""

    def _getobj(self) -> ModuleType:
        return import_module(f"{Plan(self.path.parent).package}.{self.path.stem}")


def plan_folder(item: pytest.Item) -> Path:
    """The nearest folder with a chip or a limits file, or else the test's own."""
    near = item.path.parents[:3]
    marks = ("chip.toml", "limits.csv", "limits.xlsx")
    return next((folder for folder in near if any((folder / name).is_file() for name in marks)), near[0])


def parametrize(metafunc: pytest.Metafunc, run: Run) -> None:
    axes: dict[str, Any] = {}
    for name in ["conditions"] + ["production"] * (run.settings.selection == "production"):
        for marker in reversed(list(metafunc.definition.iter_markers(name))):
            axes |= marker.kwargs
    values = {
        name: list(given) if isinstance(given, list | tuple) else [given]
        for name, given in axes.items()
        if name not in run.swept
    }
    if values:
        points = [dict(zip(values, point, strict=True)) for point in product(*values.values())]
        metafunc.parametrize(
            "_hil_conditions",
            [{name: number(value, unit_of(name)) for name, value in point.items()} for point in points],
            ids=[",".join(f"{name}={value}".replace(" ", "") for name, value in point.items()) for point in points],
        )
