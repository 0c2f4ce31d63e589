"""Threads for compiled code, which releases the interpreter's lock.

numba's own thread pool is not used: on GNU OpenMP, it kills every process forked after its start.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

R = TypeVar("R")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
MAX_THREADS = 256


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(MAX_THREADS, "iabgym")  # it starts only those that are needed


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits no threads


def on_threads(work: Callable[[int], R], threads: int) -> list[R]:
    """Run `work(0)` to `work(threads - 1)` at once on threads, and return the results in order."""
    if threads == 1:
        return [work(0)]
    others = [_pool().submit(work, n) for n in range(1, threads)]
    try:
        first = work(0)
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]
