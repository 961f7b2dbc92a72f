"""Writes results to a file in the format that its extension names."""

from importlib import import_module
from pathlib import Path

from hil.errors import InputError
from hil.results.files import replacing
from hil.results.source import Filter, Results, require_units

FORMATS = (".csv", ".json")  # each is written by the module to_<extension>


def export(results: Results, path: Path, **filters: Filter) -> None:
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(f"{path}: the extension picks the format and must be one of {' '.join(FORMATS)}")
    require_units(results, **filters)
    with replacing(path) as draft:
        import_module(f"hil.results.to_{suffix[1:]}").write(results, draft, **filters)
