"""Running tasks in this process, in local processes, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from iabgym.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


def run_tasks(
    function: Callable[[T], R],
    tasks: Sequence[T],
    jobs: int = 1,
    cluster: str | None = None,
    *,
    threads: bool = False,
) -> Iterator[R]:
    """Yield each task's result as it comes. `cluster` is a Dask scheduler's address.

    `threads` is for tasks that only wait for a process of their own.
    """
    if cluster is not None:
        yield from _on_cluster(function, tasks, cluster)
    elif jobs == 1 or len(tasks) < 2:
        yield from map(function, tasks)
    else:
        from joblib import Parallel, delayed, parallel_config

        with (
            parallel_config("threading")
            if threads
            else parallel_config("loky", inner_max_num_threads=1)
        ):
            pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
            yield from pool(delayed(function)(task) for task in tasks)


def _on_cluster(function: Callable[[T], R], tasks: Sequence[T], address: str) -> Iterator[R]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("a cluster needs Dask: install iabgym with the [dask] extra") from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cluster {address}: cannot connect: {error}") from None
    with client:
        futures = [client.submit(function, task, pure=False) for task in tasks]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
            future.release()
