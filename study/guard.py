"""Running a task in a child process, so that a crash or a hang ends only that task."""

import os
import pickle
import queue
import sys
import threading
from typing import Any

from iabgym.plumbing.children import child
from iabgym.plumbing.clock import watch_setup
from iabgym.study.methods import NeedsNewProcess, play
from iabgym.study.tasks import Task

_SET_UP_S = 900  # for all but the timed part; a first run has to compile


def allowed_s(time_limit: float) -> float:
    """Return the seconds within which every solver promises to end. A slower run is an overrun."""
    return 1.2 * time_limit + 2


def run_guarded(task: Task) -> tuple[str, list[dict[str, Any]]]:
    """Run a task in a child process, and return its key and a row of figures for each hour.

    If the method crashes or hangs, the remaining hours get the status "crashed" or "overran".
    """
    helper = child("-c", "from iabgym.study.guard import serve; serve()", edition=task.edition)
    helper.send((sys.path, task))
    rows: list[dict[str, Any]] = []
    timed = setting_up = False
    while len(rows) < len(task.case.hours):
        patience_s = 2 * allowed_s(task.time_limit) if timed and not setting_up else _SET_UP_S
        try:
            kind, content = helper.messages.get(timeout=patience_s)
        except queue.Empty:
            kind, content = "overran", f"stopped after {patience_s:.1f} s"
        if kind == "started":
            timed = True
        elif kind == "setting up":  # time limits leave that out, so it is not taken for a hang
            setting_up = content
        elif kind == "needs new process":
            helper.kill()
            return run_guarded(task)
        elif kind == "hour":
            if content["runtime_s"] > allowed_s(task.time_limit):
                content |= {"status": "overran", "served": False, "value": None, "bound": None}
            rows.append(content)
            timed = False
        else:
            if kind != "raised":
                helper.kill()
            error = content or f"the process died with exit code {helper.process.returncode}"
            status = "overran" if kind == "overran" else "crashed"
            failure = {"status": status, "served": False, "error": error}
            rows += [failure] * (len(task.case.hours) - len(rows))
    return task.key, rows


def serve() -> None:
    """Play the tasks that the parent sends on stdin, and report on stdout, until it is gone."""
    channel, inbox = os.fdopen(os.dup(1), "wb"), os.fdopen(os.dup(0), "rb")
    os.dup2(2, 1)  # nothing that a method prints may enter the channel
    tasks: queue.SimpleQueue[tuple[list[str], Task]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(inbox))
        finally:
            os._exit(0)  # the parent is gone

    def send(kind: str, content: object = None) -> None:
        pickle.dump((kind, content), channel)
        channel.flush()

    watch_setup(lambda begins: send("setting up", begins))
    threading.Thread(target=listen, daemon=True).start()
    while True:
        paths, task = tasks.get()
        sys.path += [path for path in paths if path not in sys.path]
        try:
            for figures in play(task):
                send("started" if figures is None else "hour", figures)
        except NeedsNewProcess:
            send("needs new process")
        except Exception as error:
            send("raised", f"{type(error).__name__}: {error}"[:500])
