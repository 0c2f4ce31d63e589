"""Instance files: JSON, and the compact form for large networks."""

from pathlib import Path

import numpy as np

from iabgym.errors import InputError, located
from iabgym.instance import MAX_GAINS, Instance
from iabgym.io.arrays import ArraySpec, read_archive, write_archive
from iabgym.io.documents import MAX_JSON_MB, dump_json, read_json
from iabgym.io.json_files import instance_from_dict, instance_to_dict
from iabgym.io.packing import MB, open_bytes
from iabgym.io.text import PathLike, write_atomic

COMPACT = ".npz"
SUFFIXES = (".json", COMPACT)

_MAX_COMPACT_MB = MAX_JSON_MB + 8 * MAX_GAINS // MB
_BYTES_PER_GAIN = 12  # in JSON, at the least
_NO_GAIN = np.iinfo(np.int16).min  # among hundredths of a dB
_KIND = "instance"
_HEADER = f"{_KIND}.npy"  # the first member of a compact file


def read_instance(path: PathLike) -> Instance:
    """Read an instance file, in JSON or in the compact form. docs/formats.md describes both.

    Args:
        path: The file. JSON may be packed with gzip, bzip2, xz or zip.

    Returns:
        The `Instance`.

    Raises:
        InputError: The file cannot be read, is no valid instance, or passes a limit of size.
    """
    if _is_compact(path):
        return _read_compact(path)
    data = read_json(path)
    with located(path):
        return instance_from_dict(data)


def write_instance(instance: Instance, path: PathLike) -> None:
    """Write an instance to a file atomically.

    Args:
        instance: The network.
        path: The file. It gets the compact form if its name ends in `.npz`, and else JSON.

    Raises:
        InputError: It cannot be written, or is too large to be read back as JSON.
    """
    if Path(path).suffix.lower() == COMPACT:
        _write_compact(instance, path)
        return
    size = _BYTES_PER_GAIN * np.count_nonzero(instance.gain_db > -np.inf)
    content = b"" if size > MAX_JSON_MB * MB else dump_json(instance_to_dict(instance)).encode()
    if not 0 < len(content) <= MAX_JSON_MB * MB:
        raise InputError(f"{path}: as JSON it passes {MAX_JSON_MB} MB; end the name in {COMPACT}")
    write_atomic(path, content)


def _write_compact(instance: Instance, path: PathLike) -> None:
    """Write the compact form, with gains as hundredths of a dB if that loses nothing."""
    hundredths = np.empty(instance.gain_db.shape, np.int16)
    gain: np.ndarray = hundredths
    for row, gain_db in zip(hundredths, instance.gain_db, strict=True):
        row[:] = np.clip(np.rint(100 * gain_db), _NO_GAIN, -1 - _NO_GAIN)
        if not np.array_equal(_from_hundredths(row), gain_db):
            gain = instance.gain_db
            break
    write_archive(path, _KIND, instance_to_dict(instance, with_gains=False), {"gain": gain})


def _from_hundredths(hundredths: np.ndarray) -> np.ndarray:
    """Return gains in dB from int16 hundredths of a dB, with -inf for `_NO_GAIN`."""
    gain_db = hundredths / 100
    gain_db[hundredths == _NO_GAIN] = -np.inf
    return gain_db


def _is_compact(path: PathLike) -> bool:
    """Return whether a file is a zip archive that its ending or first entry marks as compact."""
    if not Path(path).is_file():  # a pipe can be read only once
        return False
    with open_bytes(path, _MAX_COMPACT_MB) as file:
        head = file.read(30 + len(_HEADER))
    named = head.endswith(_HEADER.encode()) or Path(path).suffix.lower() == COMPACT
    return head.startswith(b"PK") and named


def _read_compact(path: PathLike) -> Instance:
    specs = {"gain": ArraySpec(MAX_GAINS, ("int16", "float64"))}
    data, arrays = read_archive(path, _KIND, specs, _MAX_COMPACT_MB, "compact instance")
    gain = arrays["gain"]
    with located(path):
        return instance_from_dict(data, _from_hundredths(gain) if gain.dtype.kind == "i" else gain)
