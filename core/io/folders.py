"""Output folders of long work, which a later call may take up again."""

import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from iabgym.errors import InputError, located
from iabgym.io.documents import dump_json, read_json, stamp, unstamp
from iabgym.io.text import PathLike, check_writable, write_atomic

_PACKAGES = "iabgym gymnasium highspy minari numba numpy pyomo stable-baselines3 torch"


class Occupied(InputError):
    """The folder holds a run with another config."""


@contextmanager
def resumable(folder: PathLike, kind: str, config: dict[str, Any]) -> Iterator[Path]:
    """Hold a folder for this work. It must be new, or hold work begun with the same config.

    The config goes to `config.json`, and versions and machine to `provenance.json`.
    """
    path = Path(folder)
    record = path / "config.json"
    check_writable(record)
    if not record.exists() and path.exists() and any(p.name != ".lock" for p in path.iterdir()):
        raise InputError(f"{folder}: holds other files; choose a new or empty folder")
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another run is working in it") from None
    try:
        if record.exists():
            data = read_json(record)
            if isinstance(data, dict) and data.get("format") != stamp(kind)["format"]:
                raise Occupied(f"{folder}: holds another kind of work; choose a new folder")
            with located(record):
                stored = unstamp(data, kind)
            # Keys that a later release adds are absent from older records, and have no say.
            if changed := [key for key in stored if stored[key] != config.get(key)]:
                raise Occupied(
                    f"{folder}: holds a run with another {changed[0]!r}; "
                    "choose a new folder, or the same config to resume"
                )
        else:
            write_atomic(record, dump_json(stamp(kind) | config))
            write_atomic(path / "provenance.json", dump_json(stamp("provenance") | provenance()))
        yield path
    finally:
        lock.release()


def provenance() -> dict[str, Any]:
    versions = {name: metadata.version(name) for name in _PACKAGES.split()}
    machine = {"system": platform.platform(), "processor": _processor(), "cores": os.cpu_count()}
    return {"versions": {"python": platform.python_version()} | versions, "machine": machine}


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
