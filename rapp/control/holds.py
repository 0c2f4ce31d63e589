"""The holds that operators place with `--hold`, and the lock that makes them certain.

Only the operator's commands write `holds.json`, and the rApp only reads it. For each write to a
radio, the rApp takes a shared lock on its folder, reads the file, writes, and lets go. `--hold`
first stores the hold and then waits for an exclusive lock. Once it has had that lock, every write
that began earlier has ended, and every later one sees the hold.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import Field

from iabgym.errors import InputError
from iabgym.rapp.files import make_folder, read_record, write_shared
from iabgym.rapp.nodes import NotWritten
from iabgym.records import Count, Record

NAME, FORMAT = "holds.json", "rapp-holds"
CAN_LOCK = sys.platform != "win32"
_LOCK_WAIT_S, _POLL_S = 10, 0.01  # `--hold` keeps the exclusive lock only for an instant

if CAN_LOCK:
    import fcntl


class Holds(Record):
    """The content of `holds.json`.

    Attributes:
        held: The id of each held radio, by its address.
        releases: How often each address has been released, so that the rApp notices a release
            even if it never saw the hold.
    """

    held: dict[str, str] = Field(default_factory=dict)
    releases: dict[str, Count] = Field(default_factory=dict)

    def covers(self, address: str, radio_id: str) -> bool:
        """Return whether a radio is held. A hold outlasts a change of its id or its address."""
        return address in self.held or radio_id in self.held.values()


def read_holds(folder: Path) -> Holds:
    """Return the stored holds. Raises InputError if the file is there and cannot be read."""
    return read_record(folder / NAME, Holds, FORMAT)


def write_durably(path: Path, text: str) -> None:
    """Replace a file atomically, and such that not even a power cut brings the old one back."""
    write_shared(path, text)
    if CAN_LOCK:
        try:
            with _opened(path.parent) as descriptor:
                os.fsync(descriptor)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None


@contextmanager
def writing_to_radios(folder: Path) -> Iterator[None]:
    """Keep `--hold` from returning while the rApp writes to a radio.

    A hook inherits the lock. If the rApp is killed, `--hold` therefore still waits for a hook
    that it left running. The folder itself is locked, which needs no room on the disk.
    """
    if not CAN_LOCK:
        yield
        return
    make_folder(folder)
    with _opened(folder) as descriptor:
        deadline = time.monotonic() + _LOCK_WAIT_S
        while not _try_lock(descriptor, fcntl.LOCK_SH):
            if time.monotonic() > deadline:
                raise NotWritten(f"{folder}: another process keeps it locked")
            time.sleep(_POLL_S)
        os.set_inheritable(descriptor, True)
        try:
            yield
        finally:
            fcntl.flock(descriptor, fcntl.LOCK_UN)  # also for any daemon that the hook started


def is_writing_to_radios(folder: Path) -> bool:
    """Return whether any process, such as a hook, still has the lock of `writing_to_radios`."""
    with _opened(folder) as descriptor:
        return not _try_lock(descriptor, fcntl.LOCK_EX)


@contextmanager
def _opened(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
