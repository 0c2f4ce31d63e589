"""Set-up that several methods share, such as a timetable. It is made once, but timed for each."""

import time
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_KEPT = 8  # results of each function
_spared_s = 0.0


def spared_s() -> float:
    """Return the seconds of set-up that this process has been spared so far by sharing."""
    return _spared_s


def shared(function: F) -> F:
    """Cache a function's results, and add the time that each reuse saves to `spared_s`."""

    @lru_cache(maxsize=_KEPT)
    def slot(*arguments: Any) -> list[tuple[Any, float]]:
        return []

    @wraps(function)
    def cached(*arguments: Any) -> Any:
        global _spared_s
        if made := slot(*arguments):
            _spared_s += made[0][1]
        else:
            began_s = time.perf_counter() + _spared_s
            result = function(*arguments)
            made.append((result, time.perf_counter() + _spared_s - began_s))
        return made[0][0]

    return cast(F, cached)
