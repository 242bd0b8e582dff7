"""Parquet files to tables."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from feeds.errors import InputError
from feeds.readers.layouts import ForeignFileError, find_columns
from feeds.readers.limits import MAX_PARQUET_ROWS
from feeds.readers.table import Source, Table

MAGIC = b"PAR1"
_ROWS_AT_ONCE = 250_000


def read_parquet(name: str, path: Path, progress: Callable[[float], None]) -> Iterator[Table]:
    with _reading(name):
        scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
        schema = scan.collect_schema()
        count = scan.select(pl.len()).collect().item()
    names = schema.names()
    found = find_columns(names, name)
    if found is None:
        raise ForeignFileError(f"{name}: not an order file: it lacks Nord Pool's columns")
    if count > MAX_PARQUET_ROWS:
        raise InputError(f"{name}: {count:,} rows, more than the limit of {MAX_PARQUET_ROWS:,}")
    layout, columns = found
    titles = {ours: names[at] for ours, at in columns.items()}
    source = Source(name, layout, titles, counts_in="row")
    scan = scan.select(
        _as_simple_type(pl.nth(at), schema[names[at]]).alias(ours) for ours, at in columns.items()
    )
    for first in range(0, count, _ROWS_AT_ONCE):
        with _reading(name):
            frame = scan.slice(first, _ROWS_AT_ONCE).collect().rechunk()
        if frame.height != min(_ROWS_AT_ONCE, count - first):
            raise InputError(f"{name}: the parquet file is damaged: rows are missing")
        yield Table(source, frame, first + 1 + np.arange(frame.height))
        progress((first + frame.height) / count)


def _as_simple_type(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    return column if dtype.is_numeric() or dtype == pl.Datetime else column.cast(pl.String)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0][:120]
        raise InputError(f"{name}: the parquet file is cut off or damaged: {cause}") from None
