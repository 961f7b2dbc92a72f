"""Makes the schema `hil` in PostgreSQL, and brings an older format up to date."""

from typing import Any

from hil.results import schema
from hil.results.schema import FORMAT, Column, Table

_TYPES = {str: "text", int: "bigint", bool: "boolean", float: "float8", bytes: "bytea"}
# How far each table's rows have been sent. They are only ever appended, so one number says it.
SENT = [Column(f"sent_{table.name}", int, table.since, "0") for table in schema.OF_A_UNIT]
_UNITS = Table("units", [*schema.UNITS.columns, *SENT])
_GRANTS = """SELECT privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
    FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner))) WHERE oid = 'hil.checks'::regclass"""


def format_of(db: Any) -> int | None:
    """0 for a database that hil has never used."""
    if not db.execute("SELECT FROM pg_tables WHERE schemaname = 'hil' AND tablename = 'format'").rowcount:
        return 0
    format: int | None = db.execute("SELECT max(version) FROM hil.format").fetchone()[0]
    return format


def build(db: Any, format: int) -> None:
    """Add all that came after this format. Call it in a transaction, so that a kill leaves all of it or none."""
    if not format:
        db.execute("CREATE SCHEMA IF NOT EXISTS hil")
        db.execute("CREATE TABLE hil.format (version integer NOT NULL); INSERT INTO hil.format VALUES (0)")
    for table in (_UNITS, *schema.OF_A_UNIT, schema.LIMIT_SETS):
        if table.since <= format:
            statements = table.additions(format, _TYPES)
        elif format:
            # Whoever could send or read the checks must not be locked out by a new table.
            grants = [f"GRANT {right} ON {table.name} TO {role}" for right, role in db.execute(_GRANTS)]
            statements = [*_creation(table), *grants]
        else:
            statements = _creation(table)
        for statement in statements:
            db.execute(statement)
    db.execute(f"UPDATE hil.format SET version = {FORMAT}")


def _creation(table: Table) -> list[str]:
    name, columns = table.name, table.definitions(_TYPES)
    if table is _UNITS:
        return [
            f"CREATE TABLE units ({columns}, UNIQUE (uid), PRIMARY KEY (key))",
            "ALTER TABLE units ALTER uid SET NOT NULL, ALTER key ADD GENERATED ALWAYS AS IDENTITY",
            "CREATE INDEX ON units USING hash (lot)",
            "CREATE INDEX ON units USING hash (serial)",
        ]
    if table is schema.LIMIT_SETS:
        return [f"CREATE TABLE {name} ({columns}, PRIMARY KEY (digest))"]
    owner = "unit_key bigint REFERENCES units ON DELETE CASCADE, number bigint"
    return [f"CREATE TABLE {name} ({owner}, {columns}, PRIMARY KEY (unit_key, number))"]
