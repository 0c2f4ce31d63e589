"""What no node can tell after a restart, which the rApp keeps in `state.json`."""

from pathlib import Path

from iabgym.errors import located
from iabgym.io.documents import dump_json, read_json, stamp, unstamp
from iabgym.rapp.files import write_shared
from iabgym.rapp.timeline import Stretch
from iabgym.records import Record, parse

NAME, _FORMAT = "state.json", "rapp-state"


class Memory(Record):
    """The content of `state.json`."""

    parents: dict[str, str] = {}  # noqa: RUF012
    newest_report_s: float = 0
    silent_periods: int = 0  # since then; a count, as the clock may step
    silent_sites: dict[str, int] = {}  # for how many periods each has been missed  # noqa: RUF012
    periods_without_ues: int = 0
    since_sounding_s: float = 0
    calm_periods: int = 0
    hashes: list[str] = []  # noqa: RUF012
    powers: list[Stretch] = []  # noqa: RUF012


def read_memory(folder: Path) -> Memory:
    """Return the content of the folder's `state.json`, or that of a first start if it has none."""
    if not (path := folder / NAME).exists():
        return Memory()
    data = read_json(path)
    with located(path):
        return parse(Memory, unstamp(data, _FORMAT))


def write_memory(folder: Path, memory: Memory) -> None:
    """Replace the folder's `state.json`, or raise InputError if the disk refuses."""
    write_shared(folder / NAME, dump_json(stamp(_FORMAT) | memory.model_dump()))
