"""What the loop needs of the radios, and the user's hook."""

import json
import os
import signal
import subprocess
import tempfile
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from iabgym.errors import InputError, quoted
from iabgym.instance import Instance
from iabgym.io.documents import parse_json, stamp
from iabgym.rapp.config import Hook

MILLIWATT = 1.001e-3  # in watts, with room for rounding
_MOST_OUTPUT = 1_000_000  # bytes of the hook's


class Fault(Exception):
    """The network did not do as it was asked."""


class Nodes(Protocol):
    def read(self) -> tuple[np.ndarray, list[str]]:
        """Each radio's watts, 0 if it sleeps and NaN if it cannot be read; and why not."""

    def write(self, radio: int, power_w: float) -> None:
        """Set a radio, read it back, and raise Fault unless it is as asked."""

    def close(self) -> None:
        """Let go of connections, until the next call."""


def run_hook(hook: Hook, message: dict[str, Any]) -> str:
    """Its standard output. Raises Fault unless it exits with 0 in time."""
    with tempfile.TemporaryFile() as said, tempfile.TemporaryFile() as asked:
        asked.write(json.dumps(stamp("rapp-step") | message).encode() + b"\n")
        asked.seek(0)
        try:
            # What it writes on stderr is not logged, as it may hold secrets of its own.
            process = subprocess.Popen(
                hook.command, stdin=asked, stdout=said, start_new_session=True
            )
        except OSError as error:
            raise Fault(f"the hook {hook.command[0]} cannot start: {error.strerror}") from None
        try:
            code = process.wait(hook.time_limit_s)
        except subprocess.TimeoutExpired:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            raise Fault(
                f"the hook took over {hook.time_limit_s:g} s to {message['action']}"
            ) from None
        if code:
            raise Fault(f"the hook failed to {message['action']}, with exit code {code}")
        said.seek(0)
        return said.read(_MOST_OUTPUT).decode(errors="replace")


def is_as_asked(found_w: float, asked_w: float) -> bool:
    """Nodes count in whole milliwatts."""
    return (found_w > 0) == (asked_w > 0) and abs(found_w - asked_w) <= MILLIWATT


class HookNodes:
    """Radios that the hook reads and sets."""

    def __init__(self, hook: Hook, network: Instance) -> None:
        self._hook, self._ids = hook, list(network.radio_index)

    def read(self) -> tuple[np.ndarray, list[str]]:
        try:
            answer = parse_json(run_hook(self._hook, {"action": "read", "radios": self._ids}))
            power_w = np.array([answer["power_w"].get(radio) for radio in self._ids], float)
        except Fault as fault:
            return np.full(len(self._ids), np.nan), [str(fault)]
        except (InputError, LookupError, TypeError, ValueError, AttributeError):
            return np.full(len(self._ids), np.nan), [
                'the hook did not print {"power_w": {radio: watts}}'
            ]
        power_w[~((power_w >= 0) & np.isfinite(power_w))] = np.nan
        unread = [radio for radio, watts in zip(self._ids, power_w, strict=True) if np.isnan(watts)]
        return power_w, [f"the hook gave no watts for {quoted(unread)}"] * bool(unread)

    def write(self, radio: int, power_w: float) -> None:
        run_hook(self._hook, {"action": "set", "radio": self._ids[radio], "power_w": power_w})
        if not is_as_asked(found_w := self.read()[0][radio], power_w):
            raise Fault(f"radio {self._ids[radio]}: reads {found_w:g} W, not {power_w:g}")

    def close(self) -> None:
        pass
