"""The one reader of tables: delimited text, workbooks and Parquet, as people save them."""

from psoapps.inputs.tables.reader import read_table
from psoapps.inputs.tables.table import Column, DataTable

__all__ = ["Column", "DataTable", "read_table"]
