"""A bare `pytest` in this checkout runs the bundled plans on the simulator."""

from pathlib import Path

import pytest

HERE = Path(__file__).resolve().parent


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    bare = config.inipath and config.inipath.resolve().parent == HERE  # hil's commands bring their own settings
    paths = (Path(argument.partition("::")[0]).resolve() for argument in config.args)
    if (
        bare
        and not config.option.hil_station
        and any((HERE / "testplans") in (p, *p.parents) or p == HERE for p in paths)
    ):
        config.option.hil_sim = True
