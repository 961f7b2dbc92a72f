"""Format 1, as release 0.1.0 wrote it: reading it where it stands, and migrating it."""

import itertools
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from uuid import uuid4

import pytest

from hil.errors import InputError
from hil.results import store_file
from hil.results.records import CheckRecord
from hil.results.store import Store
from hil.results.sync import sync

RELEASED = Path(__file__).parents[1] / "release/0.1.0"
NOBODY = 65534
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and file modes")

# The process ends itself as its Nth statement starts. A tiny cache puts uncommitted pages on the disk.
KILLED_STORE = """
import itertools, os, signal, sqlite3, sys
from pathlib import Path
from hil.results.store import Store
connect, numbers = sqlite3.connect, itertools.count(1)
def doomed(*arguments, **options):
    db = connect(*arguments, **options)
    def started(sql):
        if sql.startswith(("ALTER", "CREATE", "COMMIT", "PRAGMA user_version =", "PRAGMA journal")):
            if next(numbers) == int(sys.argv[2]):
                os.kill(os.getpid(), signal.SIGKILL)
    db.execute("PRAGMA cache_size = 1")
    db.set_trace_callback(started)
    return db
sqlite3.connect = doomed
Store(Path(sys.argv[1]), create=True)
"""
KILLED_SYNC = """
import os, signal, sys, psycopg
from pathlib import Path
from hil.results.sync import sync
execute = psycopg.Connection.execute
def doomed(db, sql, *arguments, **options):
    done = execute(db, sql, *arguments, **options)
    if sql.startswith(sys.argv[3]):
        os.kill(os.getpid(), signal.SIGKILL)
    return done
psycopg.Connection.execute = doomed
sync(Path(sys.argv[1]), sys.argv[2])
"""


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copytree(RELEASED / "store", tmp_path / "old"))


@pytest.fixture
def old_url(url, postgres):
    with postgres.connect(url) as db:
        db.execute((RELEASED / "database.sql").read_text(encoding="utf-8"))
    return url


def ask(folder, sql):
    with closing(sqlite3.connect(folder / "results.sqlite")) as db:
        return db.execute(sql).fetchall()


def layout(folder):
    tables = "SELECT m.name, c.name, c.type, c.dflt_value, c.pk FROM sqlite_master m, pragma_table_info(m.name) c"
    return ask(folder, f"{tables} ORDER BY m.name, c.cid"), ask(folder, "SELECT name FROM sqlite_master ORDER BY name")


def write_as_released(db, number):
    """That release names no columns, so it fails on a table that has gained one."""
    row = (6, number, "t", "late", 1.0, "V", None, None, 2.0, None, "pass", 1.0, "{}", "", "", True)
    db.execute(f"INSERT INTO checks VALUES ({', '.join('?' * 16)})", row)


def test_reading_and_sync_change_no_byte(old, url, hil):
    for command in (["export", old, "--to", "a.html"], ["summary", old], ["sync", old, "--to", url]):
        assert hil(*command).returncode == 0
    assert [path.name for path in old.iterdir()] == ["results.sqlite"]
    assert (old / "results.sqlite").read_bytes() == (RELEASED / "store/results.sqlite").read_bytes()


def test_a_migrated_store_holds_the_same_and_is_like_a_new_one(old, make, contents):
    before = contents(old)
    with Store(old, create=True):
        assert ask(old, "PRAGMA user_version") == [(2,)]
    assert contents(old) == before and len(before) == 6
    assert layout(old) == layout(make.folder)


@posix
def test_a_kill_at_any_point_of_the_migration_loses_nothing(old, make, contents, tmp_path):
    before, layouts, left = contents(old), {1: layout(old), 2: layout(make.folder)}, []
    for statement in itertools.count(1):
        folder = Path(shutil.copytree(old, tmp_path / str(statement)))
        done = subprocess.run([sys.executable, "-c", KILLED_STORE, folder, str(statement)])
        if done.returncode == 0:
            break
        assert done.returncode == -signal.SIGKILL
        assert contents(folder) == before
        ((format,),) = ask(folder, "PRAGMA user_version")
        assert (layout(folder), ask(folder, "PRAGMA integrity_check")) == (layouts[format], [("ok",)])
        left.append(format)
        Store(folder, create=True).close()
        assert (contents(folder), layout(folder)) == (before, layouts[2])
    assert left.count(1) > 20 and 2 in left


def test_a_store_that_an_older_hil_has_open_is_read_but_not_migrated(old, contents, monkeypatch):
    monkeypatch.setattr(store_file, "MIGRATION_WAIT", 0.2)
    with closing(sqlite3.connect(old / "results.sqlite", isolation_level=None)) as older:
        write_as_released(older, 1000)
        with pytest.raises(InputError, match=r"results\.sqlite: .* perhaps an older hil, has it open"):
            Store(old, create=True)
        write_as_released(older, 1001)
        before = contents(old)
    assert [check.id for check in list(before.values())[-1].checks[-2:]] == ["late", "late"]
    Store(old, create=True).close()
    assert contents(old) == before


def test_sites_that_start_together_all_get_the_migrated_store(old):
    with ThreadPoolExecutor(6) as pool:
        stores = list(pool.map(lambda _: Store(old, create=True), range(6)))
    for number, store in enumerate(stores, 1000):
        store.add_check(6, number, CheckRecord("t", "fw", None, "", *[None] * 4, "info", 1.0, {}, text="2.10"))
        store.close()
    assert ask(old, "SELECT count(*) FROM checks WHERE text = '2.10'") == [(6,)]


