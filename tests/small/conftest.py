from pathlib import Path

import pytest


@pytest.fixture
def small():
    """One supply, one DMM, one scope and one FT232H."""
    return Path(__file__).parents[2] / "fixtures/stations/small.toml"


@pytest.fixture
def by_hand(hil, tmp_path):
    """A new project as hil init writes it, with `plan(text)` to replace its tests."""
    assert hil("init", ".").returncode == 0
    folder = tmp_path / "testplans/regulator"

    def plan(text=None):
        if text:
            (folder / "test_regulator.py").write_text(f"import pytest\n{text}", encoding="utf-8")
        return folder

    return plan
