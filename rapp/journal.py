"""The journal: one line of JSON a period."""

import json
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from iabgym.errors import InputWarning, warn
from iabgym.io.documents import stamp
from iabgym.io.packing import MB
from iabgym.rapp.files import give_to_folders_owner, make_folder

Entry = dict[str, Any]  # a period's line of the journal
NAME = "journal.jsonl"
MOST_MB = 100  # then it becomes journal.1.jsonl, or takes the next number that is free


def note_faults(entry: Entry, *faults: str | None) -> None:
    """Add faults to the entry, skipping None and those that it already has."""
    entry["faults"] += [f for f in dict.fromkeys(faults) if f and f not in entry["faults"]]


@contextmanager
def warnings_noted(notes: list[str]) -> Iterator[None]:
    """Add the message of every warning that arises inside to `notes`, in place of showing it."""
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        try:
            yield
        finally:
            notes += dict.fromkeys(str(warning.message) for warning in caught)


def record(folder: Path, entry: Entry) -> None:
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


def _live_entries(lines: Iterable[bytes]) -> Iterator[Entry]:
    """Yield the entries in these lines, without torn lines and dry runs."""
    for line in lines:
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            if not (entry := json.loads(line))["dry_run"]:
                yield entry


def entries(folder: Path) -> Iterator[Entry]:
    """Yield the entries of all the folder's journals that are no dry runs, oldest file first."""
    older = sorted(folder.glob("journal.*.jsonl"), key=lambda path: (len(path.name), path))
    for path in [*older, folder / NAME]:
        with suppress(OSError), path.open("rb") as lines:
            yield from _live_entries(lines)


def last_live_entry(folder: Path) -> Entry:
    """Return the newest recent entry that is no dry run, or else an empty one."""
    with suppress(OSError), (folder / NAME).open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - MB, 0))
        return next(_live_entries(reversed(file.readlines())), {})
    return {}


def in_words(entry: Entry) -> str:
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
    if "uncovered_share" in (decided := entry["decided"]):
        share = decided["uncovered_share"]
        lines.append(f"  the plan leaves {share:.1%} of the history's points uncovered")
        for key, verb in (("kept_awake", "keeps awake"), ("turned_up", "turns up")):
            if decided[key]:
                lines.append(f"  the coverage floor {verb} {', '.join(decided[key])}")
    for step in entry["planned"] if entry["dry_run"] else entry["applied"]:
        what = f"{step['site']} to {step['parent']}" if "site" in step else step.get("radio", "")
        watts = f" at {step['power_w']:.3g} W" if step.get("power_w") else ""
        lines.append(f"  {'would ' * entry['dry_run']}{step['action']} {what}{watts}".rstrip())
    return "\n".join(lines)
