"""The station's SQLite store. Every check is committed as it is made, so a killed run loses none."""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

from hil.errors import InputError, StoreError
from hil.results.records import CheckRecord, ConditionValues, TestRecord, TraceRecord, UnitRecord

FORMAT = 1
FILE_NAME = "results.sqlite"
_APPLICATION = 0x68696C21  # "hil!"
_SCHEMA = (
    """CREATE TABLE units (
        uid TEXT NOT NULL UNIQUE, run TEXT, plan TEXT, serial TEXT, lot TEXT, station TEXT, simulated INTEGER,
        started REAL, site INTEGER, finished REAL, verdict TEXT, reason TEXT, failed TEXT, hard_bin INTEGER,
        soft_bin INTEGER, bin_name TEXT, bench_seconds REAL, point TEXT, about TEXT, key INTEGER PRIMARY KEY)""",
    "CREATE INDEX units_by_serial ON units (serial)",
    """CREATE TABLE checks (
        unit_key INTEGER, number INTEGER, test TEXT, id TEXT, value REAL, unit TEXT, min REAL, typ REAL, max REAL,
        uncertainty REAL, outcome TEXT, time REAL, conditions TEXT, note TEXT, source TEXT, confirmed INTEGER,
        PRIMARY KEY (unit_key, number)) WITHOUT ROWID""",
    "CREATE TABLE tests (unit_key INTEGER, name TEXT, outcome TEXT, message TEXT, seconds REAL)",
    "CREATE INDEX tests_by_unit ON tests (unit_key)",
    "CREATE TABLE traces (unit_key INTEGER, test TEXT, name TEXT, about TEXT, x BLOB, y BLOB)",
    "CREATE INDEX traces_by_unit ON traces (unit_key)",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
)
UNIT_COLUMNS = [f.name for f in fields(UnitRecord)]
_ADD_CHECK = f"INSERT INTO checks VALUES ({', '.join('?' * (2 + len(CheckRecord._fields)))})"


def condition(name: str, mark: str, table: str = "units") -> str:
    """SQL for the units whose field has the value at `mark`. Release 0.1.0 kept blanks around a serial or a lot."""
    if name == "serial":  # read from the index, which is far smaller than the table
        return f"key IN (SELECT key FROM {table} WHERE trim(serial) = trim(CAST({mark} AS TEXT)))"
    if name == "lot":
        return f"trim(lot) = trim(CAST({mark} AS TEXT))"
    return f"{UNIT_COLUMNS[UNIT_COLUMNS.index(name)]} = {mark}"


