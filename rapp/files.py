"""The rApp's files. Their modes follow the umask, and root gives them to the folder's owner.

So the rApp's user can go on with whatever root has made in its folder, and no one else gets in.
"""

import os
from pathlib import Path
from typing import TypeVar

from iabgym.errors import InputError, located
from iabgym.io.documents import read_json, unstamp
from iabgym.io.text import write_atomic
from iabgym.records import Record, parse

R = TypeVar("R", bound=Record)


def read_record(path: Path, kind: type[R], format_name: str) -> R:
    """Return a JSON file's content, or the defaults of `kind` if there is no such file."""
    if not path.exists():
        return kind()
    data = read_json(path)
    with located(path):
        return parse(kind, unstamp(data, format_name))


def give_to_folders_owner(path: Path) -> None:
    """If this process is root's, give what it has just made the owner and group of its folder."""
    if hasattr(os, "geteuid") and os.geteuid() == path.lstat().st_uid == 0:
        folder = path.parent.stat()
        os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def make_folder(folder: Path) -> None:
    """Make a folder and those above it, as far as they are missing."""
    for missing in [one for one in (*folder.parents[::-1], folder) if not one.exists()]:
        missing.mkdir(exist_ok=True)
        give_to_folders_owner(missing)


def write_shared(path: Path, content: str | bytes) -> None:
    """Write a file atomically, making its folder if need be; raise InputError if that fails.

    A file that is replaced keeps its owner, and a new one has its owner before it gets its name.
    """
    try:
        if path.exists():
            return write_atomic(path, content)
        make_folder(path.parent)
        write_atomic(draft := path.with_name(f".{path.name}.new"), content)
        give_to_folders_owner(draft)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
