"""A file's bytes, unpacked if need be by the standard library.

Limits of size hold for what is unpacked. pandas and fsspec unpack without one, and open addresses.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, NamedTuple
from zipfile import BadZipFile, ZipFile

from iabgym.errors import InputError, quoted

PathLike = str | os.PathLike[str]

MB = 1_000_000
MAX_MEMBERS = 10_000
MAX_PACKINGS = 2  # one inside another

_ZIP = (b"PK\3\4", b"PK\5\6")
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7z": lzma.open,
    b"BZh": bz2.open,
}
_DAMAGE = (EOFError, OSError, RuntimeError, UnicodeError, zlib.error, lzma.LZMAError, BadZipFile)
_NOT_DATA = re.compile(
    r"(.*/)?(\.[^/]*$|__MACOSX/|(readme|licen[cs]e|copyright|citation)[^/]*$)", re.I
)


class Part(NamedTuple):
    """A file to read, which is either plain or inside an archive or a compressed file."""

    name: str  # for messages
    path: PurePosixPath  # its own name
    open: Callable[[], AbstractContextManager[BinaryIO]]
    is_workbook: bool = False

    def read(self) -> bytes:
        with self.open() as file:
            return file.read()


@contextmanager
def open_bytes(path: PathLike, max_mb: int) -> Iterator[BinaryIO]:
    """Open a file without unpacking it; raise InputError if it is unreadable or past `max_mb`."""
    try:
        with Path(path).open("rb") as file:
            if os.fstat(file.fileno()).st_size > max_mb * MB:
                raise _too_large(path, max_mb)
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def _too_large(name: PathLike, max_mb: int) -> InputError:
    return InputError(f"{name}: larger than the limit of {max_mb:,} MB")


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    """Turn whatever a damaged archive raises inside into an InputError."""
    try:
        yield
    except _DAMAGE:
        raise InputError(f"{name}: cannot be unpacked: locked, damaged or cut off") from None


class _Limited(io.RawIOBase):
    """A stream of unknown length that raises InputError once it passes `max_mb`, or if damaged."""

    def __init__(self, stream: Any, name: str, max_mb: int) -> None:
        self._stream, self._name, self._max_mb, self._count = stream, name, max_mb, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _unpacking(self._name):
            count = self._stream.readinto(buffer)
        self._count += count
        if self._count > self._max_mb * MB:
            raise _too_large(self._name, self._max_mb)
        return int(count)


def parts_of(path: PathLike, max_mb: int) -> list[Part]:
    """Return the file itself as one part or, for gzip, bzip2, xz and zip, the files it holds."""
    part = Part(str(path), PurePosixPath(Path(path).name), lambda: open_bytes(path, max_mb))
    if not Path(path).is_file():  # a pipe can be read only once
        with part.open() as file:
            data = _Limited(file, part.name, max_mb).read()
        part = part._replace(open=lambda: io.BytesIO(data))
    return _unpacked(part, max_mb, MAX_PACKINGS)


def only_part(path: PathLike, max_mb: int) -> Part:
    """Return the one file that `path` is or holds, or raise InputError if it holds several."""
    if len(parts := parts_of(path, max_mb)) > 1:
        names = quoted([str(part.path) for part in parts])
        raise InputError(f"{path}: holds {len(parts)} files, {names}; unpack the one that is meant")
    return parts[0]


def _unpacked(part: Part, max_mb: int, packings: int) -> list[Part]:
    """Return the files inside a part, after undoing up to `packings` layers of packing."""
    with part.open() as file:
        head = file.read(4)
    if unpack := _UNPACKERS.get(head[:3]):
        opener = partial(_open_inside, part, unpack, max_mb)
        inner = [Part(part.name, PurePosixPath(part.path.stem), opener)]
    elif head not in _ZIP:
        return [part]
    elif (inner := _members(part, max_mb))[0].is_workbook:
        return inner
    if not packings:
        raise InputError(f"{part.name}: packed more than {MAX_PACKINGS} times over")
    # Only a lone file is looked into, so that the limit on an archive's total holds.
    return _unpacked(inner[0], max_mb, packings - 1) if len(inner) == 1 else inner


@contextmanager
def _open_inside(part: Part, unpack: Callable[[Any], Any], max_mb: int) -> Iterator[BinaryIO]:
    """Open the stream that `unpack` finds in a part, and hold it to `max_mb`."""
    with part.open() as file:
        with _unpacking(part.name):
            stream = unpack(file)
        with stream:
            yield io.BufferedReader(_Limited(stream, part.name, max_mb))


def _archive(file: BinaryIO) -> ZipFile:
    return ZipFile(file if file.seekable() else io.BytesIO(file.read()))


def _members(part: Part, max_mb: int) -> list[Part]:
    """Return a zip archive's files but hidden ones, a readme and the like, or an .xlsx as it is."""
    with part.open() as file, _unpacking(part.name):
        sizes = {one.filename: one.file_size for one in _archive(file).filelist if not one.is_dir()}
    if len(sizes) > MAX_MEMBERS:
        raise InputError(f"{part.name}: holds more than the limit of {MAX_MEMBERS:,} files")
    if sum(sizes.values()) > max_mb * MB:  # zipfile holds the files to these sizes
        raise _too_large(f"{part.name}, unpacked", max_mb)
    if "xl/workbook.xml" in sizes:
        return [part._replace(is_workbook=True)]
    if "mimetype" in sizes or "[Content_Types].xml" in sizes:
        raise InputError(f"{part.name}: an office document, but no .xlsx; save it as that or CSV")
    if not (names := sorted(name for name in sizes if not _NOT_DATA.match(name))):
        raise InputError(f"{part.name}: the archive holds no data")

    def member(name: str) -> Part:
        opener = partial(_open_inside, part, lambda file: _archive(file).open(name), max_mb)
        return Part(f"{part.name}: {name}", PurePosixPath(name), opener)

    return list(map(member, names))
