"""What the rApp remembers of past periods, bounded and on disk, and the gaps that it fills in."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iabgym.errors import InputError, warn
from iabgym.instance import Instance
from iabgym.io.arrays import pack_arrays, read_arrays
from iabgym.io.text import write_atomic
from iabgym.rapp.inbox import Heard
from iabgym.reports import Reports

_FLOOR_DB = -170.0  # a gain that stands for "not heard" when reports are compared
_MOST_COMPARED = 20_000


class Period(NamedTuple):
    serial: int
    reports: Reports
    backhaul_db: np.ndarray  # as known after it
    complete: bool  # every radio was awake, so nothing is filled in


class History:
    """Complete periods are kept apart, so that the others never crowd them out."""

    def __init__(self, folder: Path, network: Instance, most: int) -> None:
        self._folder, self._network, self._most = folder, network, most
        self._ids = np.array([*network.radio_index, *network.receiver_index])
        self.periods: list[Period] = []
        self._whole_db: np.ndarray | None = None
        others = 0
        for path in sorted(folder.glob("*.npz")):
            try:
                arrays = read_arrays(path)
                if np.array_equal(arrays["ids"], self._ids):
                    self.periods.append(_period(int(path.stem), arrays))
                    continue
            except (InputError, KeyError, ValueError):
                pass
            others += 1
        self._serial = 1 + max(
            (int(p.stem) for p in folder.glob("*.npz") if p.stem.isdigit()), default=0
        )
        if others:
            warn(
                f"{folder}: {others} periods are damaged or of another inventory, and are not used"
            )

    @property
    def network(self) -> Instance:
        """With the backhaul gains as last known."""
        return (
            replace(self._network, gain_db=self.periods[-1].backhaul_db)
            if self.periods
            else self._network
        )

    @property
    def complete_periods(self) -> int:
        return sum(period.complete for period in self.periods)

    @property
    def since_complete(self) -> int:
        return next(
            (n for n, p in enumerate(reversed(self.periods)) if p.complete), len(self.periods)
        )

    def add(self, heard: Heard, awake: np.ndarray, hour: int) -> None:
        """A sleeping radio is not heard, which does not put it out of reach."""
        was_listening = np.isfinite(heard.backhaul_db).any(axis=0)
        measured = (awake[:, None] & was_listening) | np.isfinite(heard.backhaul_db)
        gain_db = heard.gain_db if awake.all() else self._filled_in(heard.gain_db, awake)
        arrays = {
            "ids": self._ids,
            "hour": hour,
            "complete": awake.all(),
            "backhaul_db": np.where(measured, heard.backhaul_db, self.network.gain_db),
            "gain_db": gain_db,
            "demand_mbps": heard.demand_mbps,
        }
        period, self._serial = _period(self._serial, arrays), self._serial + 1
        self.periods.append(period)
        write_atomic(self._path(period), pack_arrays(arrays))
        if period.complete:
            self._whole_db = None
        for old in [p for p in self.periods if p.complete == period.complete][: -self._most]:
            self.periods = [p for p in self.periods if p is not old]
            self._path(old).unlink(missing_ok=True)

    def _path(self, period: Period) -> Path:
        return self._folder / f"{period.serial:010d}.npz"

    def _filled_in(self, gain_db: np.ndarray, awake: np.ndarray) -> np.ndarray:
        """From the complete report that is most alike on the radios that were awake."""
        if self._whole_db is None:
            whole = [period.reports.gain_db for period in self.periods if period.complete]
            self._whole_db = np.hstack([gain_db[:, :0], *whole])[:, -_MOST_COMPARED:]
        if not (self._whole_db.size and gain_db.size):
            return gain_db
        known, own = (np.maximum(g[awake], _FLOOR_DB) for g in (self._whole_db, gain_db))
        nearest = [
            ((known**2).sum(axis=0) - 2 * part.T @ known).argmin(axis=1)
            for part in np.array_split(own, own.shape[1] // 500 + 1, axis=1)
        ]
        return np.where(
            awake[:, None] | np.isfinite(gain_db),
            gain_db,
            self._whole_db[:, np.concatenate(nearest)],
        )


def _period(serial: int, arrays: dict) -> Period:
    demand_mbps = arrays["demand_mbps"]
    served = np.ones(len(demand_mbps), bool)  # or it could not have reported
    reports = Reports(int(arrays["hour"]), arrays["gain_db"], demand_mbps, served)
    return Period(serial, reports, arrays["backhaul_db"], bool(arrays["complete"]))
