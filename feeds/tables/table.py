"""A table with named columns, whose cells are read as the caller asks for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from os import PathLike
from zoneinfo import ZoneInfo

from feeds.errors import InputError
from feeds.tables.numbers import decimal_mark, parse_number
from feeds.tables.text import CellError, TextFile, is_blank, plain_name, quoted
from feeds.tables.times import day_comes_first, parse_times, split_heading

_REMARKS = frozenset(("", "note", "notes", "comment", "comments", "remark", "remarks", "reason"))


class _Columns:
    def __init__(self, file: TextFile, separator: str) -> None:
        self.file = file
        self.separator = separator
        self.lines: list[int] = []
        self.cells: dict[str, list[str]] = {}
        self.zones: dict[str, ZoneInfo | None] = {}
        self._times_ms: dict[str, dict[int, int]] = {}

    @cached_property
    def decimal_mark(self) -> str | None:
        return decimal_mark(chain(*self.cells.values()), self.separator)

    def time_ms(self, name: str, index: int) -> int:
        if name not in self._times_ms:
            cells = self.cells[name]
            filled = [row for row, cell in enumerate(cells) if not is_blank(cell)]
            day_first = day_comes_first(chain(*self.cells.values()))
            try:
                times_ms = parse_times([cells[row] for row in filled], self.zones[name], day_first)
            except CellError as error:
                raise self.file.error(self.lines[filled[error.index]], f"{name}: {error}") from None
            self._times_ms[name] = dict(zip(filled, times_ms, strict=True))
        return self._times_ms[name][index]


@dataclass(frozen=True)
class Row:
    """One row. A blank cell, or one of an optional column that is absent, reads as None."""

    line: int
    _index: int
    _columns: _Columns

    def text(self, name: str) -> str | None:
        cells = self._columns.cells.get(name)
        return None if cells is None or is_blank(cells[self._index]) else cells[self._index]

    def number(self, name: str) -> float | None:
        if (cell := self.text(name)) is None:
            return None
        try:
            return parse_number(cell, self._columns.decimal_mark)
        except ValueError as error:
            raise self.error(f"{name}: {error}") from None

    def time_ms(self, name: str) -> int | None:
        return None if self.text(name) is None else self._columns.time_ms(name, self._index)

    def error(self, cause: str) -> InputError:
        """Return an error that names this row's file and line."""
        return self._columns.file.error(self.line, cause)


def read_table(
    path: str | PathLike[str],
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    zone: ZoneInfo,
    ignore_others: bool = False,
) -> list[Row]:
    """Read a table whose header has the `required` columns. Times without an offset are in `zone`.

    An unknown column is an error, as it may be a misspelt one, unless it is for remarks.
    """
    file = TextFile(path)
    header_line, separator, header = _find_header(file, required, optional, zone)
    columns, places = _Columns(file, separator), {}
    names = {plain_name(name): name for name in (*required, *optional)}
    for place, heading in enumerate(header):
        bare, its_zone = split_heading(heading, zone)
        if (name := names.get(plain_name(bare))) in places:
            raise file.error(header_line, f"the column {name} appears twice")
        if name is not None:
            places[name], columns.cells[name], columns.zones[name] = place, [], its_zone
        elif not ignore_others and plain_name(bare) not in _REMARKS:
            known = ", ".join(names.values())
            raise file.error(header_line, f"unknown column {quoted(heading)}; expected {known}")
    for line, cells in file.rows(separator, header_line + 1, len(header)):
        if cells != header and not all(is_blank(cells[place]) for place in places.values()):
            columns.lines.append(line)
            for name, place in places.items():
                columns.cells[name].append(cells[place])
    return [Row(line, index, columns) for index, line in enumerate(columns.lines)]


def _find_header(
    file: TextFile, required: Sequence[str], optional: Sequence[str], zone: ZoneInfo
) -> tuple[int, str, list[str]]:
    """Return line, separator and cells of the first line that names the most columns."""

    def present(cells: list[str], names: Sequence[str]) -> list[str]:
        headings = {plain_name(split_heading(cell, zone)[0]) for cell in cells}
        return [name for name in names if plain_name(name) in headings]

    line, separator, header = max(
        file.top(), key=lambda top: (len(present(top[2], required)), len(present(top[2], optional)))
    )
    if not present(header, (*required, *optional)):
        raise file.error(None, f"no header with the columns {', '.join(required or optional)}")
    if missing := [name for name in required if name not in present(header, required)]:
        raise file.error(line, f"the header lacks {', '.join(missing)}")
    while not header[-1]:
        header.pop()
    return line, separator, header
