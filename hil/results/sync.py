"""Forwards a station's results to PostgreSQL.

The station's store is only read. What has been sent is recorded on the server, in the unit's row and in the same
transaction as the rows themselves, so a crash on either side can neither lose nor double one.
"""

import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hil.errors import InputError
from hil.results.postgres import Server, ServerDown, storable
from hil.results.store import FILE_NAME, UNIT_COLUMNS, Store

BATCH = 50  # units in a transaction
SETTLED = 60  # seconds after its end for which a unit is still watched
_COLUMNS = UNIT_COLUMNS[:-1]  # the server gives its own keys
_FINISHED, _SIMULATED = _COLUMNS.index("finished"), _COLUMNS.index("simulated")
# A unit's rows are only ever appended, so one number for each table says how far they go.
_LOCAL = f"""SELECT key, {", ".join(_COLUMNS)},
    (SELECT coalesce(max(number) + 1, 0) FROM checks WHERE unit_key = key),
    (SELECT count(*) FROM tests WHERE unit_key = key), (SELECT count(*) FROM traces WHERE unit_key = key) FROM units"""
_REMOTE = f"SELECT key, {', '.join(_COLUMNS)}, sent_checks, sent_tests, sent_traces FROM hil.units WHERE uid = ANY(%s)"
_UPDATE = f"""UPDATE hil.units SET {", ".join(f"{name} = %s" for name in _COLUMNS)},
    sent_checks = %s, sent_tests = %s, sent_traces = %s WHERE key = %s"""
_ROWS = {
    "checks": "SELECT * FROM checks WHERE unit_key = :key AND number >= :start AND number < :stop",
    **{
        table: f"SELECT * FROM {table} WHERE unit_key = :key ORDER BY rowid LIMIT :stop - :start OFFSET :start"
        for table in ("tests", "traces")
    },
}


class _State(NamedTuple):
    """A unit as one side has it."""

    key: int
    row: tuple[Any, ...]
    ends: tuple[int, ...]  # of its checks, tests and traces

    @classmethod
    def of(cls, row: tuple[Any, ...]) -> "_State":
        values = [storable(value) for value in row[1:-3]]
        values[_SIMULATED] = bool(values[_SIMULATED])
        return cls(row[0], tuple(values), row[-3:])

    @property
    def uid(self) -> str:
        return str(self.row[0])

    def merged(self, local: "_State") -> "_State":
        """An older copy of a folder, or a slower second sync, must not undo what the server has."""
        older = (local.row[_FINISHED] or 0) < (self.row[_FINISHED] or 0)
        return _State(self.key, self.row if older else local.row, tuple(map(max, self.ends, local.ends)))


def _remote(db: Any, units: list[_State], lock: str = "") -> dict[str, _State]:
    rows = db.execute(_REMOTE + lock, [[unit.uid for unit in units]], binary=True)
    return {state.uid: state for state in map(_State.of, rows)}


def _send(store: Store, db: Any, units: list[_State]) -> Counter[str]:
    """Bring the server up to date on these units, all or nothing. Returns the rows sent to each table."""
    known, sent = _remote(db, units), Counter[str]()
    units = [unit for unit in units if unit.uid not in known or known[unit.uid].merged(unit) != known[unit.uid]]
    if not units:
        return sent
    with db.transaction(), db.cursor() as cursor:
        uids = sorted(unit.uid for unit in units if unit.uid not in known)
        cursor.execute("INSERT INTO hil.units (uid) SELECT unnest(%s::text[]) ON CONFLICT DO NOTHING", [uids])
        known = _remote(db, units, " ORDER BY uid FOR UPDATE")  # again, now that no other sync can change them
        for index, (table, sql) in enumerate(_ROWS.items()):
            with cursor.copy(f"COPY hil.{table} FROM STDIN") as copy:
                for unit in units:
                    key, start, stop = known[unit.uid].key, known[unit.uid].ends[index], unit.ends[index]
                    rows = store.db.execute(sql, {"key": unit.key, "start": start, "stop": max(start, stop)})
                    for number, (_, *row) in enumerate(rows, start):
                        copy.write_row([key, *([] if table == "checks" else [number]), *map(storable, row)])
                        sent[table] += 1
        changed = [new for unit in units if (new := known[unit.uid].merged(unit)) != known[unit.uid]]
        cursor.executemany(_UPDATE, [(*new.row, *new.ends, new.key) for new in changed])
    sent["units"] = len(changed)
    return sent


