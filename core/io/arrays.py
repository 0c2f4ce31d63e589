"""Named arrays as `.npz` files, never with pickle.

`pack_arrays` and `read_arrays` are for the finished parts of a long run. `write_archive` and
`read_archive` are for files that users pass around, which have a JSON header and limits of size.
"""

import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iabgym.errors import InputError, located
from iabgym.io.documents import MAX_JSON_MB, dump_json, parse_json
from iabgym.io.packing import MB, open_bytes
from iabgym.io.text import PathLike, write_atomic

MAX_HEADER_BYTES = MAX_JSON_MB * MB


class ArraySpec(NamedTuple):
    """The most values that an archive's array may hold, and the dtypes that it may have."""

    most_values: int
    dtypes: tuple[str, ...]


def pack_arrays(arrays: dict[str, Any]) -> bytes:
    """Return the bytes of a compressed `.npz` file with these arrays and a format version."""
    content = io.BytesIO()
    np.savez_compressed(content, format_version=1, **arrays)
    return content.getvalue()


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Return the arrays that `pack_arrays` stored, or raise InputError if damaged or too new."""
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path}: damaged; delete it, and it is made again") from None
    if arrays.pop("format_version", 1) != 1:
        raise InputError(f"{path}: written by a newer iabgym; upgrade iabgym")
    return arrays


def write_archive(
    path: PathLike, kind: str, header: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write the header as JSON in a first array named `kind`, and then the arrays, atomically."""
    content, text = io.BytesIO(), np.frombuffer(dump_json(header).encode(), np.uint8)
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in {kind: text, **arrays}.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    write_atomic(path, content.getvalue())


def read_archive(
    path: PathLike, kind: str, specs: Mapping[str, ArraySpec], max_mb: int, called: str = ""
) -> tuple[Any, dict[str, np.ndarray]]:
    """Return the parsed header and the arrays of a file that `write_archive` wrote.

    Raises InputError, which names the format as `called` or else as `kind`, if the file is
    something else, is damaged, or holds an array that its spec does not allow.
    """
    with open_bytes(path, max_mb) as file, located(path):
        try:
            with zipfile.ZipFile(file) as archive:
                text = _read_member(archive, kind, ArraySpec(MAX_HEADER_BYTES, ("uint8",)))
                arrays = {name: _read_member(archive, name, spec) for name, spec in specs.items()}
        except InputError:
            raise
        except Exception:  # zipfile, zlib and NumPy each have errors of their own
            raise InputError(f"not a {called or kind} of iabgym, or one that is cut off") from None
        return parse_json(text.tobytes().decode(errors="replace")), arrays


def _read_member(archive: zipfile.ZipFile, name: str, spec: ArraySpec) -> np.ndarray:
    """Read one array, after checking its shape so that no memory is set aside for a huge one."""
    name += ".npy"
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    if dtype.name not in spec.dtypes:
        raise InputError(f"{name}: holds {dtype.name}, not {' or '.join(spec.dtypes)}")
    if not shape or np.prod(shape, dtype=float) > spec.most_values:
        raise InputError(f"{name}: expected an array of at most {spec.most_values:,} values")
    with archive.open(name) as member:
        return np.asarray(np.lib.format.read_array(member, allow_pickle=False))
