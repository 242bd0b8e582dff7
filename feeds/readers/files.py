"""Finding order files, and unpacking them. The content decides the format, never the name."""

import gzip
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np

from feeds.errors import InputError
from feeds.readers import parquet
from feeds.readers.layouts import ForeignFileError
from feeds.readers.limits import MAX_PACKING_RATIO, MAX_UNPACKED_BYTES
from feeds.readers.table import Table
from feeds.readers.text import read_text
from feeds.store import is_store

CHUNK_BYTES = 2**22
_ZIP, _GZIP = b"PK", b"\x1f\x8b"
_EXCHANGE_NAME = re.compile(r"continuous_orders|orderbook_|nordpool_", re.IGNORECASE)
_SMALL_BYTES = 2**22  # may pack as well as it likes


def find_files(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Yield the files and stores in and below a folder, but for hidden ones and those `seen`."""
    for path in sorted(folder.iterdir()):
        if _is_hidden(path.name) or path.resolve() in seen:
            continue
        seen.add(path.resolve())
        if path.is_dir() and not is_store(path):
            yield from find_files(path, seen)
        elif path.is_dir() or path.is_file() or not path.exists():  # a broken link is an error
            yield path


def is_named_as_order_file(name: str) -> bool:
    """Tell whether a file that cannot be read is an error even within a folder or an archive."""
    return _EXCHANGE_NAME.match(PurePosixPath(name).name) is not None


def read_file(path: Path, progress: Callable[[float], None]) -> Iterator[Table]:
    """Yield the tables of an order file, or of all order files in an archive."""
    size = path.stat().st_size
    # Once glibc has freed a block this large, it reuses the chunks' pages instead of new ones.
    np.empty(7 * CHUNK_BYTES, np.uint8)
    with path.open("rb") as file:
        magic = file.peek(4)[:4]
        try:
            if magic == parquet.MAGIC:
                yield from parquet.read_parquet(str(path), path, progress)
                return
            if magic.startswith(_ZIP) and not magic[2:].isalpha():
                tables = _read_zip(str(path), file, size)
            else:
                stream = gzip.GzipFile(fileobj=file) if magic.startswith(_GZIP) else file
                tables = _read_stream(str(path), stream, file.tell)
            for table in tables:
                yield table
                progress(file.tell() / size)
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise InputError(f"{path}: the archive is cut off or damaged: {error}") from None


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "__MACOSX")) and name not in (".", "..")


def _read_zip(name: str, file: IO[bytes], size: int) -> Iterator[Table]:
    try:
        archive = zipfile.ZipFile(file)
    except (NotImplementedError, ValueError) as error:
        raise zipfile.BadZipFile(error) from None
    if "[Content_Types].xml" in archive.namelist():
        raise ForeignFileError(f"{name}: an Office document, not an order file; save it as CSV")
    members = [
        member
        for member in sorted(archive.infolist(), key=lambda member: member.filename)
        if member.filename[-1:] != "/" and not any(map(_is_hidden, member.filename.split("/")))
    ]
    _check_unpacked_size(name, sum(member.file_size for member in members), size)
    foreign = []
    for member in members:
        inner_name = name if len(members) == 1 else f"{name}, {member.filename!r}"
        try:
            with _open_member(inner_name, archive, member) as stream:
                yield from _read_stream(inner_name, stream, lambda: size)
        except ForeignFileError as error:
            if is_named_as_order_file(member.filename):
                raise InputError(str(error)) from None
            foreign.append(error)
    if len(foreign) == len(members):
        raise foreign[0] if foreign else ForeignFileError(f"{name}: the archive is empty")


def _open_member(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    # Python unpacks the other methods without a bound on memory.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name}: packed by a method other than Deflate; unpack it first")
    if member.flag_bits & 1:
        raise InputError(f"{name}: the archive is encrypted; unpack it first")
    try:
        return archive.open(member)
    except (NotImplementedError, ValueError, OSError) as error:
        raise zipfile.BadZipFile(error) from None


def _read_stream(
    name: str, stream: IO[bytes] | BufferedIOBase, packed: Callable[[], int]
) -> Iterator[Table]:
    def chunks(chunk: bytes) -> Iterator[bytes]:
        unpacked = 0
        while chunk:
            unpacked += len(chunk)
            _check_unpacked_size(name, unpacked, packed())
            yield chunk
            chunk = stream.read(CHUNK_BYTES)

    first = stream.read(CHUNK_BYTES)
    if first.startswith((_ZIP + b"\3\4", _GZIP)):
        raise InputError(f"{name}: an archive within an archive; unpack the outer one first")
    if first.startswith(parquet.MAGIC):
        with tempfile.NamedTemporaryFile(prefix="bessbot-") as copy:
            copy.writelines(chunks(first))
            copy.flush()
            yield from parquet.read_parquet(name, Path(copy.name), lambda _: None)
    else:
        yield from read_text(name, chunks(first))


def _check_unpacked_size(name: str, unpacked: int, packed: int) -> None:
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(f"{name}: unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 30} GB")
    if unpacked > max(_SMALL_BYTES, packed * MAX_PACKING_RATIO):
        raise InputError(
            f"{name}: unpacks to more than the limit of {MAX_PACKING_RATIO} times its size"
        )