class _Progress:
    """Which units need another look. It lasts one connection, so a server restored from a backup is filled again."""

    def __init__(self) -> None:
        self.newest: tuple[int, str] = (0, "")
        self.watched: list[int] = []

    def batches(self, store: Store) -> Iterator[list[_State]]:
        if not store.db.execute("SELECT 1 FROM units WHERE key = ? AND uid = ?", self.newest).fetchone():
            self.newest, self.watched = (0, ""), []  # another store has taken this one's place
        again, self.watched = self.watched, []
        for start in range(0, len(again), BATCH):
            keys = again[start : start + BATCH]
            yield self._read(store, f"WHERE key IN ({', '.join('?' * len(keys))})", keys)
        while units := self._read(store, "WHERE key > ? ORDER BY key LIMIT ?", [self.newest[0], BATCH]):
            self.newest = units[-1].key, units[-1].uid
            yield units

    def _read(self, store: Store, clause: str, values: list[int]) -> list[_State]:
        units = [_State.of(row) for row in store.db.execute(f"{_LOCAL} {clause}", values)]
        # A killed unit cannot be told from a running one, so both stay watched.
        now = time.time()
        self.watched += [unit.key for unit in units if (unit.row[_FINISHED] or now) > now - SETTLED]
        return units


def sync(
    folder: Path,
    url: str,
    follow: bool = False,
    retry_for: float = 10,
    interval: float = 1,
    say: Callable[[str], None] = lambda _: None,
) -> Counter[str]:
    """Returns the rows sent to each table. With `follow` it never returns, and waits for the server for ever."""
    server, total = Server(url), Counter[str]()
    down_since: float | None = None
    _await_store(folder, follow, interval, say)
    while True:
        try:
            with server.connect(create=True) as db:
                db.execute("SET idle_in_transaction_session_timeout = '5min'")  # frees a vanished station's locks
                say(f"Connected to {server.name}")
                progress = _Progress()
                while True:
                    sent = Counter[str]()
                    for batch in _forward(folder, db, progress):
                        sent, total, down_since = sent + batch, total + batch, None
                    if not follow:
                        return total
                    if sent:
                        say(describe(sent))
                    time.sleep(interval)
                    _await_store(folder, follow, interval, say)
                    db.execute("SELECT 1")  # notice a restart even when there is nothing to send
                    down_since = None
        except ServerDown as error:
            if down_since is None:
                down_since = time.monotonic()
                say(f"Waiting for {error}")
            if not follow and time.monotonic() - down_since >= retry_for:
                raise ServerDown(f"{error}\nThe results are safe in {folder}; run hil sync again.") from None
            time.sleep(interval)


def _forward(folder: Path, db: Any, progress: _Progress) -> Iterator[Counter[str]]:
    with Store(folder) as store:
        try:
            for units in progress.batches(store):
                yield _send(store, db, units)
        except sqlite3.Error as error:
            raise InputError(f"{store.path}: cannot read the results store: {error}") from None


def _await_store(folder: Path, follow: bool, interval: float, say: Callable[[str], None]) -> None:
    """A follower may be started before the station has tested anything."""
    path, said = folder if folder.is_file() else folder / FILE_NAME, False
    while follow and not (path.is_file() and path.stat().st_size):
        if not said:
            say(f"Waiting for results in {folder}")
        said = True
        time.sleep(interval)
    Store(folder).close()


def describe(sent: Counter[str]) -> str:
    return "Sent " + ", ".join(f"{sent[table]} {table}" for table in ("units", *_ROWS)) if sent else "Nothing new"
