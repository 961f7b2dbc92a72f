import csv
import shutil
from pathlib import Path

import pytest

from hil.results.export.formats import export
from hil.results.source import open_results

ROOT = Path(__file__).parents[2]


@pytest.fixture
def plan(tmp_path):
    """A copy of the ADM8840's plan and fixture, with one more test file whose text is given."""

    def make(tests=""):
        folder = tmp_path / "testplans" / "adm8840"
        shutil.copytree(ROOT / "testplans" / "adm8840", folder, ignore=shutil.ignore_patterns("__pycache__"))
        (tmp_path / "fixtures").mkdir()
        shutil.copy(ROOT / "fixtures" / "adm8840.toml", tmp_path / "fixtures")
        (folder / "test_z.py").write_text(tests, encoding="utf-8")
        return folder

    return make


@pytest.fixture
def exported(tmp_path):
    def rows(folder):
        with open_results(tmp_path / folder) as results:
            export(results, tmp_path / "rows.csv")
        with (tmp_path / "rows.csv").open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    return rows
