"""The clock of time limits. It stands still during one-off set-up.

Set-up is importing a solver, reading its weights, starting its helper process, and compiling or
loading compiled code. A second call needs none of it, so a first call must not pay for it.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class _Clock(event.Listener):
    """A stopwatch for set-up, run by numba's events and by `setting_up`, which may nest."""

    def __init__(self) -> None:
        self.setup_s = 0.0
        self.stopped_at: float | None = None
        self.watchers: list[Callable[[bool], None]] = []
        self._depth = 0
        self._lock = threading.RLock()

    def on_start(self, event: Any = None) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self.stopped_at = time.perf_counter()
                self._notify(True)

    def on_end(self, event: Any = None) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0 and self.stopped_at is not None:
                self.setup_s += time.perf_counter() - self.stopped_at
                self.stopped_at = None
                self._notify(False)

    def _notify(self, begins: bool) -> None:
        for watcher in self.watchers:
            watcher(begins)


_clock = _Clock()
for _kind in ("numba:compile", "numba:compiler_lock"):  # users' own numba functions count too
    event.register(_kind, _clock)


def now() -> float:
    """Return a time in wall-clock seconds that leaves out all set-up. Only differences count."""
    return (_clock.stopped_at or time.perf_counter()) - _clock.setup_s


def setup_s() -> float:
    """Return the seconds that this process has spent on set-up."""
    return _clock.setup_s


@contextmanager
def setting_up() -> Iterator[None]:
    """Stop the clock for one-off work."""
    _clock.on_start()
    try:
        yield
    finally:
        _clock.on_end()


def watch_setup(watcher: Callable[[bool], None]) -> None:
    """Have `watcher` called with True whenever set-up begins, and with False when it ends."""
    _clock.watchers.append(watcher)
