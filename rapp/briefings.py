"""An rApp's briefing, from the history that it has stored or from old report files."""

from calendar import day_name
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from pathlib import Path

import numpy as np

from iabgym.errors import InputError, warn
from iabgym.rapp.config import HOUR_S, Settings
from iabgym.rapp.control.planner import briefing_for
from iabgym.rapp.control.state_file import read_state
from iabgym.rapp.control.watchdog import MANY_UES
from iabgym.rapp.logs.archive import Archive
from iabgym.rapp.logs.measurements import Measurements
from iabgym.rapp.reports.history import History
from iabgym.reports import DAY, WEEK, Briefing, Reports
from iabgym.scenarios.importing.timestamps import zone_of

# To a policy a held radio is one in an outage, so a twin needs outages even if no radio ever fails.
RADIO_OUTAGE = 0.03
_USUALLY = 0.5  # of the hours that could show a backhaul link: in as many it must be reported
_LONG_UNSEEN = 3  # of its site's last reports: a link that they all lack gets a warning


def stored_briefing(settings: Settings) -> Briefing:
    """Return the briefing of the history in the config's folder, which is left as it is."""
    history = History(settings, may_write=False)
    if not history.periods:
        raise InputError(
            f"{Path(settings.folder, 'history')}: holds no history yet; "
            "run the rApp with --apply first, or give report files"
        )
    if history.awaits_backhaul:
        raise InputError(
            f"{Path(settings.folder, 'history')}: its backhaul gains are from iabgym 0.5.0 or "
            "earlier, and too high if sites reported RSRPs. No file in the inbox's folder `read` "
            "tells; run the rApp with --apply until its next sounding, or give report files"
        )
    end_s = read_state(Path(settings.folder)).newest_report_s
    hours = history.hours()
    names = [f"{day_name[one.hour % WEEK // DAY]} {one.hour % DAY:02}:00" for one in hours]
    return _briefing_of(settings, _without_silences(hours, names), history.measurements(), end_s)


def briefing_of_log(settings: Settings, log: Archive) -> Briefing:
    """Return the briefing of old report files."""
    hours = [
        Reports(
            DAY * start.weekday() + start.hour,
            one.gain_db,
            one.demand_mbps,
            np.ones(len(one.demand_mbps), bool),
        )
        for start, one in log.hours.items()
    ]
    end_s = max(log.hours).timestamp() + HOUR_S if hours else None
    hours = _without_silences(hours, [f"{start:%Y-%m-%d %H:%M}" for start in log.hours])
    return _briefing_of(settings, hours, log.hours.values(), end_s)


def _without_silences(hours: list[Reports], names: list[str]) -> list[Reports]:
    """Return the hours less those in which the UEs' reports were lost, and warn of them by name.

    That is a run of hours without a UE, in which the rest of the history expects many: by the same
    hour of other weeks, or else of other days. A night that is always empty stays.
    """
    hour, ues = np.reshape([(one.hour, len(one.demand_mbps)) for one in hours], (-1, 2)).T
    is_kept = np.ones(len(hours), bool)
    for is_empty, indices in groupby(range(len(hours)), lambda n: ues[n] == 0):
        run, expected = list(indices), 0.0
        for n in run if is_empty else ():
            alike = (np.delete((hour - hour[n]) % period == 0, run) for period in (WEEK, DAY))
            expected += next((np.delete(ues, run)[at].mean() for at in alike if at.any()), 0)
        if expected >= MANY_UES:
            is_kept[run] = False
            warn(
                f"the hours from {names[run[0]]} to {names[run[-1]]} are left out, as no UE "
                f"reported where other days have {expected:.0f} reports. The export may have failed"
            )
    return [one for one, keeps in zip(hours, is_kept, strict=True) if keeps]


def _usual_backhaul_db(settings: Settings, hours: Iterable[Measurements]) -> np.ndarray:
    """Return each backhaul link's mean gain `[r, site]` in dB, or -inf if it is rare or has gone.

    An hour could show a link if its site reported, and anybody received its radio.
    """
    network = settings.network()
    total_db, seen, chances, unseen = np.zeros((4, *network.gain_db.shape))
    for hour in hours:
        is_there = np.isfinite(hour.backhaul_db)
        sends = is_there.any(axis=1) | np.isfinite(hour.gain_db).any(axis=1)
        total_db += np.where(is_there, hour.backhaul_db, 0)
        seen += is_there
        could_show = sends[:, None] & is_there.any(axis=0)
        chances += could_show
        unseen = (unseen + could_show) * ~is_there
    is_kept = (seen > 0) & (seen >= _USUALLY * chances) & (unseen < _LONG_UNSEEN)
    for r, s in np.argwhere(dropped := ~is_kept & (seen > 0))[:1]:
        warn(
            f"{dropped.sum()} backhaul links, such as that from {network.radios[r].id} to "
            f"{network.sites[s].id}, are left out, as most of their sites' reports or the last "
            "ones lack them"
        )
    return np.where(is_kept, total_db / np.maximum(seen, 1), -np.inf)


def _briefing_of(
    settings: Settings, hours: list[Reports], measured: Iterable[Measurements], end_s: float | None
) -> Briefing:
    """Return what the rApp would tell its controller if no radio were held.

    The backhaul is that of all the `measured` hours. `end_s` is the Unix time at which the history
    ends, if that is known.
    """
    network = replace(settings.network(), gain_db=_usual_backhaul_db(settings, measured))
    levels_w = network.levels_w.copy()
    if all((e := settings.endpoint_of(radio)) and e.lock_only for radio in settings.radios):
        levels_w[:, 1:] = levels_w[:, -1:]
    return replace(
        briefing_for(settings, network, hours, np.zeros(len(levels_w)), levels_w),
        radio_outage=RADIO_OUTAGE,
        end=datetime.fromtimestamp(end_s, zone_of(settings.time_zone)).isoformat()
        if end_s
        else None,
    )
