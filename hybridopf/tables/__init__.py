"""Settings and fronts from CSV files and spreadsheets, as people save them and papers print them."""

from hybridopf.tables.reader import Table, TableSource, read_table

__all__ = ["Table", "TableSource", "read_table"]
