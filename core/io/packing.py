"""A file's bytes, unpacked if need be. Limits of size hold for what is unpacked."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, NamedTuple

from iabgym.errors import InputError, quoted

PathLike = str | os.PathLike[str]

MB = 1_000_000
MAX_MEMBERS = 10_000
MAX_PACKINGS = 2  # one inside another

ZIP = "a workbook or zip archive"
SHAPEFILE = "a shapefile"
SQLITE = "a GeoPackage or other database"
OSM_PBF = "OSM PBF"
_SIGNATURES = {
    b"PK\3\4": ZIP,
    b"PK\5\6": ZIP,
    b"\0\0\x27\x0a": SHAPEFILE,
    b"SQLite format 3\0": SQLITE,
    b"\xd0\xcf\x11\xe0": "an old or locked Office file (save it as .xlsx or CSV)",
    b"7z\xbc\xaf": "a 7z archive (unpack it)",
    b"Rar!\x1a": "a RAR archive (unpack it)",
    b"\x28\xb5\x2f\xfd": "packed with zstd (unpack it)",
    b"PAR1\x15": "Parquet (save it as CSV or GeoJSON)",
    b"fgb\3": "FlatGeobuf (save it as GeoJSON)",
    b"\x89HDF": "HDF5",
    b"%PDF-": "a PDF",
    b"\x89PNG": "a picture",
}
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_COMPANIONS = ("readme", "licence", "license", "copyright", "citation")


def binary_kind(data: bytes) -> str | None:
    """Name a file's binary format from its first bytes, or return None if it is no usual one."""
    if data[4:15] == b"\x0a\x09OSMHeader":
        return OSM_PBF
    if data[257:263] in (b"ustar\0", b"ustar "):
        return "a tar archive (unpack it)"
    return next((kind for start, kind in _SIGNATURES.items() if data.startswith(start)), None)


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


class _Limited(io.RawIOBase):
    """A stream of unknown length that raises InputError once it passes `max_mb`, or if damaged."""

    def __init__(self, stream: Any, name: str, max_mb: int) -> None:
        self._stream, self._name, self._max_mb, self._count = stream, name, max_mb, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._stream.readinto(buffer)
        except (*_DAMAGE, OSError):
            raise InputError(f"{self._name}: cannot be unpacked: damaged or cut off") from None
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


def _unpacked(part: Part, max_mb: int, packings: int) -> list[Part]:
    """Return the files inside a part, after undoing up to `packings` layers of packing."""
    with part.open() as file:
        head = file.read(16)
    unpack = next((unpack for start, unpack in _UNPACKERS.items() if head.startswith(start)), None)
    inner = [_decompressed(part, unpack, max_mb)] if unpack else [part]
    if binary_kind(head) == ZIP:
        inner = _members(part, max_mb)
    if inner == [part] or inner[0].is_workbook:
        return inner
    if not packings:
        raise InputError(f"{part.name}: packed more than {MAX_PACKINGS} times over")
    # Only a lone file is looked into, so that the limit on an archive's total holds.
    return _unpacked(inner[0], max_mb, packings - 1) if len(inner) == 1 else inner


def _decompressed(part: Part, unpack: Callable[[Any], Any], max_mb: int) -> Part:
    """Return the part that reads a gzip, bzip2 or xz file through `unpack`, within `max_mb`."""

    @contextmanager
    def opened() -> Iterator[BinaryIO]:
        with part.open() as file, unpack(file) as stream:
            yield io.BufferedReader(_Limited(stream, part.name, max_mb))

    return Part(part.name, PurePosixPath(part.path.stem), opened)


@contextmanager
def _archive(part: Part) -> Iterator[zipfile.ZipFile]:
    with part.open() as file:
        try:
            with zipfile.ZipFile(file if file.seekable() else io.BytesIO(file.read())) as archive:
                yield archive
        except (*_DAMAGE, UnicodeDecodeError):
            raise InputError(f"{part.name}: cannot be unpacked: damaged or cut off") from None


def _members(part: Part, max_mb: int) -> list[Part]:
    """Return the files in a zip archive, or the archive itself if it is an .xlsx workbook.

    Hidden files are left out. So are a readme, a licence and the like, unless there is no other.
    """
    with _archive(part) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    names = {entry.filename for entry in entries}
    if len(entries) > MAX_MEMBERS:
        raise InputError(f"{part.name}: holds more than the limit of {MAX_MEMBERS:,} files")
    if sum(entry.file_size for entry in entries) > max_mb * MB:  # zipfile holds them to these
        raise _too_large(f"{part.name}, unpacked", max_mb)
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{part.name}: needs a password; unpack it")
    if "xl/workbook.xml" in names:
        return [part._replace(is_workbook=True)]
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise InputError(
            f"{part.name}: an office document other than .xlsx; save it as that or CSV"
        )

    def member(name: str) -> Part:
        @contextmanager
        def opened() -> Iterator[BinaryIO]:
            with _archive(part) as archive, archive.open(name) as stream:
                yield io.BufferedReader(_Limited(stream, part.name, max_mb))

        return Part(f"{part.name}: {name}", PurePosixPath(name), opened)

    members = [member(name) for name in sorted(names)]
    members = [
        m for m in members if not m.path.name.startswith(".") and "__MACOSX" not in m.path.parts
    ]
    data = [m for m in members if not m.path.name.casefold().startswith(_COMPANIONS)]
    if not members:
        raise InputError(f"{part.name}: the archive is empty")
    return data or members


def only_part(parts: list[Part], path: PathLike) -> Part:
    """Return the one part of the file at `path`, or raise InputError if it holds several."""
    if len(parts) > 1:
        names = quoted([str(part.path) for part in parts])
        raise InputError(f"{path}: holds {len(parts)} files, {names}; unpack the one that is meant")
    return parts[0]


def read_bytes(path: PathLike, max_mb: int) -> bytes:
    """Return the content of one file, unpacked if need be, of at most `max_mb` megabytes."""
    return only_part(parts_of(path, max_mb), path).read()
