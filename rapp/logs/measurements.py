"""From the rows of report files to gains for the inventory's radios, live and for briefings."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from iabgym.errors import InputError, warn
from iabgym.instance import Instance, check_size
from iabgym.io.roles import ID_JOINT, as_flags, listed
from iabgym.rapp.config import Settings
from iabgym.scenarios.importing import reported_ues
from iabgym.scenarios.importing.flags import RAPP_KEYS, with_keys_for_flags
from iabgym.scenarios.importing.readings import Conventions, to_gain_db, usual_reference_dbm
from iabgym.scenarios.importing.report_tables import ReportTable, renumbered
from iabgym.scenarios.importing.timestamps import Times, zone_of

READ, SET_ASIDE = "read", "set-aside"  # the inbox's folders for used and for bad files
# Of a gain, in terms that hold across files. A radio or site is its place in the inventory, and a
# radio that is not listed there is -1. A UE is a negative hash of its id. Positions are in metres.
ROW = np.dtype(
    [(name, "i8") for name in ("line", "receiver")]
    + [(name, "i4") for name in ("radio", "beam")]
    + [(name, "f8") for name in ("time_s", "value", "demand_mbps", "x", "y")]
)
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", "~")
_CLOCK_ERROR_S = 60

PowerAt = Callable[[float], np.ndarray]  # from a Unix time to the radios' watts then


class Measurements(NamedTuple):
    """One period's reports. A gain of -inf was not reported."""

    backhaul_db: np.ndarray  # [r, site]
    gain_db: np.ndarray  # [r, ue]
    demand_mbps: np.ndarray  # [ue]
    newest_s: float  # since the epoch
    oldest_s: float = np.inf


def is_finished(path: Path) -> bool:
    """Return whether the path is a file whose name does not mark it as still being written."""
    is_hidden = path.name.startswith((".", "~$"))
    return path.is_file() and not is_hidden and not path.name.endswith(_UNFINISHED)


def worded_for_config(message: object) -> str:
    """Return a reader's message, with an rApp's key for each flag that it names."""
    return with_keys_for_flags(str(message), RAPP_KEYS)


def at_last_places(rows: np.ndarray) -> np.ndarray:
    """Return the sites' rows, and those of each UE from where it last was."""
    return np.asarray(rows[(rows["receiver"] >= 0) | reported_ues.are_from_last_place(rows)])


def times_by_ue(rows: np.ndarray) -> dict[int, set[float]]:
    """Return the times at which each UE has reported."""
    times_s, of_ues = defaultdict[int, set[float]](set), rows[rows["receiver"] < 0]
    for ue, time_s in zip(of_ues["receiver"].tolist(), of_ues["time_s"].tolist(), strict=True):
        times_s[ue].add(time_s)
    return times_s


