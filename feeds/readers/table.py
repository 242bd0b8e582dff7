"""A run of rows from an order file, and its columns as checked arrays."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from feeds.calendar import NEVER_MS
from feeds.errors import InputError
from feeds.order_ids import DIGIT_BITS, PREFIXES
from feeds.readers import cells
from feeds.readers.layouts import Layout
from feeds.readers.rows import Ints, Mask

_Meaning = TypeVar("_Meaning")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d{3}|\.\d{6})?(Z|\+00:00|)")
_FRACTIONS = {0: "", 4: ".%3f", 7: ".%6f"}
_TIME_SPELLINGS = 3  # pandas writes whole seconds without a fraction, in the same column


@dataclass
class Source:
    """What is known of the file that the rows come from."""

    name: str
    layout: Layout
    titles: dict[str, str]  # the file's name for each of our columns
    counts_in: str = "line"
    synthetic: bool = False
    notes: set[str] = field(default_factory=set)


class Table:
    """Columns under our names, as text or as a parquet file's types."""

    def __init__(self, source: Source, frame: pl.DataFrame, lines: Ints) -> None:
        self.source, self._frame, self._lines = source, frame, lines

    def __len__(self) -> int:
        return len(self._lines)

    def __contains__(self, column: str) -> bool:
        return column in self.source.titles

    def refuse(self, column: str, wrong: Mask, why: str) -> None:
        """Raise an error about the first row that is `wrong`, if any is."""
        if wrong.any():
            row = int(wrong.argmax())
            source, value = self.source, self._text(column)[row] or ""
            raise InputError(
                f"{source.name}, {source.counts_in} {self._lines[row]}: "
                f"{source.titles[column].strip()} {value[:60]!r} {why}"
            )

    def each(self, column: str, parse: Callable[[str], Any]) -> NDArray[Any]:
        """Parse each distinct value once. If `parse` returns tuples, so many arrays result."""
        if column not in self:
            return _repeated(parse(""), len(self))
        return self._parse_distinct(column, parse, None)

    def keywords(self, column: str, meanings: Mapping[str, _Meaning]) -> NDArray[Any]:
        def look_up(text: str) -> _Meaning:
            if cells.keyword(text) not in meanings:
                known = ", ".join(word.upper() for word in meanings if 0 < len(word) < 5)
                raise ValueError(f"is not a known value, such as {known}")
            return meanings[cells.keyword(text)]

        return self.each(column, look_up)

    def numbers(self, column: str) -> NDArray[np.float64]:
        """Return a column of numbers, with NaN for a blank."""
        series = self._frame[column]
        if series.dtype.is_numeric():
            return series.cast(pl.Float64).to_numpy()
        quick = self._text(column).cast(pl.Float64, strict=False)
        if quick.null_count() == series.null_count():
            return quick.to_numpy()
        return self.each(column, cells.number)  # all of them: beside 2,5 a 1.000 is ambiguous

    def ids(self, column: str) -> Ints:
        """Return a column of ids, with 0 for a blank."""
        text = self._text(column)
        quick = text.cast(pl.Int64, strict=False)
        if not quick.has_nulls() and (numbers := quick.to_numpy()).min() >= 0:
            return numbers
        if quick.null_count() > text.null_count():
            text = text.str.strip_chars()
            quick = text.cast(pl.Int64, strict=False)
        self.refuse(column, (quick < 0).fill_null(False).to_numpy(), "is not an order id")
        if quick.null_count() > text.null_count():
            quick = quick.fill_null(_pack_lettered_ids(text))
        values = quick.fill_null(0).to_numpy(writable=True)
        rest = (quick.is_null() & text.is_not_null()).to_numpy()
        if rest.any():
            values[rest] = self._parse_distinct(column, cells.order_id, rest)
        return values

    def times(self, column: str) -> Ints:
        """Return a column of times, with NEVER_MS for a blank."""
        series = self._frame[column]
        if isinstance(series.dtype, pl.Datetime):
            self._note_missing_offset(series.dtype.time_zone is None)
            return series.dt.epoch("ms").fill_null(NEVER_MS).to_numpy()
        values = np.full(len(self), NEVER_MS)
        rest = series.is_not_null().to_numpy(writable=True)
        if series.dtype == pl.String:
            for _ in range(_TIME_SPELLINGS):
                if rest.any():
                    self._parse_like_first(series, values, rest)
        if rest.any():
            values[rest], no_offset = self._parse_distinct(column, cells.moment, rest)
            self._note_missing_offset(no_offset.any())
        return values

    def _parse_like_first(self, series: pl.Series, values: Ints, rest: Mask) -> None:
        """Parse the times spelt like the first of the `rest`, and take them out of it."""
        first = _ISO_TIME.fullmatch(series[int(rest.argmax())])
        if first is None:
            return
        spelling = f"%Y-%m-%d{first[1]}%H:%M:%S{_FRACTIONS[len(first[2] or '')]}{first[3]}"
        parsed = series.str.to_datetime(spelling, time_unit="ms", strict=False, cache=False)
        parsed_ms = parsed.to_physical().fill_null(NEVER_MS).to_numpy()
        found = (parsed_ms != NEVER_MS) & (series.str.len_bytes().to_numpy() == len(first[0]))
        np.copyto(values, parsed_ms, where=found)
        rest &= ~found
        self._note_missing_offset(not first[3])

    def _note_missing_offset(self, missing: bool | np.bool_) -> None:
        if missing:
            self.source.notes.add("times without an offset were read as UTC")

    def _text(self, column: str) -> pl.Series:
        series = self._frame[column]
        return series if series.dtype == pl.String else series.cast(pl.String)

    def _parse_distinct(
        self, column: str, parse: Callable[[str], Any], among: Mask | None
    ) -> NDArray[Any]:
        whole = self._text(column)
        whole = whole.fill_null("") if whole.has_nulls() else whole
        series = whole if among is None else whole.filter(among)
        constant = series[0] == series[-1] and (series == series[0]).all()
        distinct = series[:1] if constant else series.unique(maintain_order=True)
        meanings = []
        for text in distinct.to_list():
            try:
                meanings.append(parse(text))
            except ValueError as error:
                self.refuse(column, (whole == text).to_numpy(), str(error))
        if constant:
            return _repeated(meanings[0], len(series))
        codes = series.cast(pl.Enum(distinct)).to_physical().to_numpy()
        return np.array(meanings).T.take(codes, axis=-1)


def _repeated(meaning: Any, count: int) -> NDArray[Any]:
    return np.asarray(meaning)[..., None].repeat(count, axis=-1)


def _pack_lettered_ids(text: pl.Series) -> pl.Series:
    """Pack ids such as X21, as feeds.order_ids describes; other text gives null."""
    parts = text.str.extract_groups(r"^([A-Za-z]{1,2})([0-9]{1,15})$").struct.unnest()
    prefix = parts["1"].cast(pl.Enum(PREFIXES)).to_physical().cast(pl.Int64)
    return -(prefix * (1 << DIGIT_BITS) + ("1" + parts["2"]).cast(pl.Int64))
