"""The ways in which iabgym compiles a function. All are cached on disk; see `cache`."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy.ma  # noqa: F401  (numba would import it in the first call, on the clock)
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from iabgym.kernels.cache import enable_cache, files_of, key_of
from iabgym.plumbing.clock import setting_up

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _say_once(message: str) -> None:
    logging.getLogger("iabgym").warning(message)  # on stderr, unless the user logs elsewhere


class _Announcer(event.Listener):
    def on_start(self, event: Any) -> None:
        if event.data and str(event.data["dispatcher"].py_func.__module__).startswith("iabgym."):
            _say_once("iabgym: compiling, once after an install; `iabgym warm-up` does it all")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def _jit(function: Callable[..., Any], **options: bool) -> Any:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if numba.config.DISABLE_JIT:
        return function
    compile_for = dispatcher.compile

    def through_cache(argument_types: tuple[Any, ...], key: str, folder: Path | None = None) -> Any:
        if not enable_cache(dispatcher, key, folder):
            _say_once("iabgym: no folder can keep compiled code; name one in NUMBA_CACHE_DIR")
        try:
            return compile_for(argument_types)
        except Exception:
            if argument_types in dispatcher.overloads:  # compiled, but the disk took no file
                return compile_for(argument_types)
            if not (damaged := files_of(key)):
                raise
        for path in damaged:
            with suppress(OSError):
                path.unlink()
        # What cannot be deleted is passed over, under another key.
        return through_cache(argument_types, key + "x" * bool(files_of(key)), damaged[0].parent)

    def load_or_compile(argument_types: tuple[Any, ...]) -> Any:
        # Left alone, numba compiles a function anew for each constant that is passed to it.
        argument_types = tuple(map(numba.types.unliteral, argument_types))
        with setting_up(), global_compiler_lock:
            if argument_types in dispatcher.overloads:
                return compile_for(argument_types)
            return through_cache(argument_types, key_of(dispatcher, argument_types))

    dispatcher.compile = load_or_compile
    return dispatcher


class _Kernel:
    """To compiled code, a function without an entry from Python, which would be slow to compile.

    A call from Python gets a twin that has one.
    """

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self.targetoptions = function, _OPTIONS | options
        self._inner = _jit(function, _nrt=False, no_cpython_wrapper=True, **options)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._inner)

    @cached_property
    def _twin(self) -> Any:
        return _jit(self.py_func)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._twin(*arguments, **keywords)


class _Formula(_Kernel):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.py_func(*arguments, **keywords)


def compiled(function: F) -> F:
    """For functions that Python calls, or that allocate."""
    return cast(F, _jit(function))


def kernel(function: F) -> F:
    """For functions that compiled code calls and that allocate nothing.

    Without reference counts, passing a tuple of arrays costs no atomic operation for each.
    """
    return cast(F, _Kernel(function))


def inline(function: F) -> F:
    """A `kernel` for inner loops."""
    return cast(F, _Kernel(function, forceinline=True))


def formula(function: F) -> F:
    """An `inline` that Python runs as it is written, so on whole NumPy arrays too."""
    return cast(F, _Formula(function, forceinline=True))
