import os
import subprocess
import sys
import zipfile
from pathlib import Path


def test_the_wheel_is_one_package_that_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[2], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert [path.name for path in (tmp_path / "site").iterdir() if path.suffix != ".dist-info"] == ["hil"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    environment["PYTHONPATH"] = str(tmp_path / "site")
    for arguments, folder in (
        ("run adm8846 --sim --select production", "."),
        ("init new", "."),
        ("run all --sim", "new"),
    ):
        command = [sys.executable, "-m", "hil", *arguments.split()]
        done = subprocess.run(command, cwd=tmp_path / folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "new/.github/workflows/hil.yml").is_file()
