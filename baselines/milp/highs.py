"""Handing a Pyomo model to the HiGHS worker, and listening to it."""

import queue
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import scipy.sparse  # noqa: F401  (Pyomo would import it in the middle of the first solve)
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from iabgym.errors import InputError, warn
from iabgym.plumbing.children import Child, child
from iabgym.plumbing.clock import now

GRACE_S = 0.25  # how long past its limit HiGHS may run before it is killed


class Job(TypedDict):
    """A model and its settings, as they are sent to the HiGHS process."""

    model: tuple[Any, ...]  # from `as_matrices`
    options: dict[str, Any]
    hints: dict[str, Any]  # options that HiGHS may refuse
    start: list[float] | None


def worker() -> Child:
    """Return this thread's HiGHS process. It is run by path, so that it does not import iabgym."""
    return child("-P", str(Path(__file__).with_name("highs_worker.py")))


def start() -> None:
    """Wait until this thread's HiGHS process is ready for a job."""
    helper = worker()
    if not helper.ready:
        kind, content = helper.messages.get()
        if kind != "ready":
            raise InputError(f"HiGHS cannot start: {content or 'its process ended'}")
        helper.ready = True


def as_matrices(model: Any) -> tuple[list[Any], tuple[Any, ...]]:
    """Return the model's variables in column order, and the arguments of HiGHS's `passModel`."""
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    matrix = form.A.tocsc()
    side, rhs = np.array([int(row[1]) for row in form.rows]), np.asarray(form.rhs, dtype=float)
    bounds = np.array([column.bounds for column in form.columns], dtype=float).reshape(-1, 2)
    column_wise, minimise = 1, 1
    return form.columns, (
        len(form.columns),
        len(rhs),
        matrix.nnz,
        column_wise,
        minimise,
        float(form.c_offset[0]),
        form.c.toarray()[0].astype(float),
        np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
        np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
        np.where(side <= 0, rhs, -np.inf),
        np.where(side >= 0, rhs, np.inf),
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data.astype(float),
        np.array([column.is_integer() for column in form.columns], np.int32),
    )


def stream(job: Job, deadline: float) -> Iterator[tuple[str, Any]]:
    """Solve a job in the HiGHS process, and yield its messages as they arrive.

    They are ("values", solution) and ("bound", lower bound), and last ("done", status) unless the
    process fails or overruns the deadline.
    """
    helper, finished = worker(), False
    options = job["options"] | {"time_limit": max(deadline - now(), 0.01)}
    try:
        helper.send(job | {"options": options})
        while not finished and (left_s := deadline + GRACE_S - now()) > 0:
            with suppress(queue.Empty):
                kind, content = helper.messages.get(timeout=min(left_s, 0.2))
                helper.ready = True
                if kind in ("died", "failed"):
                    cause = content or f"its process ended with code {helper.process.wait()}"
                    hint = "; it may be out of memory" * (kind == "died")
                    warn(f"HiGHS gave no answer: {cause}{hint}")
                    return
                finished = kind == "done"
                yield kind, content
    finally:
        if not finished:
            helper.kill()
