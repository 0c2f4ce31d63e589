"""A cache of set-up work that methods share, such as a timetable, with fair timing.

The work is done once, but its time is charged to every method that uses the result.
"""

import time
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_KEPT = 8  # results of each function
_spared_s = 0.0
_paid_for: set[int] = set()  # the ids of the results that the present run has made or been spared


def spared_s() -> float:
    """Return the seconds of set-up that this process has saved by reusing `shared` results."""
    return _spared_s


def begin_run() -> None:
    """Mark the start of a method's run, which is charged once for each result that it reuses."""
    _paid_for.clear()


def shared(function: F) -> F:
    """Cache a set-up function's results, so that several methods can use them.

    The first time that a run reuses a result, the seconds that it took to make are added to
    `spared_s`, from which the run's set-up time is worked out.
    """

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
