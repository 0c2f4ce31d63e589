"""The journal: one line of JSON a period."""

import json
import os
from pathlib import Path
from typing import Any

from iabgym.errors import warn
from iabgym.io.documents import stamp
from iabgym.io.packing import MB

NAME = "journal.jsonl"
MOST_MB = 100  # then it becomes journal.1.jsonl, in place of the one before


def record(folder: Path, entry: dict[str, Any]) -> None:
    path, line = folder / NAME, json.dumps(stamp("rapp-journal") | entry).encode() + b"\n"
    try:
        if path.exists() and path.stat().st_size > MOST_MB * MB:
            path.replace(path.with_suffix(".1.jsonl"))
        with path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            file.write(line if file.read(1) in (b"", b"\n") else b"\n" + line)  # after a torn line
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:  # the network matters more than its journal
        warn(f"{path}: cannot be written: {error.strerror}")


def in_words(entry: dict[str, Any]) -> str:
    """A period for the console."""
    lines = [f"{entry['time']}: {entry['mode']}"] + [
        f"  fault: {fault}" for fault in entry["faults"]
    ]
    lines += [
        f"  set aside {name}: {why}" for name, why in entry["read"].get("set_aside", {}).items()
    ]
    for step in entry["planned"] if entry["dry_run"] else entry["applied"]:
        what = f"{step['site']} to {step['parent']}" if "site" in step else step.get("radio", "")
        watts = f" at {step['power_w']:.3g} W" if step.get("power_w") else ""
        lines.append(f"  {'would ' * entry['dry_run']}{step['action']} {what}{watts}".rstrip())
    return "\n".join(lines)
