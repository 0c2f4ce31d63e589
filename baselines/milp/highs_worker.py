"""HiGHS in a process of its own, run as a script by `highs.py`.

HiGHS overruns its time limit on large models and cannot be interrupted in presolve, but a
process can be killed. Plans and bounds stream out as they are found, so a kill loses nothing.
"""

import math
import os
import pickle
import queue
import signal
import sys
import threading
from typing import Any

import highspy
import numpy as np


def _solve(job: dict[str, Any], send: Any) -> None:
    """Solve a `highs.Job`, and `send` each solution and bound as it is found, then the status."""
    highs: Any = highspy.Highs()
    for key, value in job["options"].items():
        if highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refuses the option {key}={value!r}")
    for key, value in job["hints"].items():
        highs.setOptionValue(key, value)
    if highs.passModel(*job["model"]) == highspy.HighsStatus.kError:
        raise ValueError("the model holds numbers that HiGHS cannot take")
    if job["start"] is not None:
        start = highspy.HighsSolution()
        start.col_value = job["start"]
        highs.setSolution(start)
    sent = -np.inf

    def on_tick(event: Any) -> None:
        nonlocal sent
        bound = event.data_out.mip_dual_bound
        if np.isfinite(bound) and bound - 1e-4 * abs(bound) > sent:
            sent = bound
            send(("bound", bound))

    highs.cbMipInterrupt += on_tick
    highs.cbMipImprovingSolution += lambda e: send(("values", np.array(e.data_out.mip_solution)))
    highs.run()
    if _found_nothing(highs, job) and highs.getInfo().simplex_iteration_count <= 0:
        # Presolve alone has said so, and it has been wrong on small and well-scaled models.
        highs.setOptionValue("presolve", "off")
        highs.run()
    info, status = highs.getInfo(), highs.getModelStatus().name
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        send(("values", np.array(highs.getSolution().col_value)))
    if status == "kOptimal" and not job["model"][-1].any():
        send(("bound", info.objective_function_value))
    elif status in ("kOptimal", "kTimeLimit", "kSolutionLimit") and info.mip_node_count >= 0:
        send(("bound", info.mip_dual_bound))
    send(("done", status))


def _found_nothing(highs: Any, job: dict[str, Any]) -> bool:
    """Return whether HiGHS claims that there is no solution, or none that beats the job's start.

    If presolve finds a model infeasible that has a feasible start, HiGHS calls that start optimal.
    """
    status = highs.getModelStatus().name
    if status == "kOptimal" and job["start"] is not None:
        offset, cost = job["model"][5:7]
        start_value = offset + cost @ np.array(job["start"])
        return math.isclose(highs.getInfo().objective_function_value, start_value, abs_tol=1e-9)
    return status in ("kInfeasible", "kUnboundedOrInfeasible")


def main() -> None:
    """Solve the jobs that arrive on stdin, and answer on stdout, until the parent is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # nothing that HiGHS prints may enter the channel
    jobs: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the parent is gone

    def send(message: tuple[str, Any]) -> None:
        pickle.dump(message, channel)
        channel.flush()

    threading.Thread(target=listen, daemon=True).start()
    send(("ready", None))
    while True:
        try:
            _solve(jobs.get(), send)
        except Exception as error:
            send(("failed", f"{type(error).__name__}: {error}"))


if __name__ == "__main__":
    main()
