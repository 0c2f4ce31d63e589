"""From the rows of a report file to the gains of one period, for the inventory's radios."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iabgym.errors import InputError, quoted
from iabgym.instance import Instance, check_size
from iabgym.io.packing import only_part, parts_of
from iabgym.io.reading_tables import MAX_CSV_MB, NoRows, Skips
from iabgym.io.roles import ID_JOINT
from iabgym.io.workbooks import as_table
from iabgym.rapp.config import Settings
from iabgym.scenarios.importing.flags import with_keys_for_flags
from iabgym.scenarios.importing.readings import (
    Conventions,
    are_readings,
    to_gain_db,
    usual_reference_dbm,
)
from iabgym.scenarios.importing.report_tables import Report, ReportTable
from iabgym.scenarios.importing.timestamps import Times, zone_of

READ, SET_ASIDE = "read", "set-aside"  # the inbox's folders for used and for bad files
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", "~")
_CLOCK_ERROR_S = 60
WITHOUT_VALUE = "without a value"  # a cause in `Remarks.dropped`


class Measurements(NamedTuple):
    """One period's reports. A gain of -inf was not reported."""

    backhaul_db: np.ndarray  # [r, site]
    gain_db: np.ndarray  # [r, ue]
    demand_mbps: np.ndarray  # [ue]
    newest_s: float  # since the epoch
    oldest_s: float = np.inf


class Measured(NamedTuple):
    """One value of a report file."""

    line: int
    radio: int | None  # its place in the inventory, or None if it is not listed there
    radio_id: str
    receiver: str
    beam: str
    gain_db: float
    demand_mbps: float | None
    time: str  # as it is written
    time_s: float  # since the epoch


@dataclass
class Remarks:
    """What was left out of a report file, and what deserves a warning."""

    notes: list[str] = field(default_factory=list)
    skips: Skips = field(default_factory=Skips)  # of rows whose time does not fit
    dropped: Counter[str] = field(default_factory=Counter)  # all such rows, by cause


PowerAt = Callable[[float], np.ndarray]  # from a Unix time to the radios' watts then


def worded_for_config(message: object) -> str:
    """Return a reader's message, with an rApp's keys in place of the flags that it names."""
    worded = with_keys_for_flags(str(message))
    for key in ("text.columns", "text.time_format", "load.time_zone"):
        worded = worded.replace(f"the scenario's {key}", f"the config's {key.partition('.')[2]}")
    return worded


def is_finished(path: Path) -> bool:
    """Return whether the path is a file whose name does not mark it as still being written."""
    return path.is_file() and not path.name.startswith(".") and not path.name.endswith(_UNFINISHED)


def table_bytes(path: Path) -> bytes:
    """Return the one table that a file holds, unpacked."""
    return as_table(only_part(parts_of(path, MAX_CSV_MB), path)).read()


