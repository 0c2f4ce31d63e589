"""What no node can tell after a restart, which the rApp keeps in `state.json`."""

from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

import numpy as np

from iabgym.io.documents import dump_json, stamp
from iabgym.rapp.files import read_record, write_shared
from iabgym.records import Record

NAME, _FORMAT = "state.json", "rapp-state"


class PowerInterval(Record):
    """The watts by radio, or None where they could not be read, from a Unix time on."""

    since_s: float
    power_w: dict[str, float | None]


class LoopState(Record):
    """The content of `state.json`."""

    parents: dict[str, str] = {}  # noqa: RUF012
    newest_report_s: float = 0
    silent_periods: int = 0  # since then; a count, as the clock may step
    silent_sites: dict[str, int] = {}  # for how many periods each has been missed  # noqa: RUF012
    periods_without_ues: int = 0
    since_sounding_s: float = 0
    calm_periods: int = 0
    hashes: list[str] = []  # noqa: RUF012
    powers: list[PowerInterval] = []  # recent ones, for reports that arrive late  # noqa: RUF012

    def but(self, **changes: object) -> "LoopState":
        """Return a copy with these fields changed."""
        return self.model_copy(update=changes)

    def with_powers(self, latest: PowerInterval, kept_s: float) -> "LoopState":
        """Return the state with the `latest` powers, and at most `kept_s` of those before them."""
        if self.powers and self.powers[-1].power_w == latest.power_w:
            return self
        earlier = [one for one in self.powers if one.since_s < latest.since_s]
        pairs = pairwise([*earlier, latest])
        kept = [one for one, after in pairs if after.since_s > latest.since_s - kept_s]
        return self.but(powers=[*kept, latest])

    def least_power_w(self, radios: Collection[str], first_s: float, last_s: float) -> np.ndarray:
        """Return the least watts `[r]` between two times, with NaN for those that are not known.

        A report with the very time of a change was measured before it.
        """
        begun = (sum(one.since_s < time_s for one in self.powers) for time_s in (first_s, last_s))
        first, last = (max(count - 1, 0) for count in begun)
        during = self.powers[min(first, last) : last + 1]
        return np.array([[one.power_w.get(r) for r in radios] for one in during], float).min(0)


def read_state(folder: Path) -> LoopState:
    """Return the content of the folder's `state.json`, or that of a first start if it has none."""
    return read_record(folder / NAME, LoopState, _FORMAT)


def write_state(folder: Path, memory: LoopState) -> None:
    """Replace the folder's `state.json`, or raise InputError if the disk refuses."""
    write_shared(folder / NAME, dump_json(stamp(_FORMAT) | memory.model_dump()))
