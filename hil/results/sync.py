"""Forwards a station's results to PostgreSQL.

The station's store is only read. What has been sent is recorded on the server, in the unit's row and in the same
transaction as the rows themselves, so a crash on either side can neither lose nor double one.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hil.results import schema
from hil.results.postgres import Server, ServerDown, storable
from hil.results.postgres_schema import SENT
from hil.results.schema import OF_A_UNIT, UNIT_VALUES, UNITS, Table, marks
from hil.results.store import FILE_NAME, Store

BATCH = 50  # units in a transaction
SETTLED = 60  # seconds after its end for which a unit is still watched
_ALWAYS_NAMED = ("units", "checks", "tests", "traces")
_SERVER_COLUMNS = [*UNIT_VALUES, *(column.name for column in SENT)]
_REMOTE = f"SELECT key, {', '.join(_SERVER_COLUMNS)} FROM hil.units WHERE uid = ANY(%s)"
_UPDATE = f"UPDATE hil.units SET {', '.join(f'{name} = %s' for name in _SERVER_COLUMNS)} WHERE key = %s"
_ADD_LIMIT_SET = "INSERT INTO hil.limit_sets VALUES (%s, %s, %s) ON CONFLICT DO NOTHING"


class _State(NamedTuple):
    """A unit as one side has it."""

    key: int
    fields: dict[str, Any]
    ends: dict[str, int]  # how far its rows go in each table

    @classmethod
    def of(cls, row: tuple[Any, ...]) -> "_State":
        key, *cells = row
        values, ends = cells[: len(UNIT_VALUES)], cells[len(UNIT_VALUES) :]
        fields = dict(zip(UNIT_VALUES, map(storable, values), strict=True))
        fields |= {column.name: bool(fields[column.name]) for column in UNITS.columns if column.kind is bool}
        return cls(key, fields, {table.name: end for table, end in zip(OF_A_UNIT, ends, strict=True)})

    @property
    def uid(self) -> str:
        return str(self.fields["uid"])

    def merged(self, local: "_State") -> "_State":
        """An older copy of a folder, or a slower second sync, must not undo what the server has."""
        older = (local.fields["finished"] or 0) < (self.fields["finished"] or 0)
        ends = {name: max(end, local.ends[name]) for name, end in self.ends.items()}
        return _State(self.key, self.fields if older else local.fields, ends)


def _local(store: Store, clause: str, values: list[int]) -> list[_State]:
    cells = [UNITS.cell(name, store.format) for name in ("key", *UNIT_VALUES)]
    for table in OF_A_UNIT:
        end = "coalesce(max(number) + 1, 0)" if table is schema.CHECKS else "count(*)"
        cells.append(f"(SELECT {end} FROM {table.name} WHERE unit_key = key)" if store.has(table) else "0")
    return [_State.of(row) for row in store.rows(f"SELECT {', '.join(cells)} FROM units {clause}", values)]


def _remote(db: Any, units: list[_State], lock: str = "") -> dict[str, _State]:
    rows = db.execute(_REMOTE + lock, [[unit.uid for unit in units]], binary=True)
    return {state.uid: state for state in map(_State.of, rows)}


def _numbered_rows(store: Store, table: Table, key: int, start: int, stop: int) -> Iterator[tuple[Any, ...]]:
    """Checks carry their own numbers. Other rows are numbered as they come."""
    rest = f"{table.cells(store.format)} FROM {table.name} WHERE unit_key = ?"
    if table is schema.CHECKS:
        yield from store.rows(f"SELECT number, {rest} AND number >= ? AND number < ?", [key, start, stop])
    else:
        rows = store.rows(f"SELECT {rest} ORDER BY rowid LIMIT ? OFFSET ?", [key, stop - start, start])
        yield from ((number, *row) for number, row in enumerate(rows, start))


def _send_rows(store: Store, cursor: Any, table: Table, units: list[_State], known: dict[str, _State]) -> int:
    behind = [unit for unit in units if known[unit.uid].ends[table.name] < unit.ends[table.name]]
    count = 0
    if behind:
        with cursor.copy(f"COPY hil.{table.name} (unit_key, number, {', '.join(table.names)}) FROM STDIN") as copy:
            for unit in behind:
                there = known[unit.uid]
                for row in _numbered_rows(store, table, unit.key, there.ends[table.name], unit.ends[table.name]):
                    copy.write_row([there.key, *map(storable, row)])
                    count += 1
    return count


def _send_limit_sets(store: Store, cursor: Any, units: list[_State]) -> None:
    for digest in sorted({unit.fields["limits"] for unit in units} - {""}):
        for row in store.rows("SELECT digest, revision, content FROM limit_sets WHERE digest = ?", [digest]):
            cursor.execute(_ADD_LIMIT_SET, [storable(cell) for cell in row])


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
        for table in OF_A_UNIT:
            sent[table.name] = _send_rows(store, cursor, table, units, known)
        _send_limit_sets(store, cursor, units)
        changed = [new for unit in units if (new := known[unit.uid].merged(unit)) != known[unit.uid]]
        cursor.executemany(_UPDATE, [(*new.fields.values(), *new.ends.values(), new.key) for new in changed])
    sent["units"] = len(changed)
    return sent


class _Progress:
    """Which units need another look. It lasts one connection, so a server restored from a backup is filled again."""

    def __init__(self) -> None:
        self.newest: tuple[int, str] = (0, "")
        self.watched: set[int] = set()
        self.notes: dict[int, int] = {}  # how many each unit had at the last look

    def batches(self, store: Store) -> Iterator[list[_State]]:
        if not list(store.rows("SELECT 1 FROM units WHERE key = ? AND uid = ?", self.newest)):
            self.newest, self.watched, self.notes = (0, ""), set(), {}  # another store has taken this one's place
        again, self.watched = sorted(self.watched | self._newly_noted(store)), set()
        for start in range(0, len(again), BATCH):
            keys = again[start : start + BATCH]
            yield self._read(store, f"WHERE key IN ({marks(keys)})", keys)
        while units := self._read(store, "WHERE key > ? ORDER BY key LIMIT ?", [self.newest[0], BATCH]):
            self.newest = units[-1].key, units[-1].uid
            yield units

    def _newly_noted(self, store: Store) -> set[int]:
        """A note may come long after its unit has settled."""
        if not store.has(schema.NOTES):
            return set()
        before, self.notes = self.notes, dict(store.rows("SELECT unit_key, count(*) FROM notes GROUP BY unit_key"))
        return {key for key, count in self.notes.items() if key <= self.newest[0] and count != before.get(key)}

    def _read(self, store: Store, clause: str, values: list[int]) -> list[_State]:
        units = _local(store, clause, values)
        # A killed unit cannot be told from a running one, so both stay watched.
        now = time.time()
        self.watched |= {unit.key for unit in units if (unit.fields["finished"] or now) > now - SETTLED}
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
        for units in progress.batches(store):
            yield _send(store, db, units)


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
    if not sent:
        return "Nothing new"
    tables = [*_ALWAYS_NAMED, *(name for name in sent if name not in _ALWAYS_NAMED)]
    return "Sent " + ", ".join(f"{sent[name]} {name}" for name in tables)
