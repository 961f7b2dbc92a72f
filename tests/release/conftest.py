import shutil
from pathlib import Path

import pytest

collect_ignore = ["0.1.0"]


@pytest.fixture
def samples(tmp_path):
    """A copy of what release 0.1.0 wrote, in the test's folder."""
    shutil.copytree(Path(__file__).with_name("0.1.0"), tmp_path, dirs_exist_ok=True)
    return tmp_path
