"""Other plugins have fixtures with our names: pytest-check its `check`, and pytest-embedded its `dut`.

pytest would take that of the plugin that it happened to load last.
"""

import inspect
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pytest

_NAMES = ("check", "bench", "dut")
_MARKS = ("chip.toml", "limits.csv", "limits.xlsx")
Fixture = pytest.FixtureDef[Any]


def marked_folder(path: Path) -> Path | None:
    """The nearest folder to this test file that has a chip or a limits file."""
    return next((folder for folder in path.parents[:3] if any((folder / name).is_file() for name in _MARKS)), None)


def is_ours(fixture: Fixture) -> bool:
    return fixture.func.__module__ == __package__


def _code(function: Any) -> Any:
    return getattr(inspect.unwrap(function), "__code__", None)


class Ranking:
    def __init__(self, config: pytest.Config, asked: bool) -> None:
        """`asked` says that this run is hil's: by one of its commands, or by a `--hil-*` option."""
        self._plugins, self._asked, self._marked = config.pluginmanager, asked, cache(marked_folder)

    def __call__(self, name: str, path: Path, found: Sequence[Fixture]) -> Sequence[Fixture]:
        """In a new order, where the last one wins. What a conftest or a test file defines keeps its place."""
        if name not in _NAMES or len(found) < 2 or not (rivals := [one for one in found if self._is_rival(one)]):
            return found
        ours = [one for one in found if is_ours(one)]
        losers = rivals if self._asked or self._marked(path) else ours
        return [*losers, *(one for one in found if one not in losers)]

    def _is_rival(self, fixture: Fixture) -> bool:
        """A fixture that is built on `bench`, or on the one that it replaces, is a user's own version of ours."""
        if is_ours(fixture) or {"bench", fixture.argname} & set(fixture.argnames):
            return False
        plugins = (plugin for name, plugin in self._plugins.list_name_plugin() if not name.endswith("conftest.py"))
        holders = (getattr(plugin, fixture.func.__name__, None) for plugin in plugins)
        return any(held is not None and _code(held) is _code(fixture.func) for held in holders)
