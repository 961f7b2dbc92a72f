import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from uuid import uuid4

import pytest

from hil.results.store import Store


@pytest.fixture
def hil(tmp_path):
    """Run the `hil` command in an empty folder, as a user would."""

    def run(*arguments, cwd=tmp_path, stdin=""):
        command = [sys.executable, "-m", "hil", *map(str, arguments)]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
        done = subprocess.run(command, cwd=cwd, input=stdin, capture_output=True, encoding="utf-8", env=environment)
        assert "Traceback" not in done.stdout + done.stderr, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def reference():
    """The folder of outside reference files."""
    if not os.environ.get("HIL_REFERENCE"):
        pytest.skip("set HIL_REFERENCE to the folder of outside reference files")
    return Path(os.environ["HIL_REFERENCE"])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture
def project(tmp_path):
    """The example regulator with relays and an SMU, in the test's folder. `edit(file, old, new)` changes it."""
    template = Path(__file__).parents[1] / "hil" / "template"
    shutil.copytree(template, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    released = Path(__file__).parent / "release/0.1.0/project"
    shutil.copy(released / "station.toml", tmp_path)
    shutil.copy(released / "fixtures/ldo.toml", tmp_path / "fixtures/regulator.toml")
    shutil.copy(released / "testplans/ldo/test_ldo.py", tmp_path / "testplans/regulator/test_regulator.py")

    def edit(name, old, new):
        path = tmp_path / ("fixtures/regulator.toml" if name == "fixture" else f"testplans/regulator/{name}")
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new), encoding="utf-8")

    return SimpleNamespace(folder=tmp_path, plan=tmp_path / "testplans" / "regulator", edit=edit)


@pytest.fixture
def stored(tmp_path):
    """The newest unit in a results folder, with its checks."""

    def read(folder="results"):
        with Store(tmp_path / folder) as store:
            unit = list(store.units())[-1]
            return unit, list(store.checks(unit.key))

    return read


@pytest.fixture
def browser_page():
    """A page in the machine's own Chromium."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser.new_page(viewport={"width": 1280, "height": 800})
        browser.close()


class Postgres:
    """A throw-away server on loopback, which asks for a password."""

    password = "s3cr3t-w0rd"

    def __init__(self, programs, folder):
        self.programs, self.folder = programs, folder
        self.options = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        (folder / "password").write_text(self.password)
        if os.name == "posix" and os.geteuid() == 0:  # PostgreSQL refuses to run as root
            self.options["user"] = "postgres"
            for path in (folder, folder / "password"):
                shutil.chown(path, "postgres")
        initdb = [programs / "initdb", "-D", "data", "-U", "hil", "-A", "scram-sha-256", "--pwfile", "password"]
        subprocess.run([*initdb, "-E", "UTF8", "--no-locale", "--no-sync"], check=True, **self.options)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    def url(self, database):
        return f"postgresql://hil:{self.password}@127.0.0.1:{self.port}/{database}"

    def connect(self, url=None):
        import psycopg

        return psycopg.connect(url or self.url("postgres"), autocommit=True)

    def start(self):
        import psycopg

        # With no fsync the data still outlives a killed server, though not a power cut.
        settings = ["-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-F"]
        self.process = None
        for _ in range(600):
            if not self.process or self.process.poll() is not None:  # it gives up while a killed one's children live
                self.process = subprocess.Popen([self.programs / "postgres", "-D", "data", *settings], **self.options)
            with suppress(psycopg.OperationalError), self.connect():
                return
            time.sleep(0.1)
        pytest.fail("PostgreSQL did not start")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        subprocess.run([self.programs / "pg_ctl", "stop", "-D", "data", "-m", "immediate"], **self.options)
        self.process.wait(30)


@pytest.fixture(scope="session")
def postgres():
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found:
        pytest.skip("PostgreSQL's initdb is not on PATH")
    # Not under pytest's folder, which only its owner may enter.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        server = Postgres(Path(found).resolve().parent, Path(folder))
        server.start()
        yield server
        server.stop()


@pytest.fixture
def url(postgres):
    """An empty database."""
    name = f"test_{uuid4().hex}"
    with postgres.connect() as db:
        db.execute(f"CREATE DATABASE {name}")
    return postgres.url(name)
