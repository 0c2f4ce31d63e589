"""What the rApp remembers of past reports, bounded and on disk, and the gaps that it fills in.

Controllers think in hours, so of the periods in one hour of the clock the busiest stands for all.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import groupby, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.vq import vq

from iabgym.errors import InputError, warn
from iabgym.instance import Instance
from iabgym.io.arrays import pack_arrays, read_arrays
from iabgym.links import usable_links
from iabgym.rapp.config import Settings
from iabgym.rapp.files import write_shared
from iabgym.rapp.logs.measurements import Measurements
from iabgym.rapp.reports.upgrading import backhaul_excess_db, upgraded
from iabgym.reports import Reports

_VERSION = 2  # of the history. `upgrading` says what sets the periods without one apart
_ABSENCES = 3  # of a backhaul link from its site's reports, in a row, before it is dropped
_FLOOR_DB = -170.0  # a gain that stands for "not received" when reports are compared
_MOST_COMPARED = 20_000


class Period(NamedTuple):
    """One stored period of reports. Serial numbers rise with time, and name the files."""

    serial: int
    reports: Reports
    complete: bool  # every radio was at its full power, so nothing is filled in
    full_s: np.ndarray  # [r]: for how long it was received in complete periods, of this hour

    @property
    def ues(self) -> int:
        return len(self.reports.demand_mbps)


class History:
    """The stored periods, oldest first, and the backhaul gains that they have measured.

    A period is *complete* if every radio was at its full power. Complete periods have their own
    quota of `most_history`, so that the others never crowd them out.
    """

    def __init__(self, settings: Settings, may_write: bool) -> None:
        self._folder, self._may_write = Path(settings.folder, "history"), may_write
        self._settings, self._network = settings, settings.network()
        self._ids = np.array([*self._network.radio_index, *self._network.receiver_index])
        self._addresses = np.array([settings.address_of(radio) for radio in settings.radios])
        self.periods: list[Period] = []
        self._backhaul_db = self._network.gain_db
        self._absences = np.zeros(self._backhaul_db.shape, int)  # [r, site], in a row
        self._complete_db: np.ndarray | None = None
        self._has_dropped_backhaul = self._has_sounded = False
        self._excess_db = cache(partial(backhaul_excess_db, settings))
        paths = sorted(path for path in self._folder.glob("*.npz") if path.stem.isdigit())
        for path in paths:
            with suppress(InputError, LookupError, ValueError):
                self._take(int(path.stem), self._for_inventory(read_arrays(path)))
        self._serial = 1 + max((int(path.stem) for path in paths), default=0)
        if lost := len(paths) - len(self.periods):
            warn(f"{self._folder}: {lost} periods are damaged or of other radios, and are not used")

    @property
    def awaits_backhaul(self) -> bool:
        """Whether stored backhaul gains were dropped, and no sounding has measured them anew."""
        return self._has_dropped_backhaul and not self._has_sounded

    def _for_inventory(self, arrays: dict[str, Any]) -> dict[str, Any]:
        """Return a stored period's arrays in the order of today's radios and sites.

        A radio is known by its address, and else by its id. A site is known by its id. New ones
        count as not received. Raises ValueError if the period has none of today's radios.
        """
        radios, stored = len(arrays["gain_db"]), arrays["ids"].tolist()
        by_id, by_site = (
            {name: n for n, name in enumerate(ids)} for ids in (stored[:radios], stored[radios:])
        )
        by_address = {name: r for r, name in enumerate(arrays.get("addresses", ()))}
        ids = self._network.radio_index
        row = [
            by_address.get(a, by_id.get(name, -1))
            for a, name in zip(self._addresses, ids, strict=True)
        ]
        column = [by_site.get(name, -1) for name in self._network.receiver_index]
        if max(row) < 0:
            raise ValueError

        def pick(values: np.ndarray, missing: float, *indices: list[int]) -> np.ndarray:
            padding = [(0, axis < len(indices)) for axis in range(values.ndim)]
            return np.pad(values, np.array(padding, int), constant_values=missing)[np.ix_(*indices)]

        arrays = upgraded(arrays, self._settings.period_s, self._excess_db)
        return arrays | {
            "gain_db": pick(arrays["gain_db"], -np.inf, row),
            "full_s": pick(arrays["full_s"], 0, row),
            "backhaul_db": pick(arrays["backhaul_db"], -np.inf, row, column),
            "absences": pick(arrays["absences"], 0, row, column),
        }

    def _take(self, serial: int, arrays: dict[str, Any]) -> None:
        """Append a period in memory, and adopt its backhaul gains and absences."""
        demand_mbps = arrays["demand_mbps"]
        served = np.ones(len(demand_mbps), bool)  # or it could not have reported
        hour, complete = int(arrays["hour"]), bool(arrays["complete"])
        reports = Reports(hour, arrays["gain_db"], demand_mbps, served, imputed=not complete)
        self.periods.append(Period(serial, reports, complete, arrays["full_s"]))
        self._backhaul_db, self._absences = arrays["backhaul_db"], arrays["absences"]
        self._has_dropped_backhaul |= "dropped" in arrays
        self._has_sounded |= complete and "history_version" in arrays

    @property
    def network(self) -> Instance:
        """The network with its backhaul gains as last measured, less the dropped links."""
        gain_db = np.where(self._absences < _ABSENCES, self._backhaul_db, -np.inf)
        if not np.array_equal(self._network.gain_db, gain_db):
            self._network = replace(self._network, gain_db=gain_db)
        return self._network

    def possible_links(self, power_w: np.ndarray) -> np.ndarray:
        """Return the mask `[r, site]` of the backhaul links that may work at `power_w[r]`.

        Those are the links that would work as last measured, and those that are yet to be measured.
        """
        net = replace(self._network, gain_db=self._backhaul_db).arrays
        is_open = (self._absences < _ABSENCES) & (power_w[:, None] > 0)
        return np.where(np.isfinite(self._backhaul_db), usable_links(net, power_w).T, is_open)

    @property
    def full_s(self) -> np.ndarray:
        """The time `[r]` for which each radio has been received in complete periods."""
        return sum((period.full_s for period in self.periods), np.zeros(len(self._addresses)))

    @property
    def last_complete(self) -> int:
        """The serial number of the newest complete period, or 0 if there is none."""
        return next((period.serial for period in reversed(self.periods) if period.complete), 0)

    def hours(self, newest: bool = False) -> list[Reports]:
        """Return the reports of one period for each hour, oldest first.

        That is the period with the most UEs, among the hour's complete ones if it has any. With
        `newest`, it is the hour's last period.
        """
        by_hour = groupby(self.periods, lambda period: period.reports.hour)
        return [
            max(
                periods, key=lambda p: p.serial if newest else (p.complete, p.ues, p.serial)
            ).reports
            for _, periods in by_hour
        ]

    def measurements(self) -> Iterator[Measurements]:
        """Yield the stored periods from disk, each with the backhaul links that it did not miss."""
        for period in self.periods:
            with suppress(InputError):  # a running rApp may have replaced it
                arrays = self._for_inventory(read_arrays(self._path(period)))
                backhaul_db = np.where(arrays["absences"], -np.inf, arrays["backhaul_db"])
                yield Measurements(backhaul_db, arrays["gain_db"], arrays["demand_mbps"], 0)

    def add(
        self, measured: Measurements, power_w: np.ndarray, complete: bool, hour: int, seconds: float
    ) -> None:
        """Add a period that was measured over `seconds` at `power_w[r]`, in this hour of the week.

        It replaces the last periods that have the same hour and are equally `complete`, except for
        the busiest if that has more UEs. A full disk raises InputError.
        """
        same = takewhile(
            lambda p: (p.reports.hour, p.complete) == (hour, complete), self.periods[::-1]
        )
        outdated, awake = sorted(same, key=lambda period: period.ues), power_w > 0
        if outdated and outdated[-1].ues > len(measured.demand_mbps):
            outdated.pop()
        full_s = seconds * (awake & complete) + sum(period.full_s for period in outdated)
        arrays = self._backhaul_after(measured, power_w) | {
            "history_version": _VERSION,
            "ids": self._ids,
            "addresses": self._addresses,
            "hour": hour,
            "complete": complete,
            "full_s": full_s,
            "gain_db": measured.gain_db
            if awake.all()
            else self._filled_in(measured.gain_db, awake),
            "demand_mbps": measured.demand_mbps,
        }
        self._take(self._serial, arrays)
        self._serial += 1
        if complete:
            self._complete_db = None
        alike = (period for period in self.periods if period.complete == complete)
        by_hour = [list(periods) for _, periods in groupby(alike, lambda p: p.reports.hour)]
        outdated += [p for periods in by_hour[: -self._settings.most_history] for p in periods]
        serials = {period.serial for period in outdated}
        self.periods = [period for period in self.periods if period.serial not in serials]
        if self._may_write:
            write_shared(self._path(self.periods[-1]), pack_arrays(arrays))
            for period in outdated:
                self._path(period).unlink(missing_ok=True)

    def _path(self, period: Period) -> Path:
        return self._folder / f"{period.serial:010d}.npz"

    def _backhaul_after(self, measured: Measurements, power_w: np.ndarray) -> dict[str, np.ndarray]:
        """Return the backhaul gains and the counts of absences, updated with these measurements.

        A link is absent if its site reports others but not it, while its radio sends strongly
        enough.
        """
        is_new = np.isfinite(measured.backhaul_db)
        missed = self.possible_links(power_w) & is_new.any(axis=0)
        return {
            "backhaul_db": np.where(is_new, measured.backhaul_db, self._backhaul_db),
            "absences": np.where(is_new, 0, self._absences + missed),
        }

    def _filled_in(self, gain_db: np.ndarray, awake: np.ndarray) -> np.ndarray:
        """Return `gain_db[r, ue]` with the missing gains of the sleeping radios imputed.

        Each UE takes them from its nearest neighbour among the reports of complete periods, by the
        Euclidean distance in dB over the radios that were awake.
        """
        if self._complete_db is None:
            whole = [period.reports.gain_db for period in self.periods if period.complete]
            self._complete_db = np.hstack([gain_db[:, :0], *whole])[:, -_MOST_COMPARED:]
        if not (self._complete_db.size and gain_db.size):
            return gain_db
        known, measured = (np.maximum(g[awake], _FLOOR_DB) for g in (self._complete_db, gain_db))
        filled_db = self._complete_db[:, vq(measured.T, known.T)[0]] if awake.any() else gain_db
        return np.where(awake[:, None] | np.isfinite(gain_db), gain_db, filled_db)
