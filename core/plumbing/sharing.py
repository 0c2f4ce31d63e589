"""Set-up that several methods share, such as a timetable. It is made once, but timed for each."""

import time
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_KEPT = 8  # results of each function
_spared_s = 0.0
_paid_for: set[int] = set()  # the ids of the results that the present run has made or been spared


def spared_s() -> float:
    """Return the seconds of set-up that this process has been spared so far by sharing."""
    return _spared_s


def begin_run() -> None:
    """Start the timing of a method's run, which counts each shared result once."""
    _paid_for.clear()


def shared(function: F) -> F:
    """Cache a function's results, and add to `spared_s` what a run's first reuse of one saves."""

    @lru_cache(maxsize=_KEPT)
    def slot(*arguments: Any) -> list[tuple[Any, float]]:
        return []

    @wraps(function)
    def cached(*arguments: Any) -> Any:
        global _spared_s
        if made := slot(*arguments):
            _spared_s += 0 if id(made) in _paid_for else made[0][1]
        else:
            began_s, earlier = time.perf_counter() + _spared_s, set(_paid_for)
            begin_run()  # its own time includes all that it builds on
            result = function(*arguments)
            made.append((result, time.perf_counter() + _spared_s - began_s))
            _paid_for.update(earlier)
        _paid_for.add(id(made))
        return made[0][0]

    return cast(F, cached)
