"""Small tables as people type them and spreadsheets save them."""

from feeds.tables.table import Row, read_table

__all__ = ["Row", "read_table"]