def test_a_newer_format_is_refused_and_left_alone(old):
    ask(old, "PRAGMA user_version = 3")
    before = (old / "results.sqlite").read_bytes()
    for create in (False, True):
        with pytest.raises(InputError, match=r"it has format 3 .* upgrade hil"):
            Store(old, create=create)
    assert (old / "results.sqlite").read_bytes() == before


@pytest.fixture
def archive():
    """A folder that any user can reach, with a name that means something in a URI."""
    with tempfile.TemporaryDirectory(suffix=" #1?%20") as name:
        yield Path(name)


@contextmanager
def read_only(folder):
    for path in folder.iterdir():
        path.chmod(0o444)
    folder.chmod(0o555)
    user = os.geteuid()
    os.seteuid(user or NOBODY)  # no mode stops root
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o755)
        for path in folder.iterdir():
            path.chmod(0o644)


@posix
@pytest.mark.parametrize("beside", [[], ["-wal"], ["-wal", "-shm"]])
def test_a_read_only_folder_is_read_whole(old, archive, contents, beside):
    """It may have been copied after a kill, with the latest results still in the log."""
    with closing(sqlite3.connect(old / "results.sqlite", isolation_level=None)) as older:
        if beside:
            write_as_released(older, 1000)
        for ending in ["", *beside]:
            shutil.copy(old / f"results.sqlite{ending}", archive)
    expected, files = contents(old), {path: path.read_bytes() for path in archive.iterdir()}
    with read_only(archive):
        assert contents(archive) == expected
        with pytest.raises(InputError, match="cannot open the results store"):
            Store(archive, create=True)
    assert {path: path.read_bytes() for path in archive.iterdir()} == files


@posix
def test_a_reader_that_cannot_lock_notices_a_writer(old, archive):
    shutil.copy2(old / "results.sqlite", archive)
    with read_only(archive):
        reader = Store(archive)
    Store(archive, create=True).close()
    with reader, pytest.raises(InputError, match="it changed while it was read"):
        list(reader.units())


def server_format(postgres, url):
    with postgres.connect(url) as db:
        return db.execute("SELECT version FROM hil.format").fetchall()


def server_layout(postgres, url):
    columns = "table_name, column_name, data_type, is_nullable, column_default, is_identity"
    with postgres.connect(url) as db:
        sql = f"SELECT {columns} FROM information_schema.columns WHERE table_schema = 'hil'"
        return sorted(db.execute(sql), key=str)


def test_a_database_is_read_as_it_stands_and_migrated_by_a_sync(old, old_url, postgres, contents, board):
    before = contents(old)
    assert (contents(old_url), server_format(postgres, old_url)) == (before, [(1,)])
    sync(board.folder, old_url)
    assert (contents(old_url), server_format(postgres, old_url)) == (before | contents(board.folder), [(2,)])
    migrated = server_layout(postgres, old_url)
    with postgres.connect(old_url) as db:
        db.execute("DROP SCHEMA hil CASCADE")
    sync(board.folder, old_url)
    assert server_layout(postgres, old_url) == migrated


def test_a_format_1_store_goes_on_syncing_into_a_migrated_database(old, old_url, contents, board):
    sync(board.folder, old_url)
    assert sync(old, old_url) == {}
    with closing(sqlite3.connect(old / "results.sqlite", isolation_level=None)) as older:
        write_as_released(older, 1000)
        assert sync(old, old_url) == {"units": 1, "checks": 1}
    assert ask(old, "PRAGMA user_version") == [(1,)]
    Store(old, create=True).close()
    assert sync(old, old_url) == {}
    assert contents(old_url) == contents(old) | contents(board.folder)


@posix
def test_a_kill_in_the_databases_migration_loses_nothing(old, old_url, postgres, contents):
    before = contents(old_url), server_layout(postgres, old_url)
    for statement in ("ALTER TABLE units", "ALTER TABLE tests", "CREATE TABLE notes", "UPDATE hil.format"):
        done = subprocess.run([sys.executable, "-c", KILLED_SYNC, old, old_url, statement])
        assert done.returncode == -signal.SIGKILL
        assert (contents(old_url), server_layout(postgres, old_url)) == before
    assert sync(old, old_url) == {}
    assert (contents(old_url), server_format(postgres, old_url)) == (before[0], [(2,)])


def test_a_station_that_does_not_own_the_database_keeps_its_rights(old, old_url, postgres, contents, board):
    role = f"Station {uuid4().hex}"
    with postgres.connect(old_url) as db:
        db.execute(f"""CREATE ROLE "{role}" LOGIN PASSWORD '{postgres.password}'""")
        db.execute(f'GRANT USAGE ON SCHEMA hil TO "{role}"')
        db.execute(f'GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA hil TO "{role}"')
    as_station = old_url.replace("//hil:", f"//{role.replace(' ', '%20')}:")
    with pytest.raises(InputError, match="Run hil sync once as the owner"):
        sync(board.folder, as_station)
    sync(old, old_url)
    sync(board.folder, as_station)
    assert contents(as_station) == contents(old) | contents(board.folder)
