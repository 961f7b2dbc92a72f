"""Finds the block of numbers in an instrument's text export, whatever stands above, beside or below it."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.spec.units import NUMBER, tidy

_NUMBER = re.compile(rf"[+-]?{NUMBER}")
_OVER_RANGE = re.compile(r"[+-]?(∞|inf|infinity|nan)", re.IGNORECASE)
_WITH_UNIT = re.compile(rf'(^|[,;|\t])\s*"?[+-]?{NUMBER} ?[^\W\d]{{1,3}}"? *([,;|\t]|$)')
_PIECE = 1 << 18  # characters parsed at a time, which bounds the memory needed
MAX_HEADER_ROWS = 20_000


@dataclass
class Block:
    head: list[list[str]]  # the cells of the rows above the numbers, without the empty rows
    beside: list[list[str]]  # the cells to the left of the first rows of numbers
    columns: list[int]  # which cells of a row hold the numbers
    values: NDArray[np.float64]  # indexed [column, row]; NaN for an empty cell, infinity for one over range
    rows: NDArray[np.int32]  # each row's number in the file


@dataclass
class _Format:
    delimiter: str
    mark: str = "."

    def split(self, line: str) -> list[str]:
        if self.delimiter == " ":
            return re.findall(r"\S+(?: [(\[]\S*)?", line)  # "Time (s)" is one heading
        try:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
        except csv.Error:
            return [line[:100]]
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        text = cell if cell.isascii() else tidy(cell)
        if _OVER_RANGE.fullmatch(text):
            return math.inf
        if self.mark == ",":
            text = "" if "." in text else text.replace(",", ".")
        return float(text) if _NUMBER.fullmatch(text) else None

    def numeric(self, line: str) -> tuple[int, ...]:
        return tuple(index for index, cell in enumerate(self.split(line)) if self.number(cell) is not None)


def read_block(path: Path, text: str) -> Block:
    probes = _probes(text)
    if probes and all(_WITH_UNIT.search(line) for line in probes):
        raise InputError(f"{path}: the cells hold units, as in {probes[0][:40]!r}; put the units in the headings")
    form = _format(probes)
    shapes = Counter(filter(None, map(form.numeric, probes)))
    if not shapes:
        raise InputError(f"{path}: no columns of numbers found; is this a scope's CSV export?")
    # A channel may be shorter than the others, so take the widest shape that is at all common.
    common = [shape for shape in shapes if shapes[shape] >= max(shapes.values()) / 3]
    columns = [*max(common, key=len)]
    model = next(line for line in probes if list(form.numeric(line)) == columns)
    lead = columns[0]
    keyed = lead == 1 and not form.split(model)[0]  # there, `key,value` rows look like samples

    head: list[list[str]] = []
    lines = (line for _, piece in _pieces(text) for line in piece)
    for first, line in enumerate(islice(lines, MAX_HEADER_ROWS), 1):  # noqa: B007
        cells = form.split(line)
        if (
            lead in form.numeric(line)
            and not (keyed and cells[0])
            and (any(cells[lead + 1 :]) or not _title(line, form, model))
        ):
            break
        if any(cells):
            head.append(cells)
    else:
        raise InputError(f"{path}: no samples in the first {MAX_HEADER_ROWS} rows")
    beside = [form.split(line)[:lead] for line in [line, *islice(lines, 40)]]
    values, rows = _Reader(path, form, columns, head, model).read(text, first)
    return Block(head, beside, columns, values, rows)


def _title(line: str, form: _Format, model: str) -> bool:
    """A lone number above wider rows, such as a count of points."""
    return len(form.split(line)) == 1 < len(form.numeric(model))


def _pieces(text: str) -> Iterator[tuple[int, list[str]]]:
    at, row = 0, 1
    while at < len(text):
        end = text.find("\n", at + _PIECE)
        end = len(text) - text.endswith("\n") if end < 0 else end
        lines = text[at:end].split("\n")
        yield row, lines
        at, row = end + 1, row + len(lines)


def _probes(text: str) -> list[str]:
    """Rows from the middle onwards, clear of the metadata."""
    if len(text) < 20_000:
        lines = [line for line in text.split("\n") if re.search("[0-9]", line)]
        return lines[len(lines) // 2 :] if len(lines) > 60 else lines[-max(len(lines) // 3, 2) :]
    starts = (text.find("\n", len(text) * share // 100) + 1 for share in range(40, 100))
    return [line for at in starts if at and (line := text[at : at + 10_000].partition("\n")[0]).strip()]


def _format(probes: list[str]) -> _Format:
    if all(re.fullmatch(r"\s*[+-]?[0-9]+(,[0-9]+([eE][+-]?[0-9]+)?)?\s*", line) for line in probes):
        counts = [int(line.partition(",")[0]) for line in probes]
        if not all(a < b for a, b in pairwise(counts)):
            return _Format(";", "," if "," in "".join(probes) else ".")  # one column, not an index and a value
    forms = [_Format(delimiter, mark) for delimiter in ";\t|, " for mark in ".,"]

    def fit(form: _Format) -> tuple[int, int]:
        """Splitting at the wrong character leaves cells that hold digits but are not numbers."""
        rows = [[form.number(cell) is not None for cell in form.split(line) if cell] for line in probes]
        return sum(bool(row) and all(row) for row in rows), sum(map(sum, rows))

    return max(forms, key=fit)


@dataclass
class _Reader:
    path: Path
    form: _Format
    columns: list[int]
    head: list[list[str]]
    model: str  # a typical row
    ended: tuple[int, str] | None = None  # the first row of text under the numbers

    def read(self, text: str, first: int) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        size = text.count("\n") + 2 - first
        values, rows, count = np.empty((len(self.columns), size)), np.empty(size, np.int32), 0
        for row, lines in _pieces(text):
            if lines := lines[max(first - row, 0) :]:
                row = max(row, first)
                part, numbers = self._regular(row, lines) or self._irregular(row, lines)
                values[:, count : count + len(part)], rows[count : count + len(part)] = part.T, numbers
                count += len(part)
        return values[:, :count], rows[:count]

    def _regular(self, row: int, lines: list[str]) -> tuple[NDArray[np.float64], range] | None:
        """The quick way, for rows that are all like the model."""
        delimiter, whole = self.form.delimiter, "\n".join(lines)
        width = len(self.form.split(self.model))
        if self.ended or '"' in whole or not all(lines) or (self.form.mark == "," and "." in whole):
            return None
        if delimiter != " " and whole.count(delimiter) != len(lines) * (width - 1):
            return None
        if self.form.mark == ",":
            lines = whole.replace(",", ".").split("\n")
        try:
            if delimiter == " ":
                part = np.loadtxt(lines, comments=None, ndmin=2)
            else:
                part = np.loadtxt(lines, delimiter=delimiter, usecols=self.columns, comments=None, ndmin=2)
        except ValueError:
            return None
        if part.shape != (len(lines), len(self.columns)):
            return None
        part[np.isnan(part)] = math.inf
        return part, range(row, row + len(lines))

    def _irregular(self, first: int, lines: list[str]) -> tuple[NDArray[np.float64], list[int]]:
        part, rows, width = [], [], self.columns[-1] + 1
        for row, line in enumerate(lines, first):
            cells = self.form.split(line)
            wanted = [cells[column] if column < len(cells) else "" for column in self.columns]
            if not any(wanted) or cells in self.head[-2:]:
                continue
            numbers = [self.form.number(cell) if cell else math.nan for cell in wanted]
            if numbers[0] is None:
                self.ended = self.ended or (row, wanted[0])
                continue
            if self.ended or None in numbers:
                row, cell = self.ended or (row, wanted[numbers.index(None)])
                raise InputError(f"{self.path}, row {row}: {cell[:40]!r} is not a number like those around it")
            if any(self.form.number(cell) is not None for cell in cells[width:]):
                raise InputError(f"{self.path}, row {row}: more numbers than in the other rows")
            part.append(numbers)
            rows.append(row)
        return np.array(part, dtype=float).reshape(-1, len(self.columns)), rows
