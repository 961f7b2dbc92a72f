"""The Parquet export."""

from datetime import datetime
from itertools import islice
from pathlib import Path

from hil.errors import need
from hil.results.export.tidy import Table
from hil.results.source import Filter, Results

GROUP_ROWS = 20_000


def write(results: Results, path: Path, **filters: Filter) -> None:
    arrow, parquet = need("pyarrow", "parquet"), need("pyarrow.parquet", "parquet")
    types = {str: arrow.string(), float: arrow.float64(), int: arrow.int64(), bool: arrow.bool_()}
    types[datetime] = arrow.timestamp("us", "UTC")
    table = Table(results, **filters)
    schema = arrow.schema([(name, types[kind]) for name, kind in table.columns.items()])
    rows = table.rows()
    with path.open("wb") as file, parquet.ParquetWriter(file, schema) as writer:
        while group := list(islice(rows, GROUP_ROWS)):
            writer.write_batch(arrow.record_batch(list(zip(*group, strict=True)), schema=schema))
