"""The one place where bytes become text, and where files are written."""

import codecs
import os
import secrets
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path

from iabgym.errors import InputError, warn
from iabgym.io.packing import PathLike, binary_kind, read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes reveal, or else None."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and (head[0] == 0) != (head[1] == 0) and (head[2] == 0) != (head[3] == 0):
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return None


def decode(data: bytes, path: PathLike, encoding: str | None = "") -> str:
    """Return a file's bytes as text with Unix line ends; raise InputError if binary or empty.

    A byte-order mark decides the encoding, and failing that `encoding`. Other bytes are UTF-8 or,
    with a warning, Windows-1252. An `encoding` of None means that the user could have named one,
    so messages suggest `--encoding`, and "" means that nobody can. `path` is only for messages.
    """
    advice = "save it as UTF-8" + ", or name its encoding with --encoding" * (encoding != "")
    if kind := binary_kind(data):
        raise InputError(f"{path}: is {kind}, where text is expected")
    encoding = marked_encoding(data) or encoding
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding or b"\0" in data or _is_mostly_utf8(data):
                raise
            text = data.decode("cp1252")
            warn(f"{path}: not UTF-8, so read as Windows-1252; if ids look wrong, {advice}")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start} is not {encoding or 'utf-8'} text; {advice}"
        ) from None
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _is_mostly_utf8(data: bytes) -> bool:
    """Return whether accents are UTF-8 but for stray bytes, so a code page would garble them."""
    text = data.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    accents = len(text) - len(text.encode("ascii", "ignore")) - stray
    return accents >= stray


def read_text(path: PathLike, max_mb: int) -> str:
    """Return a file's text, unpacked if need be, from at most `max_mb` megabytes."""
    return decode(read_bytes(path, max_mb), path)


def check_writable(path: PathLike) -> None:
    """Raise InputError if `path` could not be written, so as to fail before long work."""
    target = Path(path).absolute()
    folder = next(parent for parent in target.parents if parent.exists())
    if target.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not folder.is_dir() or not os.access(target if target.exists() else folder, os.W_OK):
        raise InputError(f"{path}: cannot be written: {folder} is not a writable folder")


def _copy_access(old: Path, new: Path) -> None:
    """Give `new` the mode and access lists of `old`, and its owner and group where we may."""
    then = old.stat()
    if hasattr(os, "chown"):
        for owners in ((-1, then.st_gid), (then.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, *owners)
    shutil.copystat(old, new)
    os.utime(new)
    if new.stat().st_gid != then.st_gid:  # another group gets only what everybody had
        new.chmod(then.st_mode & ~0o070 | (then.st_mode & 0o007) << 3)


def write_atomic(path: PathLike, content: str | bytes) -> None:
    """Replace the file whole or not at all, making its folder if need be.

    A file that is replaced keeps its mode, and a new one follows the umask.
    """
    data = content.encode() if isinstance(content, str) else content
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a device or a pipe cannot be replaced
            target.write_bytes(data)
            return
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
        replaces = target.exists()
        try:
            with open(
                draft, "xb", opener=partial(os.open, mode=0o600 if replaces else 0o666)
            ) as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if replaces:
                _copy_access(target, draft)
            draft.replace(target)
        finally:
            with suppress(FileNotFoundError):
                draft.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