class ReportReader:
    """A reader of report files that follows a config.

    `all_stamps` returns the time stamps of all files, for one that leaves their format in doubt.
    """

    def __init__(
        self, settings: Settings, network: Instance, all_stamps: Callable[[], Iterable[str]] = tuple
    ) -> None:
        self._settings, self.network, self._all_stamps = settings, network, all_stamps

    def table_of(self, text: str) -> ReportTable:
        """Return a file's table, yet to be read, or raise InputError if it has no fit header."""
        ids = {*self.network.radio_index, *self.network.receiver_index}
        return ReportTable(text, self._settings.text, inventory=ids)

    def rows_of(self, table: ReportTable, now_s: float, power_at: PowerAt) -> np.ndarray:
        """Read a table's values into `ROW`s and warn of what is doubtful, or raise NoRows."""
        settings, network, radios = self._settings, self.network, self._radios(table.read())
        site_of = {n: network.radios[r].site for n, r in radios.items()}
        relays = table.sites_that_report(site_of, network.receiver_index.keys())
        for note in table.notes:
            if note.startswith("WARNING: "):
                warn(note.removeprefix("WARNING: "))
        table.refuse_doubts()
        self._keep_timed_values(table, now_s)
        rows = np.empty(len(read := table.rows), ROW)
        for name in ROW.names or ():
            rows[name] = read[name] if name in (read.dtype.names or ()) else np.nan
        rows["x"], rows["y"] = rows["x"] * (unit_m := table.unit_m), rows["y"] * unit_m
        receivers = {
            v: network.receiver_index[name] if name in relays else ~abs(hash(name))
            for name, v in table.receivers.items()
        }
        beams = {n: hash(name) % 2**31 for name, n in table.beams.items()}
        for name, new in (("radio", radios), ("receiver", receivers), ("beam", beams)):
            rows[name] = renumbered(read[name], new)
        if len(rows):
            lobes_dbi = [settings.scenario.ues.main_dbi, *(site.main_dbi for site in network.sites)]
            main_dbi = np.array(lobes_dbi)[np.maximum(rows["receiver"], -1) + 1]
            as_measured = table.quantity, rows["value"], main_dbi, Conventions()
            rows["value"] = to_gain_db(*as_measured, settings.scenario, [])
        if len(rows) and table.quantity == "rsrp_dbm":
            times_s, at = np.unique(rows["time_s"], return_inverse=True)
            plans: dict[bytes, int] = {}  # the few sets of powers among the many times
            plan = [plans.setdefault(power_at(t).tobytes(), len(plans)) for t in times_s.tolist()]
            offset_db = self._rsrp_offset_db(np.array(list(map(np.frombuffer, plans))))
            rows["value"] += offset_db[np.array(plan)[at], rows["radio"]]
        return rows

    def _radios(self, table: ReportTable) -> dict[int, int]:
        """Return the place in the inventory of each radio of the table that is listed there.

        Where ids count within a site, the config must call the radios SITE-ID.
        """
        index, radios, site_of = self.network.radio_index, {}, dict[int, str]()
        for (site, radio), n in table.radios.items():
            if (r := index.get(site + ID_JOINT + radio, index.get(radio))) is None:
                continue
            if site and site_of.setdefault(r, site) != site:
                raise InputError(
                    f"{radio!r} stands under the sites {site_of[r]!r} and {site!r}; "
                    f"call the radios as {site + ID_JOINT + radio!r} in the config"
                )
            radios[n] = r
        return radios

    def _keep_timed_values(self, table: ReportTable, now_s: float) -> None:
        """Read the table's times, and drop its rows that lack one or lack a value.

        Raises InputError if too many times are bad, or if they leave open how many UEs there are.
        """
        settings, skips = self._settings, table.table.skips
        order, pattern = settings.scenario.load.date_order, settings.text.time_format
        times = Times(table.stamps, order, pattern, self._all_stamps)
        latest_s = now_s + min(settings.period_s, _CLOCK_ERROR_S)
        cause = table.read_times(times, zone_of(settings.time_zone), latest_s)
        rows = table.rows[~np.isnan(table.rows["value"])]
        if len(bad := np.unique(rows["line"][np.isinf(rows["time_s"])])):
            skips.add_bad(f"line {bad[0]}", cause, len(bad))
            skips.check(len(np.unique(table.rows["line"])))
        table.rows = rows = rows[np.isfinite(rows["time_s"])] if len(bad) else rows
        if "receiver" not in table.table.columns:
            self._check_positions(table)

    def _check_positions(self, table: ReportTable) -> None:
        """Raise InputError if a period's positions may be of one UE, as no time has them all."""
        period_s, at_once = self._settings.period_s, defaultdict[float, set[int]](set)
        in_period, most = defaultdict[float, set[int]](set), defaultdict[float, int](int)
        for time_s, position in table.rows[["time_s", "receiver"]].tolist():
            at_once[time_s].add(position)
            in_period[period := time_s // period_s].add(position)
            most[period] = max(most[period], len(at_once[time_s]))
        if any(len(positions) > most[period] for period, positions in in_period.items()):
            unused, position = table.table.unused.values(), map(table.table.name, table.position)
            raise InputError(
                "no column names the UE, so successive positions may be of one UE or of many. Give "
                f"--column receiver=HEADER (not used so far: {listed(unused) or 'none'}) or, if "
                f"each position is a UE, {as_flags([('receiver', '+'.join(position))])}"
            )

    def _rsrp_offset_db(self, power_w: np.ndarray) -> np.ndarray:
        """Return the dB `[plan, r]` that correct a gain for its radio's own reference power."""
        settings, max_w = self._settings, np.array([radio.max_w for radio in self.network.radios])
        usual_dbm = usual_reference_dbm(settings.scenario)
        reference_dbm = np.array([radio.reference_dbm for radio in settings.radios], float)
        scaled_dbm = usual_dbm + 10 * np.log10(max_w / settings.scenario.radios.max_w)
        reference_dbm = np.where(np.isnan(reference_dbm), scaled_dbm, reference_dbm)
        sent_w = np.where((power_w > 0) & settings.reference_follows_power, power_w, max_w)
        return np.asarray(usual_dbm - (reference_dbm + 10 * np.log10(sent_w / max_w)))

    def gather(self, rows: np.ndarray, newest_s: float, notes: list[str]) -> Measurements:
        """Return the gains and demands in these rows, or raise InputError for too many UEs."""
        rows, sites, radios = rows.copy(), len(self.network.sites), len(self.network.radios)
        ids = rows["receiver"].tolist()
        column = {name: v for v, name in enumerate(dict.fromkeys([*range(sites), *ids]))}
        check_size(sites, radios, len(column) - sites)
        rows["receiver"] = [column[name] for name in ids]
        gain_db = reported_ues.link_gains_db(rows, (radios, len(column)), notes)
        demand_mbps = reported_ues.means(rows["demand_mbps"], rows["receiver"], len(column))[sites:]
        usual_mbps = self._settings.scenario.ues.classes[0].demand_mbps
        demand_mbps[np.isnan(demand_mbps)] = usual_mbps
        return Measurements(gain_db[:, :sites], gain_db[:, sites:], demand_mbps, newest_s)
