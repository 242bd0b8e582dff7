"""Delimited text to tables, a few megabytes at a time."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from feeds.errors import InputError
from feeds.readers.layouts import ForeignFileError, find_columns
from feeds.readers.limits import MAX_LINE_BYTES, MAX_LINES_ABOVE_HEADER
from feeds.readers.rows import Ints
from feeds.readers.table import Source, Table

_SEPARATORS = ",;\t|"
_MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LINES_AT_ONCE = 100_000
_ROWS_THAT_SHOW_A_HABIT = 10


@dataclass(frozen=True)
class _Header:
    source: Source
    separator: str
    names: list[str]
    columns: dict[str, int]
    line: int


def read_text(name: str, chunks: Iterator[bytes]) -> Iterator[Table]:
    pieces = _whole_lines(_as_utf8(chunks))
    *above, rest = next(pieces, b"").split(b"\n", MAX_LINES_ABOVE_HEADER + 1)
    header = _find_header(name, above or [rest])
    line = header.line + 1
    for piece in itertools.chain([b"\n".join([*above, rest][header.line :])], pieces):
        for data, ends in _runs_of_lines(piece):
            too_long = np.diff(ends, prepend=-1) > MAX_LINE_BYTES
            if too_long.any():
                where = f"{name}, line {line + too_long.argmax()}"
                raise InputError(f"{where}: longer than the limit of {MAX_LINE_BYTES:,} bytes")
            table = _regular_table(header, data, ends, line) or _irregular_table(header, data, line)
            if not data.endswith(b"\n"):
                _refuse_cut_number(header, data, line + len(ends) - 1)
            if table:
                yield table
            line += len(ends)


def _as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(chunks, b"")
    encoding = next((e for mark, e in _MARKED_ENCODINGS.items() if first.startswith(mark)), None)
    if encoding is None and len(first) > 8 and first[:8].count(0) == 4:
        encoding = "utf-16-le" if first[0] else "utf-16-be"
    whole = itertools.chain([first.removeprefix(codecs.BOM_UTF8)], chunks)
    if encoding is None:
        return whole
    return (text.encode() for text in codecs.iterdecode(whole, encoding, "replace"))


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Cut at line ends, which all become LF. The last piece may lack one."""
    data = next(chunks, b"")
    for chunk in chunks:
        cut = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1 or len(data)
        if len(data) - cut > MAX_LINE_BYTES:
            cut = len(data)  # the caller refuses the line
        yield _with_line_feeds(data[:cut])
        data = data[cut:] + chunk
    yield _with_line_feeds(data)


def _with_line_feeds(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _runs_of_lines(piece: bytes) -> Iterator[tuple[bytes, Ints]]:
    """Yield runs of a bounded number of lines, and where each of their lines ends."""
    ends = np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("\n"))
    if piece and not piece.endswith(b"\n"):
        ends = np.append(ends, len(piece))
    for first in range(0, len(ends), _LINES_AT_ONCE):
        start, run = ends[first - 1] + 1 if first else 0, ends[first : first + _LINES_AT_ONCE]
        yield piece[start : run[-1] + 1], run - start


def _find_header(name: str, lines: list[bytes]) -> _Header:
    for index, line in enumerate(lines):
        where = f"{name}, line {index + 1}"
        if len(line) > MAX_LINE_BYTES:
            raise ForeignFileError(f"{where}: longer than the limit of {MAX_LINE_BYTES:,} bytes")
        text = line.decode(errors="replace")
        separator = max(_SEPARATORS, key=text.count)
        names = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        if found := find_columns(names, where):
            layout, columns = found
            source = Source(name, layout, {ours: names[at] for ours, at in columns.items()})
            source.synthetic = b"synthetic" in b"".join(lines[:index]).lower()
            return _Header(source, separator, names, columns, index + 1)
    if not any(map(bytes.strip, lines)):
        raise ForeignFileError(f"{name}: the file is empty")
    raise ForeignFileError(
        f"{name}, line 1: not an order file: found no header of EPEX, Nord Pool or BitePy"
    )


