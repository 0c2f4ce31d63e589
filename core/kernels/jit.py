"""The decorators with which iabgym compiles a function. All cache it on disk; see `cache`."""

import gc
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.ma  # numba would import it in the first call, when a time limit already runs
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from iabgym.kernels.cache import enable_cache, files_of, key_of
from iabgym.kernels.linking import KernelCompiler
from iabgym.plumbing.clock import setting_up

F = TypeVar("F", bound=Callable[..., Any])

# NumPy's integer types, as compiled code uses them for indices, under a type that mypy accepts.
signed, unsigned = (cast(Callable[[Any], int], kind) for kind in (np.int64, np.uint32))

_QUIET_S = 4  # between two lines on a long compilation
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _say_once(message: str) -> None:
    logging.getLogger("iabgym").warning(message)  # on stderr, unless the user logs elsewhere


class _Announcer(event.Listener):
    """A listener to numba's events that logs the start and the progress of compiling iabgym."""

    def __init__(self) -> None:
        self._done, self._depth, self._quiet_since = 0, 0, 0.0

    def on_start(self, event: Any) -> None:
        if _is_ours(event):
            _say_once("iabgym: compiling, once after an install; `iabgym warm-up` does it all")
            self._quiet_since = self._quiet_since if self._depth else time.monotonic()
            self._depth += 1

    def on_end(self, event: Any) -> None:
        if _is_ours(event):
            self._done, self._depth = self._done + 1, self._depth - 1
            if self._depth and time.monotonic() - self._quiet_since > _QUIET_S:
                self._quiet_since = time.monotonic()
                logging.getLogger("iabgym").warning("iabgym: compiled %d functions", self._done)


def _is_ours(event: Any) -> bool:
    return bool(event.data) and str(event.data["dispatcher"].py_func.__module__).startswith(
        "iabgym."
    )


event.register("numba:compile", _Announcer())


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Pause the garbage collector, which would scan the compiler's many objects again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    """Return the function under `numba.njit`, with our disk cache in place of numba's own.

    A damaged cache file is compiled anew, and the clock of time limits stops for all of this.
    """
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
        with setting_up(), global_compiler_lock, _without_collecting():
            if argument_types in dispatcher.overloads:
                return compile_for(argument_types)
            return through_cache(argument_types, key_of(dispatcher, argument_types))

    dispatcher.compile = load_or_compile
    return dispatcher


class _Kernel:
    """A function for compiled code to call, compiled without the slow-to-build entry from Python.

    A call from Python goes to a second compilation that has such an entry.
    """

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self.targetoptions = function, _OPTIONS | options
        inner = {"_nrt": False, "no_cpython_wrapper": True, "pipeline_class": KernelCompiler}
        self._inner = _jit(function, **inner, **options)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self._inner)

    @cached_property
    def _from_python(self) -> Any:
        return _jit(self.py_func)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._from_python(*arguments, **keywords)


class _Formula(_Kernel):
    """A kernel that runs uncompiled when Python calls it."""

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.py_func(*arguments, **keywords)


def compiled(function: F) -> F:
    """Compile a function that Python calls, or that allocates arrays."""
    return cast(F, _jit(function))


def kernel(function: F) -> F:
    """Compile a function that compiled code calls and that allocates nothing.

    Without reference counts, passing a tuple of arrays costs no atomic operation for each. So
    only another kernel may call one that returns an array: a `compiled` caller would free it.
    """
    return cast(F, _Kernel(function))


def inline(function: F) -> F:
    """Compile a function as a `kernel` that is inlined into its callers, for inner loops."""
    return cast(F, _Kernel(function, forceinline=True))


def formula(function: F) -> F:
    """Compile a function as `inline` does, but let Python run it as written, on whole arrays."""
    return cast(F, _Formula(function, forceinline=True))
