"""The user's hook: a command that moves sites and, with `takes_all`, reads and sets the radios."""

import json
import math
import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Any

from iabgym.errors import InputError, quoted
from iabgym.io.documents import parse_json, stamp
from iabgym.rapp.config import Hook, RadioEntry
from iabgym.rapp.nodes import (
    LOCKED,
    UNLOCKED,
    Change,
    Fault,
    Nodes,
    Reading,
    Setting,
    check_after,
    check_before,
    failure_of,
    reading_of,
)

HELD = "held by the hook"  # in place of an administrative state
_MOST_OUTPUT = 1_000_000  # bytes


def _scratch_file() -> IO[bytes]:
    """Open a temporary file, in memory if possible, so that a full disk cannot silence the hook."""
    if hasattr(os, "memfd_create"):
        return os.fdopen(os.memfd_create("hook"), "w+b")
    return tempfile.TemporaryFile()


def run_hook(hook: Hook, message: dict[str, Any]) -> str:
    """Run the hook and return its standard output. Raises Fault unless it exits with 0 in time."""
    try:
        with _scratch_file() as stdout, _scratch_file() as stdin:
            stdin.write(json.dumps(stamp("rapp-step") | message).encode() + b"\n")
            stdin.seek(0)
            # What it writes on stderr is not logged, as it may hold secrets of its own.
            # It must inherit the lock of `holds.writing_to_radios`, so descriptors stay open.
            process = subprocess.Popen(
                hook.command, stdin=stdin, stdout=stdout, start_new_session=True, close_fds=False
            )
            code = process.wait(hook.time_limit_s)
            stdout.seek(0)
            output = stdout.read(_MOST_OUTPUT).decode(errors="replace")
    except OSError as error:
        raise Fault(f"the hook {hook.command[0]} cannot start: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        raise Fault(f"the hook took over {hook.time_limit_s:g} s to {message['action']}") from None
    if code:
        raise Fault(f"the hook failed to {message['action']}, with exit code {code}")
    return output


class HookNodes(Nodes):
    """The `Nodes` whose radios the hook reads and sets."""

    def __init__(self, hook: Hook) -> None:
        self._hook = hook

    def read(self, radios: Sequence[RadioEntry]) -> list[Reading]:
        ids = [radio.id for radio in radios]
        try:
            answer = parse_json(run_hook(self._hook, {"action": "read", "radios": ids}))
            given = (answer["power_w"].get(name) for name in ids)
            power_w = [math.nan if watts is None else float(watts) for watts in given]
            held, disabled = (set(map(str, answer.get(key, ()))) for key in ("held", "disabled"))
        except Fault as fault:
            return [Reading(None, str(fault))] * len(ids)
        except (InputError, LookupError, TypeError, ValueError, AttributeError, OverflowError):
            return [Reading(None, 'the hook did not print {"power_w": {radio: watts}}')] * len(ids)
        unread = [name for name, w in zip(ids, power_w, strict=True) if not 0 <= w < math.inf]

        def reading(radio: RadioEntry, watts: float) -> Reading:
            if radio.id in unread:
                return Reading(None, f"the hook gave no watts for {quoted(unread)}")
            state = HELD if radio.id in held else UNLOCKED if watts else LOCKED
            return reading_of(
                radio, Setting(state, watts or None), "DISABLED" if radio.id in disabled else None
            )

        return list(map(reading, radios, power_w))

    def write(self, changes: Sequence[Change]) -> None:
        radios = [change.radio for change in changes]
        check_before(changes, self.read(radios))
        try:
            for radio, _, power_w in changes:
                run_hook(self._hook, {"action": "set", "radio": radio.id, "power_w": power_w})
        except Fault as fault:
            raise failure_of(fault, changes, self.read(radios)) from None
        check_after(changes, self.read(radios))
