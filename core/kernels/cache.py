"""Compiled code on disk, filed under a hash of all that went into it.

numba's own key is the function's file. That misses an edit to a kernel or a constant in another
file, and is renewed by an edit to the Python code beside it.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted


@cache
def fingerprint(kernel: Any) -> str:
    """A hash of a kernel's code and options, and of every kernel and constant that it reads."""
    function: FunctionType = kernel.py_func
    digest = hashlib.sha256(repr((function.__module__, kernel.targetoptions)).encode())
    names: list[str] = []
    for code in _with_nested(function.__code__):
        constants = [c for c in code.co_consts if not isinstance(c, CodeType)]
        constants = [None if c is function.__doc__ else c for c in constants]
        digest.update(code.co_code + repr((constants, code.co_names)).encode())
        names += code.co_names
    for value in (*map(function.__globals__.get, names), function.__defaults__):
        if value is not kernel:
            digest.update(_describe(value, names).encode())
    return digest.hexdigest()


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _describe(value: Any, attributes: list[str]) -> str:
    """What numba freezes of a global, of which the kernel may read these `attributes`."""
    if is_jitted(value):
        return fingerprint(value)
    if isinstance(value, ModuleType):
        ours = value.__name__.startswith("iabgym")
        return repr([_describe(vars(value).get(name), []) for name in attributes if ours])
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return repr([getattr(value, "_fields", ()), *(_describe(item, []) for item in value)])
    if isinstance(value, type) and issubclass(value, int):  # an IntEnum
        return repr(list(getattr(value, "__members__", {}).items()))
    if callable(value):
        return repr((value.__module__, value.__name__, getattr(value, "_fields", ())))
    return repr(value)


def _describe_type(kind: Any) -> str:
    """numba's name of an argument's type, and the fields of every named tuple in it."""
    inner = [*getattr(kind, "types", ()), *filter(None, [getattr(kind, "item_type", None)])]
    home = getattr(getattr(kind, "instance_class", None), "__module__", "")
    return repr((str(kind), home, getattr(kind, "fields", ()), [*map(_describe_type, inner)]))


def _folders() -> list[Path]:
    """Where compiled code may lie, in order of preference."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "iabgym")]
    folders = [Path(__file__).with_name("__pycache__")]
    with suppress(RuntimeError):  # there is no home folder
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "iabgym"))
    return folders


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


class Locator:
    """Tells numba where one function's code lies. Its methods are numba's to name."""

    chosen: "Locator"

    def __init__(self, folder: Path, key: str) -> None:
        self._folder, self._key = folder, key

    @classmethod
    def from_function(cls, function: FunctionType, source: str) -> "Locator":
        return cls.chosen

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._key

    get_disambiguator = get_source_stamp


def enable_cache(kernel: Any, argument_types: tuple[Any, ...]) -> bool:
    """Have the kernel's next compile use the disk; False if there is no folder for it."""
    described = [fingerprint(kernel), *map(_describe_type, argument_types)]
    key = hashlib.sha256(repr(described).encode()).hexdigest()[:16]
    holding = (folder for folder in _folders() if any(folder.glob(f"*-{key}.*.nbi")))
    folder = next(holding, None) or next(filter(_is_writable, _folders()), None)
    if folder is None:
        return False
    Locator.chosen = Locator(folder, key)
    others = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        kernel.enable_caching()
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = others  # users' own functions keep numba's way
    return True
