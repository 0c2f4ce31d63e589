"""The ways in which iabgym compiles a function. All are cached on disk.

numba renews a function's cache only when that function's own file changes. After editing a
kernel that another file calls, reinstall (`make install`), which drops every cache.
"""

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _CompileClock(event.Listener):
    """Counts the time spent compiling, which happens once and which time limits leave out."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._began = 0.0, 0, 0.0

    def on_start(self, event: Any) -> None:
        if self._depth == 0:
            self._began = time.perf_counter()
            if not self.seconds:
                logging.getLogger("iabgym").info("compiling; this happens once after an install")
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._began


_clock = _CompileClock()
event.register("numba:compile", _clock)


def now() -> float:
    """Seconds on a wall clock that stands still while numba compiles."""
    return time.perf_counter() - _clock.seconds


def _jit(function: F, **options: bool) -> F:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if typing_of_call := getattr(dispatcher, "get_call_template", None):
        # numba compiles a function anew for each constant passed to it, which doubles the wait.
        dispatcher.get_call_template = lambda arguments, keywords: typing_of_call(
            tuple(map(numba.types.unliteral, arguments)), keywords
        )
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


def threaded(function: F) -> F:
    """For a function that Python calls and that runs a `numba.prange` loop."""
    return _jit(function, parallel=True)
