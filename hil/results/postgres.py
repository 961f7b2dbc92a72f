"""The factory's PostgreSQL database: connecting, its schema, and reading from it."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import count
from typing import Any

from hil.errors import InputError, StoreError, need
from hil.results.records import CheckRecord, TestRecord, TraceRecord, UnitRecord
from hil.results.store import UNIT_COLUMNS, condition

FORMAT = 1
_CREATION_LOCK = 0x68696C21
# The station's tables, column for column. JSON stays text, which comes back exactly as it went in.
_SCHEMA = f"""
CREATE SCHEMA IF NOT EXISTS hil;
CREATE TABLE hil.units (
    uid text NOT NULL UNIQUE, run text, plan text, serial text, lot text, station text, simulated boolean,
    started float8, site bigint, finished float8, verdict text, reason text, failed text, hard_bin bigint,
    soft_bin bigint, bin_name text, bench_seconds float8, point text, about text,
    key bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    sent_checks bigint NOT NULL DEFAULT 0, sent_tests bigint NOT NULL DEFAULT 0, sent_traces bigint NOT NULL DEFAULT 0);
CREATE INDEX ON hil.units USING hash (lot);
CREATE INDEX ON hil.units USING hash (serial);
CREATE TABLE hil.checks (
    unit_key bigint REFERENCES hil.units ON DELETE CASCADE, number bigint, test text, id text, value float8, unit text,
    min float8, typ float8, max float8, uncertainty float8, outcome text, time float8, conditions text, note text,
    source text, confirmed boolean, PRIMARY KEY (unit_key, number));
CREATE TABLE hil.tests (
    unit_key bigint REFERENCES hil.units ON DELETE CASCADE, number bigint, name text, outcome text, message text,
    seconds float8, PRIMARY KEY (unit_key, number));
CREATE TABLE hil.traces (
    unit_key bigint REFERENCES hil.units ON DELETE CASCADE, number bigint, test text, name text, about text, x bytea,
    y bytea, PRIMARY KEY (unit_key, number));
CREATE TABLE hil.format (version integer NOT NULL);
INSERT INTO hil.format VALUES ({FORMAT});
"""
# Without these a pulled cable would hang a call for hours. The URL may override them.
_DEFAULTS = {"connect_timeout": 10, "keepalives_idle": 20, "keepalives_interval": 5, "tcp_user_timeout": 60_000}
# libpq gives no error code while connecting, only the server's words.
_REFUSED = re.compile(r"authentication failed|no password supplied|does not exist|pg_hba\.conf|invalid \S+ value")


class ServerDown(StoreError):
    """Trying again later may work."""


def storable(value: Any) -> Any:
    """PostgreSQL's text cannot hold NUL, which a scanner or an instrument may send."""
    return value.replace("\0", "\u2400") if isinstance(value, str) else value


class Server:
    """An address. Only `name` is ever shown, and it holds no password."""

    def __init__(self, url: str) -> None:
        self._psycopg = need("psycopg", "postgres")
        # A bare @ or / in a password would move part of it into the host or database name, which errors quote.
        shaped = re.fullmatch(r"postgres(ql)?://([^@/?]*@)?[^@]*", url)
        try:
            settings = self._psycopg.conninfo.conninfo_to_dict(url) if shaped else None
        except (self._psycopg.Error, UnicodeError):
            settings = None
        if settings is None or not re.fullmatch(r"[0-9,]*", settings.get("port", "")):
            raise InputError(
                "cannot read the database URL: write postgresql://USER@HOST:PORT/DATABASE and put the password in "
                "PGPASSWORD, or write USER:PASSWORD with @ as %40, / as %2F, ? as %3F and % as %25"
            )
        host, port, database = (settings.get(name, "") for name in ("host", "port", "dbname"))
        self.name = f"postgresql://{host}{':' if port else ''}{port}/{database}"
        self._settings = _DEFAULTS | settings | {"client_encoding": "utf8"}

    @contextmanager
    def connect(self, create: bool = False) -> Iterator[Any]:
        """A connection in autocommit mode. Database errors inside the block leave it as hil's own."""
        psycopg, db = self._psycopg, None
        try:
            with closing(db := psycopg.connect(autocommit=True, **self._settings)):
                db.execute("SET search_path = hil; SET default_transaction_isolation = 'read committed'")
                self._prepare(db, create)
                yield db
        except psycopg.Error as error:
            cause = str(error).strip().partition("\n")[0]
            if isinstance(error, psycopg.errors.InsufficientPrivilege) or (db is None and _REFUSED.search(cause)):
                raise InputError(f"{self.name}: {cause}") from None
            passing = psycopg.OperationalError, psycopg.InterfaceError, psycopg.InternalError
            raise (ServerDown if isinstance(error, passing) else StoreError)(f"{self.name}: {cause}") from None

    def _prepare(self, db: Any, create: bool) -> None:
        with db.transaction():
            if create:  # stations that start together take turns, and all but the first find it made
                db.execute("SELECT pg_advisory_xact_lock(%s)", [_CREATION_LOCK])
            if not db.execute("SELECT FROM pg_tables WHERE schemaname = 'hil' AND tablename = 'format'").rowcount:
                if not create:
                    raise InputError(f"{self.name}: no results here; `hil sync` puts them there")
                db.execute(_SCHEMA)
            if (version := db.execute("SELECT max(version) FROM hil.format").fetchone()[0]) != FORMAT:
                raise InputError(
                    f"{self.name}: it has format {version} and this hil knows format {FORMAT}; upgrade hil"
                )


class Database:
    """Reads as `Store` does, from one snapshot."""

    def __init__(self, db: Any) -> None:
        self.db, self._cursors = db, count()
        db.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    def stream(self, sql: str, values: Sequence[Any], batch: int = 2000) -> Iterator[Any]:
        """The rows stay on the server until they are wanted."""
        with self.db.cursor(f"rows{next(self._cursors)}", binary=True) as cursor:
            cursor.execute(sql, values)
            while rows := cursor.fetchmany(batch):
                yield from rows

    def units(self, **where: str | int) -> Iterator[UnitRecord]:
        """In the order they were tested, whichever station sent its own first."""
        clause = " AND ".join(condition(name, "%s", "hil.units") for name in where) or "true"
        sql = f"SELECT {', '.join(UNIT_COLUMNS)} FROM hil.units WHERE {clause} ORDER BY started, key"
        for row in self.stream(sql, [storable(value) for value in where.values()]):
            unit = UnitRecord(*row)
            unit.point, unit.about = json.loads(row[-3]), json.loads(row[-2])
            yield unit

    def checks(self, key: int) -> Iterator[CheckRecord]:
        text, conditions = "{}", {}
        for row in self.db.execute("SELECT * FROM hil.checks WHERE unit_key = %s ORDER BY number", [key], binary=True):
            if row[12] != text:
                text, conditions = row[12], json.loads(row[12])
            yield CheckRecord._make((*row[2:12], conditions, *row[13:]))

    def tests(self, key: int) -> Iterator[TestRecord]:
        for row in self.db.execute("SELECT * FROM hil.tests WHERE unit_key = %s ORDER BY number", [key], binary=True):
            yield TestRecord(*row[2:])

    def traces(self, key: int) -> Iterator[TraceRecord]:
        sql = "SELECT test, name, about, x, y FROM hil.traces WHERE unit_key = %s ORDER BY number"
        for test, name, about, x, y in self.db.execute(sql, [key], binary=True):
            yield TraceRecord(test, name, json.loads(about), x, y)
