"""Handing a Pyomo model to the HiGHS worker, and listening to it."""

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from iabgym.kernels.jit import now
GRACE_S = 0.25  # how long past its limit HiGHS may run before it is killed

_local = threading.local()


class _Worker:
    def __init__(self) -> None:
        self.owner = os.getpid()
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("highs_worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self.messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        atexit.register(self.kill)

    def _listen(self) -> None:
        assert self.process.stdout
        with suppress(EOFError, OSError, pickle.UnpicklingError), self.process.stdout as channel:
            while True:
                self.messages.put(pickle.load(channel))
        self.messages.put(("died", None))

    def send(self, job: dict[str, Any]) -> None:
        assert self.process.stdin
        pickle.dump(job, self.process.stdin)
        self.process.stdin.flush()

    def kill(self) -> None:
        atexit.unregister(self.kill)
        if self.owner == os.getpid():
            self.process.kill()
            self.process.wait()
            assert self.process.stdin
            with suppress(OSError):
                self.process.stdin.close()


def worker() -> _Worker:
    """This thread's worker, started if there is none."""
    known: _Worker | None = getattr(_local, "worker", None)
    if known is None or known.owner != os.getpid() or known.process.poll() is not None:
        known = _local.worker = _Worker()
    return known


def as_matrices(model: Any) -> tuple[list[Any], tuple[Any, ...]]:
    """The model's variables, and the arguments of HiGHS's `passModel`."""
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


def stream(
    matrices: tuple[Any, ...], options: dict[str, Any], start: list[float] | None, deadline: float
) -> Iterator[tuple[str, Any]]:
    """Yield ("values", x) and ("bound", b) as they come, then ("done", status) if it ends."""
    helper, finished = worker(), False
    options = options | {"time_limit": max(deadline - now(), 0.01)}
    try:
        helper.send({"model": matrices, "options": options, "start": start})
        while not finished and (left_s := deadline + GRACE_S - now()) > 0:
            with suppress(queue.Empty):
                kind, content = helper.messages.get(timeout=min(left_s, 0.2))
                if kind == "died":
                    raise RuntimeError("HiGHS ended without an answer; it may be out of memory")
                finished = kind == "done"
                yield kind, content
    finally:
        if not finished:
            helper.kill()
