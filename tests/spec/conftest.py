import pytest

from hil.spec.limits import load_limits


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "limits.csv").write_bytes(text.encode(encoding))
        return load_limits(tmp_path / "limits.csv")

    return load
