"""The reader of Parquet files, whose columns already have names and types."""

from pathlib import Path
from typing import Any

from psoapps.core import capacity
from psoapps.core.errors import InputError, require_extra
from psoapps.inputs.tables.memory import table_of_columns
from psoapps.inputs.tables.table import DataTable
from psoapps.inputs.text import record_input

PARQUET_SIGNATURE = b"PAR1\x15"  # With the first byte of its first page, as text may start PAR1.


def read_parquet(path: Path, decimal: str | None) -> DataTable:
    require_extra("pyarrow", "parquet", f"Reading {path}")
    from pyarrow import ArrowException, parquet

    record_input(path)
    try:
        with path.open("rb") as file:
            content = parquet.ParquetFile(file)
            rows = content.metadata.num_rows
            capacity.ROWS.require(rows, path)
            capacity.CELLS.require(rows * content.metadata.num_columns, path)
            named = _named_columns(content.read(use_threads=False))
    except InputError:
        raise
    except (ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path}: can't read it as a Parquet file. It may be damaged. Save it again."
        ) from error
    return table_of_columns(named, str(path), decimal)


def _named_columns(table: Any) -> list[tuple[str, Any]]:
    """Return the columns, with the index of a pandas frame first unless it only counts rows."""
    from pyarrow import types

    indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
    named: list[tuple[str, Any]] = [
        (str(each["name"]), range(each["start"], each["stop"], each["step"]))
        for each in indexes
        if isinstance(each, dict) and each["name"]  # Even steps are stored as a range alone.
    ]
    columns = zip(table.column_names, table.columns, strict=True)
    for name, column in sorted(columns, key=lambda pair: pair[0] not in indexes):
        is_unnamed = name.startswith("__index_level_")
        if is_unnamed and types.is_integer(column.type):
            continue
        values = column.to_pylist()
        cells = list(map(str, values)) if types.is_nested(column.type) else values
        named.append(("index" if is_unnamed else name, cells))
    return named