class ReportReader:
    """A reader of report files that follows a config, for the live inbox and briefings alike.

    `all_stamps` returns the time stamps of all files, for one that leaves their format in doubt.
    """

    def __init__(
        self, settings: Settings, network: Instance, all_stamps: Callable[[], Iterable[str]] = tuple
    ) -> None:
        self._settings, self.network, self._all_stamps = settings, network, all_stamps

    def read(self, text: str, now_s: float, power_at: PowerAt, remarks: Remarks) -> list[Measured]:
        """Return the values of a table and add to `remarks`, or raise NoRows if it has none."""
        settings = self._settings
        table = ReportTable(text, settings.text, None, timed=True)
        listed = list(table.reports())
        reports = [report for report in listed if report.value is not None]
        remarks.notes += [note for note in table.notes if note.startswith("WARNING")]
        values = np.array([report.value for report in reports])
        real = are_readings(table.quantity, values, remarks.notes) if reports else ()
        reports = list(compress(reports, real))
        without_value = {report.line for report in listed} - {report.line for report in reports}
        remarks.dropped.update(table.table.skips.rows | {WITHOUT_VALUE: len(without_value)})
        if not reports:
            raise NoRows("no row has a value")
        scenario, lobes_dbi = settings.scenario, {s.id: s.main_dbi for s in self.network.sites}
        main_dbi = np.array([lobes_dbi.get(one.receiver, scenario.ues.main_dbi) for one in reports])
        gain_db = to_gain_db(table.quantity, values[real], main_dbi, Conventions(), scenario, [])
        radios, times_s = self._radios(reports), self._times_s(reports, now_s, remarks.skips)
        remarks.dropped.update(remarks.skips.rows)
        remarks.notes += self._clash_of_ids(table, reports, radios)
        offset_db = cache(lambda power_w: self._rsrp_offset_db(np.frombuffer(power_w)))
        power_w = {time: power_at(time_s).tobytes() for time, time_s in times_s.items()}
        measured = []
        for (line, site, radio, receiver, beam, _, row), gain in zip(
            reports, gain_db.tolist(), strict=True
        ):
            if (time := row.get("time", "")) in times_s:
                r, mbps = radios[site, radio], row.get("demand_mbps")
                if r is not None and table.quantity == "rsrp_dbm":
                    gain += offset_db(power_w[time])[r]
                measured.append(
                    Measured(line, r, radio, receiver, beam, gain, mbps, time, times_s[time])
                )
        return measured

    def _clash_of_ids(
        self, table: ReportTable, reports: list[Report], radios: dict[tuple[str, str], int | None]
    ) -> list[str]:
        """Return a warning if UEs seem to have the ids of sites, and are taken for those."""
        sites = {key: self.network.radios[r].site for key, r in radios.items() if r is not None}
        pairs = {(sites.get((one.site, one.radio), ""), one.receiver) for one in reports}
        if not table.ids_clash(pairs):
            return []
        shared = sorted({receiver for _, receiver in pairs} & self.network.receiver_index.keys())
        return [
            f"WARNING: the receivers {quoted(shared)} are taken for the sites with the same ids. "
            "If they are UEs, give the sites other ids in the config"
        ]

    def _radios(self, reports: list[Report]) -> dict[tuple[str, str], int | None]:
        """Return each radio's place in the inventory, by its site and id in the reports.

        Where ids count within a site, the config must call the radios SITE-ID.
        """
        index, radios, site_of = self.network.radio_index, {}, dict[int | None, str]()
        for site, radio in dict.fromkeys((report.site, report.radio) for report in reports):
            radios[site, radio] = r = index.get(site + ID_JOINT + radio, index.get(radio))
            if site and r is not None and site_of.setdefault(r, site) != site:
                raise InputError(
                    f"{radio!r} stands under the sites {site_of[r]!r} and {site!r}; "
                    f"call the radios as {site + ID_JOINT + radio!r} in the config"
                )
        return radios

    def _times_s(self, reports: list[Report], now_s: float, skips: Skips) -> dict[str, float]:
        """Return the seconds since the epoch for each timestamp that can be read."""
        settings, times_s = self._settings, dict[str, float]()
        stamps = [report.row.get("time", "") for report in reports]
        order, pattern = settings.scenario.load.date_order, settings.text.time_format
        times = Times(set(stamps), order, pattern, self._all_stamps)
        latest_s = now_s + min(settings.period_s, _CLOCK_ERROR_S)
        for report, stamp in zip(reports, stamps, strict=True):
            if stamp in times_s:
                continue
            try:
                moment = times.read(stamp)
            except InputError as error:
                skips.add_bad(f"line {report.line}", error)
                continue
            # When clocks go back, a local time has two meanings. Take the last that has passed.
            zone = moment.tzinfo or zone_of(settings.time_zone)
            both_s = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
            times_s[stamp] = min(
                both_s, key=lambda time_s: (time_s > latest_s, abs(time_s - now_s))
            )
        skips.check(len(reports))
        return times_s

    def _rsrp_offset_db(self, power_w: np.ndarray) -> np.ndarray:
        """Return `[r]`, the dB that correct a gain for each radio's own reference power."""
        settings, max_w = self._settings, np.array([radio.max_w for radio in self.network.radios])
        usual_dbm = usual_reference_dbm(settings.scenario)
        reference_dbm = np.array([radio.reference_dbm for radio in settings.radios], float)
        scaled_dbm = usual_dbm + 10 * np.log10(max_w / settings.scenario.radios.max_w)
        reference_dbm = np.where(np.isnan(reference_dbm), scaled_dbm, reference_dbm)
        if settings.reference_follows_power:
            reference_dbm += 10 * np.log10(np.where(power_w > 0, power_w, max_w) / max_w)
        return np.asarray(usual_dbm - reference_dbm)

    def gather(
        self, readings: list[Measured], newest_s: float, account: dict[str, Any]
    ) -> Measurements | None:
        """Return one period's gains, or None if it has neither readings nor a time `newest_s`.

        Repeated reports of a pair are averaged in dB, and a radio's best beam counts.
        """
        network, sites = self.network, len(self.network.sites)
        column, demands = dict(network.receiver_index), defaultdict[str, float](float)
        for reading in readings:
            column.setdefault(reading.receiver, len(column))
            if reading.demand_mbps is not None:
                demands[reading.receiver] = reading.demand_mbps
        try:
            check_size(sites, len(network.radios), len(column) - sites)
        except InputError as error:
            account["notes"].append(str(error))
            return None
        if (newest_s := max((r.time_s for r in readings), default=newest_s)) == -np.inf:
            return None
        by_beam = defaultdict[tuple[Any, int, str], list[float]](list)
        for reading in readings:
            by_beam[reading.radio, column[reading.receiver], reading.beam].append(reading.gain_db)
        gain_db = np.full((len(network.radios), len(column)), -np.inf)
        for (r, v, _), repeated_db in by_beam.items():
            gain_db[r, v] = max(gain_db[r, v], sum(repeated_db) / len(repeated_db))
        if repeats := len(readings) - len(by_beam):
            account["notes"].append(f"{repeats} repeated reports are averaged in dB")
        usual_mbps = self._settings.scenario.ues.classes[0].demand_mbps
        demand_mbps = np.array([demands.get(name, usual_mbps) for name in list(column)[sites:]])
        account["ues"] = len(demand_mbps)
        oldest_s = min((reading.time_s for reading in readings), default=newest_s)
        return Measurements(gain_db[:, :sites], gain_db[:, sites:], demand_mbps, newest_s, oldest_s)
