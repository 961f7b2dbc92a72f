"""Each check's values across many units, as arrays. Reads by SQL: a record for each of a million checks is too slow."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.results.postgres import Database
from hil.results.records import ConditionValues, UnitRecord, element_name
from hil.results.schema import CHECKS
from hil.results.source import Results
from hil.results.text import from_json
from hil.spec.reading import OVERLOAD


class Series(NamedTuple):
    """The valid values of one check in one test under one set of conditions, in the order of the units."""

    test: str
    id: str
    conditions: ConditionValues
    unit: str
    owners: NDArray[np.intp]  # which of the units gave each value
    values: NDArray[np.float64]
    low: NDArray[np.float64]  # NaN where there is no limit; a formula's may differ from unit to unit
    high: NDArray[np.float64]


def _names(results: Results) -> list[str]:
    setting = f"coalesce(nullif({CHECKS.cell('chosen', results.format)}, ''), conditions)"
    return ["test", "id", CHECKS.cell("element", results.format), setting, "unit"]


def _figures(results: Results) -> list[str]:
    """A value that only had to equal something, such as an ID, is no measurement."""
    measured = f"coalesce(min, max) IS NOT NULL OR {CHECKS.cell('expected', results.format)} = ''"
    return [f"CASE WHEN outcome <> 'error' AND ({measured}) THEN value END", "min", "max"]


def _numbers(results: Results, keys: list[int]) -> Iterator[tuple[int, object, Any]]:
    """For each unit: its key, a digest of which checks it made, and their values and limits as three rows."""
    if isinstance(results, Database):
        layout = f"md5(string_agg(concat_ws(chr(31), {', '.join(_names(results))}), chr(30) ORDER BY number))"
        arrays = ", ".join(f"array_agg({column} ORDER BY number)" for column in _figures(results))
        sql = f"SELECT unit_key, {layout}, {arrays} FROM hil.checks WHERE unit_key = ANY(?) GROUP BY unit_key"
        for key, digest, *columns in results.many_rows(sql, [keys], batch=200):
            yield key, digest, np.array(columns, float)
        return
    layout = ", ".join(f"CAST(group_concat({name}, '\x1f') AS BLOB)" for name in _names(results))
    numbers = f"SELECT {', '.join(_figures(results))} FROM checks WHERE unit_key = ? ORDER BY number"
    for key in keys:
        cells = np.fromiter(chain.from_iterable(results.rows(numbers, [key])), float)
        if cells.size:
            (names,) = results.rows(f"SELECT {layout} FROM checks WHERE unit_key = ?", [key])
            yield key, hash(names), cells.reshape(-1, 3).T


def read_series(results: Results, units: list[UnitRecord]) -> Iterator[Series]:
    """Nearly all units make the same checks in the same order, so the names are read once for each such layout."""
    sql = f"SELECT {', '.join(_names(results))} FROM checks WHERE unit_key = ? ORDER BY number"
    found = {key: (digest, block) for key, digest, block in _numbers(results, [unit.key for unit in units])}
    owners = [owner for owner, unit in enumerate(units) if unit.key in found]
    names: dict[tuple[Any, ...], int] = {}
    layouts: dict[object, NDArray[np.intp]] = {}
    indices, blocks = [], []
    for owner in owners:
        digest, block = found.pop(units[owner].key)
        if digest not in layouts:
            rows = results.rows(sql, [units[owner].key])
            layouts[digest] = np.array([names.setdefault(row, len(names)) for row in rows])
        indices.append(layouts[digest])
        blocks.append(block)
    if not blocks:
        return
    index, numbers = np.concatenate(indices), np.concatenate(blocks, axis=1)
    owner_of = np.repeat(owners, [len(part) for part in indices])
    groups = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    for (test, id, element, conditions, unit), group in zip(names, groups, strict=True):
        valid = group[np.abs(numbers[0, group]) < OVERLOAD]
        if len(valid):
            name = element_name(id, element)
            yield Series(test, name, from_json(conditions), unit, owner_of[valid], *numbers[:, valid])
