"""An rApp's briefing, from the history that it has stored or from old report files."""

import math
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from iabgym.errors import InputError, located, quoted, reading, unknown, warn
from iabgym.io.reading_tables import NoRows, Skips
from iabgym.io.text import decode
from iabgym.rapp.config import HOUR_S, Settings
from iabgym.rapp.deciding import Decider
from iabgym.rapp.history import History
from iabgym.rapp.inbox import is_finished
from iabgym.rapp.loop import newest_report_s
from iabgym.rapp.measurements import Measured, ReportReader, table_bytes
from iabgym.reports import DAY, Briefing
from iabgym.scenarios.importing.timestamps import zone_of


def stored_briefing(settings: Settings) -> Briefing:
    """Return the briefing of the history in the config's folder, which is left as it is."""
    history = History(settings, may_write=False)
    if not history.periods:
        raise InputError(
            f"{Path(settings.folder, 'history')}: holds no history yet; "
            "run the rApp with --apply first, or give report files"
        )
    return _briefing_of(settings, history, newest_report_s(settings))


def briefing_from_reports(settings: Settings, paths: Iterable[Path]) -> Briefing:
    """Return the briefing of these files and folders of reports, all measured at full power.

    As in the running rApp, the UEs of an hour's last period stand for that hour.

    Raises:
        InputError: A file cannot be read, or has reports for a radio that the config lacks.
    """
    network = settings.network()
    reader, full_w = ReportReader(settings, network), network.levels_w[:, -1]
    period_s, zone = min(settings.period_s, HOUR_S), zone_of(settings.time_zone)
    # By the start of each hour: its sites' values, and the UEs' values of its last period so far.
    of_sites, of_ues = defaultdict[int, list[Measured]](list), dict[int, list[Measured]]()
    last_period: dict[int, int] = {}
    for path in _files_in(paths):
        for one in _values_in(path, settings, reader):
            offset = datetime.fromtimestamp(one.time_s, zone).utcoffset()
            into_hour_s = (one.time_s + (offset.total_seconds() if offset else 0)) % HOUR_S
            start_s, period = round(one.time_s - into_hour_s), math.floor(into_hour_s / period_s)
            if period > last_period.get(start_s, -1):
                last_period[start_s], of_ues[start_s] = period, []
            if one.receiver in network.receiver_index:
                of_sites[start_s].append(one)
            elif period == last_period[start_s]:
                of_ues[start_s].append(one)

    with tempfile.TemporaryDirectory() as empty:
        history = History(settings.model_copy(update={"folder": empty}), may_write=False)
    for start_s in sorted(of_ues):
        moment, account = datetime.fromtimestamp(start_s, zone), {"notes": list[str]()}
        measured = reader.gather(of_sites[start_s] + of_ues[start_s], start_s, account)
        if measured is None:
            raise InputError(f"the reports of {moment:%Y-%m-%d %H:%M}: {account['notes'][0]}")
        history.add(measured, full_w, True, DAY * moment.weekday() + moment.hour, HOUR_S)
    if len(of_ues) > settings.most_history:
        warn(
            f"only the last {settings.most_history} of {len(of_ues)} hours are kept (most_history)"
        )
    return _briefing_of(settings, history, max(of_ues) + HOUR_S if of_ues else None)


def _files_in(paths: Iterable[Path]) -> Iterator[Path]:
    """Yield each file, and the finished files of each folder in the order of their names."""
    for path in paths:
        with located(path):
            files = sorted(filter(is_finished, path.iterdir())) if path.is_dir() else [path]
            if not files:
                raise InputError("holds no report file")
        yield from files


def _values_in(path: Path, settings: Settings, reader: ReportReader) -> list[Measured]:
    """Return a file's values, or raise InputError if one is for a radio that is not listed."""
    network, skips, notes = reader.network, Skips(), list[str]()
    with reading(path):
        try:
            text = decode(table_bytes(path), path, settings.scenario.text.encoding)
            measured = reader.read(text, time.time(), network.levels_w[:, -1], skips, notes)
        except NoRows:
            return []
        for note in notes + skips.notes:
            warn(note.removeprefix("WARNING: "))
        if stray := next((one for one in measured if one.radio is None), None):
            cause = unknown("radio", stray.radio_id, network.radio_index)
            raise InputError(f"line {stray.line}: {cause}. List it in the config, or drop its rows")
    return measured


def _briefing_of(settings: Settings, history: History, end_s: float | None) -> Briefing:
    """Return what the rApp would tell its controller if no radio were held.

    `end_s` is the Unix time at which the history ends, if that is known.
    """
    network = history.network
    levels_w = network.levels_w
    if all((e := settings.endpoint_of(radio)) and e.lock_only for radio in settings.radios):
        levels_w[:, 1:] = levels_w[:, -1:]
    briefing = Decider(settings, history).briefing(np.zeros(len(levels_w)), levels_w)
    has_link = np.isfinite(network.gain_db).any(axis=0) | network.arrays.donor
    if history.periods and not has_link.all():
        silent = [site.id for site, ok in zip(network.sites, has_link, strict=True) if not ok]
        warn(f"the sites {quoted(silent)} have reported no backhaul gains, so they cannot relay")
    if not end_s:
        return briefing
    end = datetime.fromtimestamp(end_s, zone_of(settings.time_zone))
    return replace(briefing, end=end.isoformat())
