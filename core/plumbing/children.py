"""Reusable child processes that, unlike the workers of a process pool, can be killed singly."""

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_local = threading.local()


class Child:
    """A Python subprocess that reads pickled jobs on stdin, and ends when stdin closes.

    What it pickles to stdout arrives in the queue `messages`, and ("died", None) when it is gone.
    `arguments` are the interpreter's, and `edition` is as in `child`.
    """

    def __init__(self, arguments: tuple[str, ...], edition: int) -> None:
        self.owner, self.edition = os.getpid(), edition
        self.ready = False  # for its user to note that it has answered
        self.process = subprocess.Popen(
            [sys.executable, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self.messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        atexit.register(self.kill)

    def _listen(self) -> None:
        """Queue the child's messages until its stdout closes. This runs on a thread of its own."""
        assert self.process.stdout
        with suppress(EOFError, OSError, pickle.UnpicklingError), self.process.stdout as channel:
            while True:
                self.messages.put(pickle.load(channel))
        self.messages.put(("died", None))

    def send(self, job: object) -> None:
        assert self.process.stdin
        with suppress(BrokenPipeError):  # its death is reported in `messages`
            pickle.dump(job, self.process.stdin)
            self.process.stdin.flush()

    def kill(self) -> None:
        """Kill the child and wait for it, unless this process only inherited it through a fork."""
        atexit.unregister(self.kill)
        if self.owner == os.getpid():
            self.process.kill()
            self.process.wait()
            assert self.process.stdin
            with suppress(OSError):
                self.process.stdin.close()


class _Kept(dict[tuple[str, ...], Child]):
    """One thread's children by their arguments, which are killed when that thread ends."""

    def __del__(self) -> None:  # its thread has ended
        for known in self.values():
            known.kill()


def child(*arguments: str, edition: int = 0) -> Child:
    """Return this thread's child with these interpreter arguments, and start it if none is alive.

    A child that was started under another `edition` is out of date, and is killed and replaced.
    """
    children: _Kept = vars(_local).setdefault("children", _Kept())
    known = children.get(arguments)
    if known is not None and known.edition != edition:
        known.kill()
    if known is None or known.owner != os.getpid() or known.process.poll() is not None:
        known = children[arguments] = Child(arguments, edition)
    return known
