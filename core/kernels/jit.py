"""The ways in which iabgym compiles a function. All are cached on disk; see `cache`."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy.ma  # noqa: F401  (numba would import it in the first call, on the clock)
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from iabgym.kernels.cache import enable_cache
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


def _jit(function: F, **options: bool) -> F:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if numba.config.DISABLE_JIT:
        return function
    compile_for = dispatcher.compile

    def load_or_compile(argument_types: tuple[Any, ...]) -> Any:
        # Left alone, numba compiles a function anew for each constant that is passed to it.
        argument_types = tuple(map(numba.types.unliteral, argument_types))
        with setting_up(), global_compiler_lock:
            known = argument_types in dispatcher.overloads
            if not known and not enable_cache(dispatcher, argument_types):
                _say_once("iabgym: no folder can keep compiled code; name one in NUMBA_CACHE_DIR")
            try:
                return compile_for(argument_types)
            except OSError:  # compiled, but the folder is read-only or full
                return compile_for(argument_types)

    dispatcher.compile = load_or_compile
    return cast(F, dispatcher)


def compiled(function: F) -> F:
    """For functions that Python calls, or that allocate."""
    return _jit(function)


def kernel(function: F) -> F:
    """For functions that only compiled code calls and that allocate nothing.

    Without reference counts, passing a tuple of arrays costs no atomic operation for each.
    """
    return _jit(function, _nrt=False, no_cpython_wrapper=True)


def inline(function: F) -> F:
    """A `kernel` for inner loops."""
    return _jit(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)
