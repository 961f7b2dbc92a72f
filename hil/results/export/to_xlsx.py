"""The Excel export."""

import re
from datetime import datetime
from pathlib import Path
from typing import Any

from hil.errors import need
from hil.results.export.tidy import Table
from hil.results.source import Filter, Results
from hil.results.text import shortened

SHEET_ROWS = 1_048_576  # Excel's limit, with the header
CELL_CHARACTERS = 32_767  # Excel's limit; openpyxl would cut a longer text without a word
# XML cannot carry these, so the format spells them _x001D_. Text that already looks like that needs it too.
_UNSAFE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write(results: Results, path: Path, **filters: Filter) -> None:
    book = need("openpyxl", "excel").Workbook(write_only=True)
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if isinstance(value, datetime):
            return value.replace(tzinfo=None)  # Excel knows no time zones
        if not isinstance(value, str):
            return value
        text = shortened(_UNSAFE.sub(lambda match: f"_x{ord(match[0]):04X}_", value), CELL_CHARACTERS)
        if not text.startswith(("=", "#")):
            return text or None
        forced = WriteOnlyCell(sheet, text)
        forced.data_type, forced.quotePrefix = "s", True  # openpyxl took it for a formula or an error code
        return forced

    table = Table(results, **filters)
    title = "SIMULATED checks" if table.simulated else "checks"
    # Opened first, so that a path which cannot be written fails before the long part.
    with path.open("wb") as file:
        for number, row in enumerate(table.rows()):
            page, line = divmod(number, SHEET_ROWS - 1)
            if not line:
                sheet = book.create_sheet(f"{title} {page + 1}" if page else title)
                sheet.freeze_panes = "B2"
                for letter, width in {"A": 16, "D": 32, "E": 20, "M": 20}.items():
                    sheet.column_dimensions[letter].width = width
                sheet.append([cell(name) for name in table.columns])
            sheet.append([cell(value) for value in row])
        book.save(file)
