"""Output folders of long work, which a later call may take up again."""

import hashlib
import os
import platform
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from iabgym.errors import InputError, located
from iabgym.io.documents import dump_json, read_json, stamp, unstamp
from iabgym.io.packing import open_bytes
from iabgym.io.text import PathLike, check_writable, write_atomic
from iabgym.records import Record, parse

_PACKAGES = "iabgym gymnasium highspy minari numba numpy pyomo stable-baselines3 torch"
_MOST_MB = 20_000  # no reader takes a larger file
_PROVENANCE = "provenance.json"
# What a later release can open, by kind. A study that lacks a run calls `check_release` itself.
_RESULT = {"labelling": "data", "study": "runs", "training": "policy.safetensors"}

Extends = Callable[[dict[str, Any], dict[str, Any]], bool]


class Occupied(InputError):
    """The error for a folder that holds a run of another kind, config, input or release."""


@contextmanager
def resumable(
    folder: PathLike,
    kind: str,
    config: Record,
    inputs: Iterable[PathLike],
    extends: Extends | None = None,
) -> Iterator[Path]:
    """Lock an output folder for a run that can be resumed, and yield its path.

    The folder must be new, or hold a run that began with the same config and input. The config and
    the inputs' hashes go to `config.json`, and the versions and machine to `provenance.json`.
    Another release's run is opened only if it holds its result, and no more is asked of it.

    Args:
        folder: The output folder, which is made if need be.
        kind: The kind of work, which names the format of `config.json`.
        config: The run's settings.
        inputs: The files whose content must be the same for the run to resume.
        extends: `extends(then, now)` says whether a config that differs from the stored one only
            asks for more of the same work.

    Raises:
        Occupied: The folder holds another run, or another release's that has work left.
        InputError: It holds other files, is locked by another run, or cannot be written.
    """
    files = {str(Path(name).absolute()): _hash(name) for name in inputs}
    path, machine = Path(folder), provenance()
    record = path / "config.json"
    check_writable(record)
    if not record.exists() and path.exists() and any(p.name != ".lock" for p in path.iterdir()):
        raise InputError(f"{folder}: holds other files; choose a new or empty folder")
    with held(folder):
        is_new = not record.exists()
        has_grown = not is_new and _has_grown(record, kind, config, files, extends)
        has_result = kind in _RESULT and (path / _RESULT[kind]).exists()
        if has_grown or not (is_new or has_result):
            check_release(path)
        if is_new or has_grown:
            settings = config.model_dump(mode="json") | {"files": files}
            write_atomic(record, dump_json(stamp(kind) | settings))
        if is_new:
            write_atomic(path / _PROVENANCE, dump_json(stamp("provenance") | machine))
        yield path


@contextmanager
def held(folder: PathLike) -> Iterator[None]:
    """Make the folder if need be, and lock it; raise InputError if another run has the lock."""
    check_writable(Path(folder, ".lock"))
    Path(folder).mkdir(parents=True, exist_ok=True)
    lock = FileLock(Path(folder, ".lock"))
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another run is working in it") from None
    try:
        yield
    finally:
        lock.release()


def check_release(folder: Path) -> None:
    """Raise Occupied unless this release began the folder's run. Call it before adding work.

    Another release may compute other results, and those must never be mixed with ours.
    """
    then, now = "an unknown release", f"iabgym {metadata.version('iabgym')}"
    with suppress(InputError, LookupError, TypeError):
        then = f"iabgym {read_json(folder / _PROVENANCE)['versions']['iabgym']}"
    if then != now:
        raise Occupied(
            f"{folder}: was begun with {then}, so {now} adds no work to it; choose a new folder"
        )


def _hash(path: PathLike) -> str:
    with open_bytes(path, _MOST_MB) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[arg-type]


def _has_grown(
    record: Path, kind: str, config: Record, files: dict[str, str], extends: Extends | None
) -> bool:
    """Return whether the config extends the one stored in `record`, or False if they are equal.

    Raises:
        Occupied: The stored run is other work, or one of its input files has changed.
    """
    folder, data = record.parent, read_json(record)
    if isinstance(data, dict) and data.get("format") != stamp(kind)["format"]:
        raise Occupied(f"{folder}: holds another kind of work; choose a new folder")
    with located(record):
        stored = unstamp(data, kind)
        hashed = stored.pop("files", {})
        # Parsing gives the keys that a later release added their defaults.
        then = parse(type(config), stored).model_dump(mode="json")
    now = config.model_dump(mode="json")
    changed = [key for key, value in now.items() if then[key] != value]
    if changed and not (extends and extends(then, now)):
        raise Occupied(
            f"{folder}: holds a run with another {changed[0]!r}; "
            "choose a new folder, or the same config to resume"
        )
    for name, digest in hashed.items():
        if files.get(str(Path(name).absolute())) != digest:
            raise Occupied(
                f"{folder}: holds a run with another 'files', as {name} has changed since; "
                "choose a new folder"
            )
    return bool(changed)


def provenance() -> dict[str, Any]:
    """Return the versions of Python and the main packages, and a description of this machine.

    A package that is not installed is left out.
    """
    versions = {}
    for name in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    machine = {"system": platform.platform(), "processor": _processor(), "cores": os.cpu_count()}
    return {"versions": {"python": platform.python_version()} | versions, "machine": machine}


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
