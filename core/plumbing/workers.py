"""Running tasks in this process, in local processes, or on a Dask cluster."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import version
from typing import Any, TypeVar

from iabgym.errors import InputError, needs_extra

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
    """Call `function` on each task, and yield the results in the order in which they finish.

    Args:
        function: What to call, with one task as its argument.
        tasks: The tasks.
        jobs: The number of local processes. With 1, or a single task, all runs in this process.
        cluster: The address of a Dask scheduler, to run there instead.
        threads: Whether the jobs are threads, for tasks that only wait for a process of their own.
    """
    if cluster is not None:
        yield from _on_cluster(function, tasks, cluster)
    elif jobs == 1 or len(tasks) < 2:
        yield from map(function, tasks)
    else:
        from joblib import Parallel, delayed, parallel_config

        # joblib replaces a worker that has grown by 300 MB, as in compiling, and loses no task.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
        with (
            parallel_config("threading")
            if threads
            else parallel_config("loky", inner_max_num_threads=1)
        ):
            pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
            yield from pool(delayed(function)(task) for task in tasks)


def _on_cluster(function: Callable[[T], R], tasks: Sequence[T], address: str) -> Iterator[R]:
    """Yield the results from the Dask cluster at `address`, after waiting for a first worker."""
    with needs_extra("dask", "a cluster"):
        from distributed import Client, as_completed
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cluster {address}: cannot connect: {error}") from None
    with client:
        if not client.nthreads():
            logging.getLogger("iabgym").warning("cluster %s has no workers yet; waiting", address)
            client.wait_for_workers(1)
        checked = _check_versions(client, address, set())
        futures = [client.submit(function, task, pure=False) for task in tasks]
        for future in as_completed(futures, loop=client.loop):
            checked = _check_versions(client, address, checked)  # workers may join at any time
            yield future.result()
            future.release()


def _check_versions(client: Any, address: str, checked: set[str]) -> set[str]:
    """Raise InputError if a Dask worker has another version of iabgym, or none.

    Workers in `checked` are skipped. That set is returned, with the new workers added.
    """
    if not (new := sorted(set(client.nthreads()) - checked)):
        return checked
    answers = client.run(version, "iabgym", workers=new, on_error="return")
    for worker, found in answers.items():
        if isinstance(found, str | ImportError) and found != version("iabgym"):
            has = f"iabgym {found}" if isinstance(found, str) else "no iabgym"
            raise InputError(f"cluster {address}: {worker} has {has}, not {version('iabgym')}")
    return checked | set(new)
