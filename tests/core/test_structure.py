"""The separations that make a simulated pass worth something."""

import ast
import json
import re
from pathlib import Path

import pytest

import hil as package

ROOT = Path(__file__).parents[2]
PLANS = sorted(path.parent.name for path in ROOT.glob("testplans/*/chip.toml"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_plans_and_models_know_nothing_of_each_other():
    for path in ROOT.glob("testplans/*/*.py"):
        is_model = path.name.startswith("model")
        for name in imports(path):
            if name.startswith("hil."):
                assert name[4:] in package.__all__ and (is_model or name != "hil.ChipModel"), (path, name)
            assert not re.search(r"\bdriver\b" if is_model else r"\bmodel", name), (path, name)
        assert "limits.csv" not in path.read_text(encoding="utf-8") or not is_model, path


def test_only_the_openers_of_a_simulated_bench_import_the_simulator():
    for folder in ("bench", "backends", "safety", "visa", "ftdi", "run", "plugin"):
        for path in (ROOT / "hil" / folder).rglob("*.py"):
            if any(name.startswith("hil.sim") for name in imports(path)):
                assert path.name in ("real.py", "simulated.py", "playback.py", "trial.py"), path


def test_the_library_knows_no_chip_by_name():
    for path in (ROOT / "hil").rglob("*.py"):
        assert not re.search("|".join(PLANS), path.read_text(encoding="utf-8"), re.IGNORECASE), path


@pytest.mark.parametrize("plan", PLANS)
def test_every_row_is_accounted_for(hil, plan):
    rows = json.loads(hil("limits", plan, "--json").stdout)
    assert [row["id"] for row in rows if row["status"] == "NOT TESTED"] == []
    assert all(row["source"] for row in rows)
