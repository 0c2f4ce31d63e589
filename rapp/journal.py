"""The journal: one line of JSON a period."""

import json
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from iabgym.errors import InputWarning, warn
from iabgym.io.documents import stamp
from iabgym.io.packing import MB
from iabgym.rapp.files import give_to_folders_owner, make_folder

NAME = "journal.jsonl"
MOST_MB = 100  # then it becomes journal.1.jsonl, or takes the next number that is free


@contextmanager
def warnings_noted(notes: list[str]) -> Iterator[None]:
    """Add the message of every warning that arises inside to `notes`, in place of showing it."""
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        try:
            yield
        finally:
            notes += dict.fromkeys(str(warning.message) for warning in caught)


def record(folder: Path, entry: dict[str, Any]) -> None:
    """Append an entry to the folder's journal. A failure to write only gives a warning."""
    path, line = folder / NAME, json.dumps(stamp("rapp-journal") | entry).encode() + b"\n"
    try:
        make_folder(folder)
        if path.exists() and path.stat().st_size > MOST_MB * MB:
            numbered = (path.with_suffix(f".{n}.jsonl") for n in count(1))
            path.replace(next(one for one in numbered if not one.exists()))
        with path.open("a+b") as file:
            if not file.tell():  # root may make a dry run beside an rApp of another user
                give_to_folders_owner(path)
            file.seek(max(file.tell() - 1, 0))
            file.write(line if file.read(1) in (b"", b"\n") else b"\n" + line)  # after a torn line
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:  # the network matters more than its journal
        warn(f"{path}: cannot be written: {error.strerror}")


def entries(folder: Path) -> Iterator[dict[str, Any]]:
    """Yield the entries of all the folder's journals that are no dry runs, oldest file first."""
    for path in [
        *sorted(folder.glob("journal.*.jsonl"), key=lambda p: (len(p.name), p)),
        folder / NAME,
    ]:
        with suppress(OSError), path.open("rb") as lines:
            for line in lines:
                with suppress(ValueError, LookupError, TypeError, RecursionError):  # a torn line
                    if not (entry := json.loads(line))["dry_run"]:
                        yield entry


def last_live_entry(folder: Path) -> dict[str, Any]:
    """Return the newest recent entry that is no dry run, or else an empty one."""
    with suppress(OSError), (folder / NAME).open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - MB, 0))
        for line in reversed(file.readlines()):
            with suppress(ValueError, LookupError, TypeError, RecursionError):  # a torn line
                if not (entry := json.loads(line))["dry_run"]:
                    return dict(entry)
    return {}


def last_written_by_0_2(folder: Path) -> dict[str, float]:
    """Return the last watts that iabgym 0.2.0 wrote to each radio, by its id.

    The result is empty if a later release has run in this folder, other than as a dry run.
    """
    written_w: dict[str, float] = {}
    for entry in entries(folder):
        if "holds" in entry:
            return {}
        steps = (step for step in entry.get("applied", ()) if "radio" in step)
        written_w |= {step["radio"]: float(step["power_w"]) for step in steps}
    return written_w


def in_words(entry: dict[str, Any]) -> str:
    """Return a journal entry as text for the console."""
    lines = [f"{entry['time']}: {entry['mode']}"] + [
        f"  fault: {fault}" for fault in entry["faults"]
    ]
    lines += [
        f"  set aside {name}: {why}" for name, why in entry["read"].get("set_aside", {}).items()
    ]
    lines += [f"  note: {note}" for note in entry["read"].get("notes", ())]
    lines += [f"  hold on {radio}: {cause}" for radio, cause in entry["holds"].items()]
    for radio, cause in entry.get("leaving", {}).items():
        lines.append(
            f"  {radio} is {f'not safe to lock yet: {cause}' if cause else 'safe to lock'}"
        )
    for step in entry["planned"] if entry["dry_run"] else entry["applied"]:
        what = f"{step['site']} to {step['parent']}" if "site" in step else step.get("radio", "")
        watts = f" at {step['power_w']:.3g} W" if step.get("power_w") else ""
        lines.append(f"  {'would ' * entry['dry_run']}{step['action']} {what}{watts}".rstrip())
    return "\n".join(lines)