class Store:
    """Opens `folder/results.sqlite`. With no folder, results stay in memory."""

    def __init__(self, folder: Path | None, create: bool = False) -> None:
        self.path = folder if folder is None or folder.is_file() else folder / FILE_NAME
        self._conditions: tuple[ConditionValues, str] = ({}, "{}")
        if self.path and not create and not self.path.is_file():
            raise InputError(f"{folder}: no results here ({FILE_NAME} is missing)")
        try:
            if self.path:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            self.db = sqlite3.connect(
                self.path or ":memory:", timeout=30, isolation_level=None, check_same_thread=False
            )
            self._prepare(create or not self.path)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{self.path}: cannot open the results store: {error}") from None

    def _prepare(self, create: bool) -> None:
        self.db.execute("BEGIN IMMEDIATE" if create else "BEGIN")
        if create and not self.db.execute("SELECT 1 FROM sqlite_master").fetchone():
            for statement in _SCHEMA:
                self.db.execute(statement)
        self.db.execute("COMMIT")
        if self.db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise sqlite3.DatabaseError("it is not a hil store")
        if (version := self.db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
            raise sqlite3.DatabaseError(f"it has format {version} and this hil reads format {FORMAT}; upgrade hil")
        if create:
            self.db.execute("PRAGMA journal_mode = WAL")
            self.db.execute("PRAGMA synchronous = NORMAL")

    def close(self) -> None:
        self.db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write(self, sql: str, values: Sequence[Any] = ()) -> sqlite3.Cursor:
        try:
            return self.db.execute(sql, values)
        except (sqlite3.Error, UnicodeError) as error:
            raise StoreError(f"{self.path}: cannot store a result: {error}") from None

    def begin(self, unit: UnitRecord) -> None:
        """Store the unit as `aborted`, which it remains unless `finish` is reached."""
        marks = ", ".join("?" * (len(UNIT_COLUMNS) - 1))
        unit.key = self._write(f"INSERT INTO units VALUES ({marks}, NULL)", _unit_row(unit)[:-1]).lastrowid or 0

    def finish(self, unit: UnitRecord) -> None:
        """A real part's verdict is forced to disk with all that precedes it, so it also survives a power cut."""
        if physical := unit.about.get("physical"):
            self._write("PRAGMA synchronous = FULL")
        settings = ", ".join(f"{name} = ?" for name in UNIT_COLUMNS[:-1])
        self._write(f"UPDATE units SET {settings} WHERE key = ?", _unit_row(unit))
        if physical:
            self._write("PRAGMA synchronous = NORMAL")

    def add_check(self, key: int, number: int, check: CheckRecord) -> None:
        if check.conditions != self._conditions[0]:
            self._conditions = (dict(check.conditions), json.dumps(check.conditions, sort_keys=True))
        self._write(_ADD_CHECK, (key, number, *check[:10], self._conditions[1], *check[11:]))

    def add_test(self, key: int, test: TestRecord) -> None:
        self._write("INSERT INTO tests VALUES (?, ?, ?, ?, ?)", (key, *test))

    def add_trace(self, key: int, trace: TraceRecord) -> None:
        row = (key, trace.test, trace.name, json.dumps(trace.about), trace.x, trace.y)
        self._write("INSERT INTO traces VALUES (?, ?, ?, ?, ?, ?)", row)

    def _read(self, sql: str, values: Sequence[Any]) -> Iterator[Any]:
        try:
            yield from self.db.execute(sql, values)
        except sqlite3.Error as error:
            raise InputError(f"{self.path}: cannot read the results store: {error}") from None

    def _units(self, what: str, where: dict[str, str | int]) -> Iterator[Any]:
        clause = " AND ".join(condition(name, "?") for name in where) or "1"
        return self._read(f"SELECT {what} FROM units WHERE {clause} ORDER BY key", list(where.values()))

    def count(self, **where: str | int) -> int:
        return int(sum(row[0] for row in self._units("count(*)", where)))

    def units(self, **where: str | int) -> Iterator[UnitRecord]:
        """Oldest first. `units(lot="A1")` keeps those whose field has that value."""
        for row in self._units("*", where):
            unit = UnitRecord(*row)
            unit.simulated, unit.point, unit.about = bool(unit.simulated), json.loads(row[-3]), json.loads(row[-2])
            yield unit

    def checks(self, key: int) -> Iterator[CheckRecord]:
        text, conditions = "{}", {}
        for row in self._read("SELECT * FROM checks WHERE unit_key = ? ORDER BY number", (key,)):
            if row[12] != text:
                text, conditions = row[12], json.loads(row[12])
            yield CheckRecord._make((*row[2:12], conditions, row[13], row[14], bool(row[15])))

    def tally(self, key: int) -> Counter[tuple[str, bool]]:
        """How many checks have each outcome, with a confirmed accuracy and without."""
        rows = self._read("SELECT outcome, confirmed, count(*) FROM checks WHERE unit_key = ? GROUP BY 1, 2", (key,))
        return Counter({(outcome, bool(confirmed)): count for outcome, confirmed, count in rows})

    def tests(self, key: int) -> Iterator[TestRecord]:
        for row in self._read("SELECT * FROM tests WHERE unit_key = ? ORDER BY rowid", (key,)):
            yield TestRecord(*row[1:])

    def traces(self, key: int) -> Iterator[TraceRecord]:
        for _, test, name, about, x, y in self._read("SELECT * FROM traces WHERE unit_key = ? ORDER BY rowid", (key,)):
            yield TraceRecord(test, name, json.loads(about), x, y)


def _unit_row(unit: UnitRecord) -> list[Any]:
    values = (getattr(unit, name) for name in UNIT_COLUMNS)
    return [json.dumps(value, sort_keys=True) if isinstance(value, dict) else value for value in values]
