"""The one place where bytes become text, and where files are written."""

import os
import re
import secrets
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path

from iabgym.errors import InputError, warn
from iabgym.io.packing import PathLike, only_part

_UNICODE = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")


def encoding_of(data: bytes, path: PathLike, named: str | None = "") -> str:
    """Return the encoding of a file's bytes, or raise InputError if they are not text.

    What is not UTF-8 is left to chardet. It may choose no code page but Windows-1252, as a few ids
    are too little to tell others by.

    `named` is the user's, None if they could have named one, and "" if not.
    """
    with suppress(UnicodeDecodeError):  # our own files are UTF-8, and must not hang on a guess
        if "\0" not in (start := data.decode()[:16]):
            return named if named and not start.startswith("\ufeff") else "utf-8"
    import chardet

    choice = ("utf-8", *_UNICODE, "cp1252")
    found = chardet.detect(data, max_bytes=len(data), include_encodings=choice, compat_names=False)
    if found["encoding"] is None:
        raise InputError(f"{path}: is not text, but {found['mime_type']}; unpack or export it")
    if found["encoding"] == "cp1252" and not named:
        # As Windows-1252, UTF-8 with a stray byte would have all its other accents garbled.
        accents = re.findall(r"[^\0-\x7f]", data.decode("utf-8", "replace"))
        if 2 * accents.count("\ufffd") <= len(accents):
            return "utf-8"
        warn(f"{path}: not UTF-8, so read as Windows-1252; if ids look wrong, {_advice(named)}")
    return named if named and found["encoding"] not in _UNICODE else found["encoding"]


def _advice(named: str | None) -> str:
    return "save it as UTF-8" + ", or name its encoding with --encoding" * (named != "")


def decode(data: bytes, path: PathLike, encoding: str | None = "") -> str:
    """Return a file's bytes as text with Unix line ends; raise InputError if binary or empty.

    `encoding` is as `named` in `encoding_of`, and `path` is only for messages.
    """
    found = encoding_of(data, path, encoding)
    try:
        text = data.decode(found).lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError as error:
        cause = f"byte {error.start} is not {found} text"
        raise InputError(f"{path}: {cause}; {_advice(encoding)}") from None
    except LookupError:
        raise InputError(f"{path}: unknown encoding {found!r}") from None
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike, max_mb: int) -> str:
    """Return a file's text, unpacked if need be, from at most `max_mb` megabytes."""
    return decode(only_part(path, max_mb).read(), path)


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
