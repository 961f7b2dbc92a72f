import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

import pytest

from hil.results import records
from hil.results.store import Store

NOON = 1_700_049_600.0  # 2023-11-15 12:00:00 UTC
BINS = {"pass": (1, 1), "fail": (3, 31), "error": (90, 90), "aborted": (91, 91), "incomplete": (92, 92)}


class Maker:
    """Fills a store the way a station does."""

    def __init__(self, folder):
        self.folder, self.store, self.count = folder, Store(folder, create=True), 0

    @staticmethod
    def check(id="vout", value=5.0, outcome="pass", **fields):
        row = {"test": "test_rail", "unit": "V", "min": 4.9, "typ": 5.0, "max": 5.1, "uncertainty": 0.001}
        row |= {"time": NOON + 0.25, "conditions": {"VCC": 3.3}}
        return records.CheckRecord(id=id, value=value, outcome=outcome, **row | fields)

    def begin(self, serial, checks=(), **fields):
        row = {"run": "r1", "plan": "chip", "lot": "L1", "station": "st1", "simulated": True}
        unit = records.UnitRecord(uid=uuid4().hex, serial=serial, **row | {"started": NOON + 10 * self.count} | fields)
        self.count += 1
        self.store.begin(unit)
        for number, check in enumerate(checks):
            self.store.add_check(unit.key, number, check)
        return unit

    def finish(self, unit, verdict="pass"):
        unit.verdict, unit.finished = verdict, unit.started + 2
        if unit.hard_bin is None:
            unit.hard_bin, unit.soft_bin = BINS[verdict]
            unit.bin_name = "rails" if verdict == "fail" else verdict
        if verdict == "fail":
            unit.failed = next((c.id for c in self.store.checks(unit.key) if c.outcome in ("fail", "marginal")), "")
        self.store.finish(unit)
        return unit

    def unit(self, serial, verdict="pass", checks=None, **fields):
        return self.finish(self.begin(serial, [self.check()] if checks is None else checks, **fields), verdict)


@pytest.fixture
def maker(tmp_path):
    made = []

    def new(name):
        made.append(Maker(tmp_path / name))
        return made[-1]

    yield new
    for one in made:
        one.store.close()


@pytest.fixture
def make(maker):
    return maker("out")


@pytest.fixture
def lot(make):
    """Seven attempts at six parts: A passes, B passes on retest, C fails, D, E and F get no verdict."""
    check = make.check
    idd = {"unit": "A", "min": None, "typ": None, "max": 0.002, "conditions": {"VCC": 3.3, "MODE": "sleep"}}
    make.unit("A", checks=[check(), check("idd", -0.0005, **idd)])
    make.unit("B", "fail", [check(value=5.2, outcome="fail")], site=2)
    make.unit(
        "C", "fail", [check(value=4.95), check("idd", 0.003, "fail", **idd)], hard_bin=4, soft_bin=41, bin_name="supply"
    )
    make.unit("D", "error", [check(value=None, outcome="error", uncertainty=None, note="overload")], site=2)
    make.unit("E", "incomplete", [])
    make.unit("B", checks=[check(value=5.05)], run="r2")
    make.begin("F", [check(value=5.01)], run="r2")  # killed
    return make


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
