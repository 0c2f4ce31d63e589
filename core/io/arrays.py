"""Named arrays as `.npz`, the form of a long run's finished parts. Never with pickle."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.errors import InputError


def pack_arrays(arrays: dict[str, Any]) -> bytes:
    content = io.BytesIO()
    np.savez_compressed(content, format_version=1, **arrays)
    return content.getvalue()


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path}: damaged; delete it, and it is made again") from None
    if arrays.pop("format_version", 1) != 1:
        raise InputError(f"{path}: written by a newer iabgym; upgrade iabgym")
    return arrays
