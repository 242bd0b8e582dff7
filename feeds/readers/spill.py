"""Rows on disk, in a file an hour, so that memory never holds more than an hour of them."""

from collections import Counter
from pathlib import Path

import lz4.block
import numpy as np

from feeds.calendar import HOUR_MS, format_time
from feeds.errors import InputError
from feeds.readers.limits import MAX_ROWS_PER_HOUR
from feeds.readers.rows import ROW, Rows

_SIZE_BYTES = 4


class Spill:
    """Groups rows by the hour in one of their fields, and keeps their order within it."""

    def __init__(self, folder: Path, field: str) -> None:
        self._folder, self._field = folder, field
        self.counts: Counter[int] = Counter()  # rows by hours since 1970

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        hours = rows[self._field] // HOUR_MS
        if (hours[1:] < hours[:-1]).any():
            near = hours - hours.min()
            order = np.argsort(near.astype(np.min_scalar_type(near.max())), kind="stable")
            rows, hours = rows.take(order), hours[order]
        for piece in np.split(rows, np.flatnonzero(np.diff(hours)) + 1):
            self._append(int(piece[self._field][0]) // HOUR_MS, piece)

    def pop(self, hour: int) -> Rows:
        rows = np.empty(self.counts.pop(hour), ROW)
        free = rows.view(np.uint8).data
        with self._path(hour).open("rb") as file:
            while size := int.from_bytes(file.read(_SIZE_BYTES)):
                data = lz4.block.decompress(file.read(size))
                free[: len(data)] = data
                free = free[len(data) :]
        self._path(hour).unlink()
        return rows

    def _append(self, hour: int, rows: Rows) -> None:
        self.counts[hour] += len(rows)
        if self.counts[hour] > MAX_ROWS_PER_HOUR:
            raise InputError(
                f"the hour from {format_time(hour * HOUR_MS)} has more than the limit of "
                f"{MAX_ROWS_PER_HOUR:,} rows"
            )
        data = lz4.block.compress(rows.view(np.uint8))
        with self._path(hour).open("ab") as file:
            file.write(len(data).to_bytes(_SIZE_BYTES) + data)

    def _path(self, hour: int) -> Path:
        return self._folder / f"{self._field}-{hour}"
