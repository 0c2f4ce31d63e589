"""Compiled code on disk, filed under a hash of all that went into it.

numba's own key is the function's file, which misses an edit to a kernel or a constant in another
file. Here the key is what numba compiles in: the bytecode, and the value of every name that it
can reach. There is one rule for all values, wherever they were defined and however they were
worked out, and a value of an unknown kind counts by its `repr`.
"""

import hashlib
import os
import sys
from contextlib import suppress
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_LIBRARIES = ("builtins", "math", "numba", "numpy")  # known by their versions


@cache
def fingerprint(function: FunctionType) -> str:
    """Return a hash of a function's code, and of every function and constant that it reads."""
    names = _names_in(function.__code__)
    read = [function.__globals__.get(name) for name in names]
    read += [cell.cell_contents for cell in function.__closure__ or ()]
    read = [value for value in read if getattr(value, "py_func", None) is not function]
    parts = (function.__code__, function.__defaults__, *read)
    return hashlib.sha256(_describe(parts, names, set()).encode()).hexdigest()


def _names_in(code: CodeType) -> list[str]:
    """Return the global and attribute names that code uses, with those of its inner functions."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for one in inner for name in _names_in(one))]


def _describe(value: Any, names: list[str], seen: set[int]) -> str:
    """Return a text that stands for a value in a hash, and changes when the value does.

    A module or a class is described by those of its attributes that are in `names`, to any depth,
    as code can read no others. `seen` holds the ids of those that are already described.
    """
    if hasattr(value, "py_func"):
        return f"{getattr(value, 'targetoptions', '')}{fingerprint(value.py_func)}"
    if isinstance(value, ModuleType | type | FunctionType):
        home = getattr(value, "__module__", value.__name__)
        if id(value) in seen or home.partition(".")[0] in _LIBRARIES:
            return f"{home}.{value.__name__}"
        if isinstance(value, FunctionType):
            return fingerprint(value)
        seen.add(id(value))
        value = tuple(vars(value).get(name) for name in ("_fields", "_field_defaults", *names))
    if isinstance(value, CodeType):
        value = (value.co_code, value.co_names, value.co_consts)
    if isinstance(value, tuple):
        return repr([getattr(value, "_fields", ()), *(_describe(v, names, seen) for v in value)])
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    return repr(value.value if isinstance(value, Enum) else value)


def _describe_type(kind: Any) -> str:
    """Return numba's name of an argument's type, with the fields of every named tuple in it."""
    inner = [*getattr(kind, "types", ()), *filter(None, [getattr(kind, "item_type", None)])]
    home = getattr(getattr(kind, "instance_class", None), "__module__", "")
    return repr((str(kind), home, getattr(kind, "fields", ()), [*map(_describe_type, inner)]))


def key_of(dispatcher: Any, argument_types: tuple[Any, ...]) -> str:
    """Return the cache key of a numba function when it is compiled for these argument types.

    It covers the processor and the compiler, so that a read-only cache from another machine, as in
    a container image, is passed over for a folder that can keep this machine's code.
    """
    described = [*dispatcher.targetctx.codegen().magic_tuple(), sys.implementation.cache_tag]
    described += [numba.__version__, np.__version__, dispatcher.py_func.__module__]
    described.append(_describe(dispatcher, [], set()))
    described += map(_describe_type, argument_types)
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


def _folders() -> list[Path]:
    """Return the folders in which compiled code may be cached, in order of preference."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "iabgym")]
    folders = [Path(__file__).with_name("__pycache__")]
    with suppress(RuntimeError):  # there is no home folder
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "iabgym"))
    return folders


def _is_writable(folder: Path) -> bool:
    """Make the folder if need be, and return whether it can be written to."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def files_of(key: str) -> list[Path]:
    """Return numba's index and data files for a cache key, from all cache folders."""
    return [path for folder in _folders() for path in folder.glob(f"*-{key}.*.nb[ic]")]


class Locator:
    """A numba cache locator, which gives the cache folder and the key of one compiled function.

    The names of its methods are those that numba requires.
    """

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


def enable_cache(dispatcher: Any, key: str, otherwise: Path | None = None) -> bool:
    """Have a numba function's next compilation use the disk cache; return whether it can.

    The folder is the first that holds this key, or else the first writable one, or `otherwise`.
    """
    holding = (path.parent for path in files_of(key))
    folder = next(holding, None) or next(filter(_is_writable, _folders()), otherwise)
    if folder is None:
        return False
    Locator.chosen = Locator(folder, key)
    others = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator"
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = others  # users' own functions keep numba's way
    return True
