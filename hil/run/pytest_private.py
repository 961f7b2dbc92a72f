"""Every private name of pytest that hil uses. tests/core/test_pytest_private.py says when pytest has changed one."""

import io
from collections.abc import Iterable
from typing import Any

import pytest
from _pytest.debugging import pytestPDB
from _pytest.runner import runtestprotocol


def run_unreported(item: pytest.Item, following: pytest.Item | None) -> None:
    """Run a test, and keep nothing of it, so that memory stays flat however often it runs."""
    runtestprotocol(item, log=False, nextitem=following)
    item._report_sections.clear()
    item.user_properties.clear()


def tear_down(session: pytest.Session) -> None:
    """Whatever is still set up."""
    session._setupstate.teardown_exact(None)


def fixtures_of(item: pytest.Item) -> dict[str, Any]:
    """For each name that a test asks for, the fixtures that have it. The last one wins."""
    return dict(item._fixtureinfo.name2fixturedefs) if isinstance(item, pytest.Function) else {}


def forget_fixtures(items: Iterable[pytest.Item], fixtures: Iterable[pytest.FixtureDef[Any]]) -> None:
    """pytest expects an interrupt to end it. A fixture left half made would fail every later part."""
    for fixture in fixtures:
        fixture.cached_result = None
        fixture._finalizers.clear()
    for item in items:
        if isinstance(item, pytest.Function):
            item._initrequest()


def set_ini(config: pytest.Config, name: str, value: str) -> None:
    config._inicache[name] = value


def silence_terminal(config: pytest.Config) -> None:
    config.get_terminal_writer()._file = io.StringIO()


def new_debugger(header: str) -> Any:
    """One of the class that --pdbcls names, with pytest's capture out of its way."""
    return pytestPDB._init_pdb("hil", header=header)  # type: ignore[no-untyped-call]


class ImportedModule(pytest.Module):
    """A test file that says itself how it is imported."""

    def load(self) -> Any:
        raise NotImplementedError

    def _getobj(self) -> Any:
        return self.load()