def _regular_table(header: _Header, data: bytes, ends: Ints, line: int) -> Table | None:
    """Parse lines that all have the header's number of fields and no quotes, or return None."""
    if b'"' in data or b"\0" in data or data.startswith((b"#", codecs.BOM_UTF8)):
        return None
    is_separator = np.frombuffer(data, np.uint8) == ord(header.separator)
    starts = np.append(0, ends[:-1] + 1)
    separators = len(header.names) - 1
    per_line = np.add.reduceat(is_separator.view(np.uint8), starts, dtype=np.uint8)  # modulo 256
    if (
        (per_line != separators % 256).any()
        or np.count_nonzero(is_separator) != separators * len(ends)
        or (np.frombuffer(data, np.uint8)[starts] == ord("#")).any()
    ):
        return None
    ours = {at: name for name, at in header.columns.items()}
    names = [ours.get(at, str(at)) for at in range(len(header.names))]
    frame = pl.read_csv(
        data if data.endswith(b"\n") else data + b"\n",
        has_header=False,
        separator=header.separator,
        quote_char=None,
        schema=dict.fromkeys(names, pl.String),
        columns=sorted(ours),
        encoding="utf8" if data.isascii() else "utf8-lossy",
    )
    sides = frame["side"].unique().to_list()
    if any(side is None or side.strip() in ("", header.source.titles["side"]) for side in sides):
        return None  # rows of bare separators, or the header again
    return Table(header.source, frame, line + np.arange(len(ends)))


def _irregular_table(header: _Header, data: bytes, first_line: int) -> Table | None:
    """Parse line by line: quotes, empty rows, comments and repeated headers."""
    text = io.StringIO(data.decode(errors="replace").replace("\ufeff", ""))
    reader = csv.reader(text, delimiter=header.separator, skipinitialspace=True, strict=True)
    named = max(at for at, name in enumerate(header.names) if name.strip()) + 1
    positions = list(header.columns.values())
    records, lines = [], []
    try:
        for fields in reader:
            if not "".join(fields).strip() or _is_remark(fields) or fields == header.names:
                continue
            if len(fields) < named or "".join(fields[len(header.names) :]).strip():
                cause = "the file may be cut off" if len(fields) < named else "check the separators"
                raise csv.Error(f"{len(fields)} fields, but the header has {named}; {cause}")
            records.append([fields[at].strip() or None for at in positions])
            lines.append(first_line + reader.line_num - 1)
    except csv.Error as error:
        where = f"{header.source.name}, line {first_line + reader.line_num - 1}"
        raise InputError(f"{where}: {error}") from None
    frame = pl.DataFrame(records, dict.fromkeys(header.columns, pl.String), orient="row")
    return Table(header.source, frame, np.array(lines)) if lines else None


def _is_remark(fields: list[str]) -> bool:
    return fields[0].startswith(("# ", "```")) or (len(fields) == 1 and fields[0][0] == "#")


def _refuse_cut_number(header: _Header, data: bytes, line: int) -> None:
    """A file cut within its last number looks whole, but for the decimals that all others have."""
    *others, last = data.rsplit(b"\n", _ROWS_THAT_SHOW_A_HABIT + 1)[-_ROWS_THAT_SHOW_A_HABIT - 1 :]
    decimals = re.compile(rb"\.\d+$")
    if (
        len(header.names) - 1 in header.columns.values()
        and len(others) == _ROWS_THAT_SHOW_A_HABIT
        and all(map(decimals.search, others))
        and re.search(rb"[\d.]$", last)
        and not decimals.search(last)
    ):
        raise InputError(
            f"{header.source.name}, line {line}: the file seems cut off in its last number; "
            "if it is whole, end it with a line break"
        )
