"""Writes results to a file in the format that its extension names."""

from importlib import import_module
from pathlib import Path

from hil.errors import InputError
from hil.results.files import replacing
from hil.results.source import Filter, Results, attempts, is_url, require_units

FORMATS = (".csv", ".json", ".xlsx", ".parquet", ".stdf", ".html")


def export(results: Results, path: Path, **filters: Filter) -> None:
    if is_url(path):
        raise InputError("an export goes to a file; `hil sync` sends results to a database")
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{path}: the extension picks the format and must be one of {' '.join(FORMATS)}")
    require_units(results, **filters)
    with replacing(path) as draft:
        if suffix == ".html":
            units = [unit for unit, _ in attempts(results, **filters)]
            import_module("hil.results.report.unit").write_report(results, units, draft)
        else:
            import_module(f"hil.results.export.to_{suffix[1:]}").write(results, draft, **filters)
