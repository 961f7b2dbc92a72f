"""A bare `pytest` in this checkout runs the bundled plans on the simulator."""

from pathlib import Path

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    plans = Path(__file__).with_name("testplans")
    wanted = any(Path(argument.partition("::")[0]).resolve().is_relative_to(plans) for argument in config.args)
    if wanted and not config.option.hil_station and not config.pluginmanager.has_plugin("hil-handover"):
        config.option.hil_sim = True
