"""The loop on a real network, by the clock, until a signal stops it."""

import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from iabgym.errors import needs_extra
from iabgym.io.folders import held
from iabgym.io.text import check_writable
from iabgym.rapp import journal
from iabgym.rapp.config import Settings
from iabgym.rapp.control.loop import Loop
from iabgym.rapp.files import give_to_folders_owner, make_folder
from iabgym.rapp.journal import Entry
from iabgym.rapp.nodes import Nodes
from iabgym.rapp.nodes.hook import HookNodes

_SIGNALS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGHUP") if hasattr(signal, name)
]


def nodes_of(settings: Settings) -> Nodes:
    """Return the hook's nodes if it sets the radios, and otherwise those of NETCONF."""
    if settings.hook and settings.hook.takes_all:
        return HookNodes(settings.hook)
    with needs_extra("rapp", "NETCONF"):
        from iabgym.rapp.nodes.netconf import NetconfNodes
    return NetconfNodes(settings)


@contextmanager
def _working_in(folder: Path) -> Iterator[None]:
    """Keep other rApps out of the folder, which is made if need be."""
    check_writable(lock := folder / ".lock")
    make_folder(folder)
    with held(folder):
        give_to_folders_owner(lock)
        yield


def run(
    settings: Settings,
    apply: bool,
    once: bool,
    take_over: Collection[str],
    show: Callable[[Entry], None],
) -> Entry:
    """Run the loop until a signal stops it, and return the journal's last entry.

    After a signal or an error, the radios are restored. A single period leaves them as it set them.

    Args:
        settings: The rApp's config.
        apply: Whether to change the network. Otherwise this is a dry run.
        once: Whether to end after one period.
        take_over: The ids of the radios whose holds end at the start, or "all".
        show: Called with each entry of the journal.
    """
    nodes, stopping = nodes_of(settings), threading.Event()

    def record(entry: Entry) -> Entry:
        journal.record(Path(settings.folder), entry)
        show(entry)
        return entry

    with _working_in(Path(settings.folder)) if apply else nullcontext():
        loop = Loop(settings, nodes, apply, stopping.is_set, take_over)
        handlers = {number: signal.signal(number, lambda *_: stopping.set()) for number in _SIGNALS}
        try:
            began = time.monotonic()
            entry = record(loop.period(time.time()))
            while not (once or stopping.wait(-(time.monotonic() - began) % settings.period_s)):
                entry = record(loop.period(time.time()))
        except BaseException:  # such as a console that has gone away
            stopping.set()
            raise
        finally:
            if stopping.is_set():
                entry = record(loop.stop(time.time()))
            for number, handler in handlers.items():
                signal.signal(number, handler)
    return entry
