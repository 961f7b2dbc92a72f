"""The CSV export."""

import csv
import re
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from hil.results.export.tidy import Table, iso
from hil.results.source import Filter, Results
from hil.spec.units import NUMBER

_FORMULA = re.compile(rf"(?!-{NUMBER}\Z)(?:[\t\r\n]|\s*[=+\-@])")


@lru_cache(maxsize=4096)
def inert(text: str) -> str:
    """A spreadsheet would run text that starts like a formula; a leading apostrophe stops it."""
    return f"'{text}" if _FORMULA.match(text) else text


def write(results: Results, path: Path, **filters: Filter) -> None:
    table = Table(results, **filters)
    forms: dict[type, Callable[[Any], str]] = {str: inert, datetime: iso, bool: lambda flag: str(flag).lower()}
    columns = [forms.get(kind, repr) for kind in table.columns.values()]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(inert, table.columns))
        for row in table.rows():
            writer.writerow(["" if cell is None else form(cell) for form, cell in zip(columns, row, strict=True)])
