"""Opens a table of measurements whose headings are not known beforehand."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from hil.errors import InputError, need
from hil.spec.tables import Table, column_name, read_bytes, read_table, read_text
from hil.spec.units import NUMBER, tidy

MAX_BYTES = 50_000_000
_TOP = 60  # rows in which to look for the header
_NUMBER = re.compile(rf"[+-]? ?{NUMBER} ?[^\d()'’+:.-]*")
_SPACED_CELL = re.compile(r"\S+(?: [(\[]\S*)?")  # "Width (mm)" is one heading


class _Top(NamedTuple):
    """The first rows, split in one way."""

    rows: list[list[str]]
    spaced: bool = False


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(tidy(cell).replace(",", ".")))


def open_table(path: Path, wanted: str, is_known: Callable[[str], bool]) -> Table:
    """The table with the column `wanted`, or else the one under the likeliest header."""
    try:
        return read_table(path, [wanted], str, MAX_BYTES)
    except InputError as error:
        if "no header" not in str(error):
            raise
    found = [(top, at) for top in _tops(path) if (at := _header(top, is_known)) is not None]
    if not found:
        raise InputError(f"{path}: no header with columns of numbers under it; put a heading such as {wanted!r} on top")
    # Headings and cells may hold spaces, so spaces part the columns only if nothing else does.
    found = [(top, at) for top, at in found if not top.spaced and len(top.rows[at]) > 1] or found
    top, at = max(found, key=lambda one: len(one[0].rows[one[1]]))
    if top.spaced:
        return _spaced_table(path, at)
    return read_table(path, [name for name in map(column_name, top.rows[at]) if name], str, MAX_BYTES)


def _tops(path: Path) -> Iterator[_Top]:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        data = io.BytesIO(read_bytes(path, MAX_BYTES))
        for sheet in need("openpyxl", "excel").load_workbook(data, read_only=True, data_only=True).worksheets:
            rows = sheet.iter_rows(max_row=_TOP, values_only=True)
            yield _Top([["" if cell is None else str(cell).strip() for cell in row] for row in rows])
        return
    lines = read_text(path, MAX_BYTES).split("\n", _TOP)[:_TOP]
    for delimiter in ",;\t|":
        split = csv.reader((line[:100_000] for line in lines), delimiter=delimiter, skipinitialspace=True)
        try:
            yield _Top([[cell.strip() for cell in cells] for cells in split])
        except csv.Error:
            continue
    yield _Top([_spaced(line) for line in lines], spaced=True)


def _spaced(line: str) -> list[str]:
    return _SPACED_CELL.findall(line.lstrip("# "))


def _header(top: _Top, is_known: Callable[[str], bool]) -> int | None:
    """Titles are narrower than the data. Of the other rows above it, the header has most known names and comes last."""

    def width(cells: list[str]) -> int:
        return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)

    numeric = [at for at, cells in enumerate(top.rows) if any(map(looks_numeric, cells))]
    if not numeric:
        return None
    usual = Counter(width(top.rows[at]) for at in reversed(numeric)).most_common(1)[0][0]
    best, most, data_rows = None, 0, 0
    for at, cells in enumerate(islice(top.rows, numeric[-1])):
        if width(cells) < usual or (top.spaced and width(cells) > usual):
            continue
        known = sum(1 for cell in cells if is_known(cell))
        is_text = at not in numeric
        if known > most or (is_text and known == most and (best is None or not _may_be_units(cells))):
            best, most, data_rows = at, known, 0
        elif not is_text and best is not None and (data_rows := data_rows + 1) == 2:
            break
    return best


def _may_be_units(cells: list[str]) -> bool:
    return all(len(cell.strip("()[]")) <= 4 or column_name(cell) == "units" for cell in cells) and not any(
        re.search("[0-9]", cell) for cell in cells
    )


def _spaced_table(path: Path, header_at: int) -> Table:
    lines = read_text(path, MAX_BYTES).split("\n")
    header = _spaced(lines[header_at])
    names = [column_name(cell) for cell in header]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{path}, row {header_at + 1}: the column {twice[0]!r} appears twice")
    rows = []
    for number, line in enumerate(lines[header_at + 1 :], header_at + 2):
        cells = _spaced(line)
        if line.lstrip().startswith("#") or cells == header or re.fullmatch(r"[\s=+-]*", line):
            continue
        # With spaces between the columns, nothing shows which cell is the empty one.
        if len(cells) != len(names):
            raise InputError(f"{path}, row {number}: {len(cells)} cells under {len(names)} columns")
        rows.append((number, dict(zip(names, cells, strict=True))))
    return Table(path, names, rows, " ", header)
