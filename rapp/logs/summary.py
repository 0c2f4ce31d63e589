"""The summary of what went into a briefing, with warnings where its twin would mislead."""

from datetime import timedelta

import numpy as np

from iabgym.errors import warn
from iabgym.io.roles import listed
from iabgym.links import reached, usable_links
from iabgym.rapp.config import Settings
from iabgym.rapp.logs.archive import Archive
from iabgym.reports import DAY, Briefing

_ENOUGH_CELLS = 6  # in a report, on average; docs/results/rapp.md has what fewer cost
_ENOUGH_SHARE = 0.5  # of the radios, which is enough in a network that has few


def rows_and_dates(log: Archive) -> list[str]:
    """Return lines on the rows that were used and dropped, and on the dates that they cover."""
    dropped = "; ".join(f"{rows:,} {why}" for why, rows in log.dropped_rows.most_common() if rows)
    files = f"{len(log.files)} file{'s' * (len(log.files) > 1)}"
    lines = [f"rows: {log.used_rows:,} used, from {files}; dropped: {dropped or 'none'}"]
    if dates := sorted({start.date() for start in log.hours}):
        span = (dates[0] + timedelta(n) for n in range((dates[-1] - dates[0]).days))
        unseen = listed(map(str, sorted(set(span) - set(dates))))
        lines.append(f"dates: {dates[0]} to {dates[-1]}; never seen: {unseen or 'none'}")
    return lines


def contents(settings: Settings, briefing: Briefing) -> list[str]:
    """Return lines on a briefing with reports, and warn of each gap that would mislead its twin."""
    network, history = briefing.network, briefing.history
    unseen = sorted(set(range(DAY)) - {hour.hour % DAY for hour in history})
    ues = [len(hour.demand_mbps) for hour in history]
    heard = [np.isfinite(hour.gain_db) for hour in history if not hour.imputed]
    cells = np.concatenate([[], *(hour.sum(axis=0) for hour in heard)])
    named = np.isfinite(network.gain_db).any(axis=1)
    named |= np.any([np.isfinite(hour.gain_db).any(axis=1) for hour in history], axis=0)
    unnamed = listed(radio.id for radio, ok in zip(network.radios, named, strict=True) if not ok)
    has_path = reached(network.arrays, usable_links(network.arrays, network.levels_w[:, -1]))
    cut_off = listed(site.id for site, ok in zip(network.sites, has_path, strict=True) if not ok)
    in_a_report, radios = cells.sum() / max(len(cells), 1), len(network.radios)

    if unseen:
        warn(
            f"{len(unseen)} hours of the day were never seen. They get the mean load of the "
            "others, so a policy learns nothing true about them"
        )
    if len(cells) and in_a_report < min(_ENOUGH_CELLS, _ENOUGH_SHARE * radios):
        warn(
            f"a report names only {in_a_report:.1f} of the {radios} radios, on average. The others "
            "count as out of reach, so fewer radios will sleep than could; log more neighbours"
        )
    if cut_off:
        warn(f"the sites {cut_off} have reported no backhaul path to a donor, so they cannot relay")
    share, demand_mbps = settings.report_share, settings.scenario.ues.classes[0].demand_mbps
    return [
        f"hours of the day never seen: {', '.join(map(str, unseen)) or 'none'}",
        f"UEs in an hour: {min(ues)} to {max(ues)}, and {np.mean(ues):.1f} on average",
        f"cells in a report: {in_a_report:.1f} of {radios}, on average",
        f"radios that no report names: {unnamed or 'none'}",
        f"sites with no path to a donor: {cut_off or 'none'}",
        f"assumed: {demand_mbps:g} Mbps for a UE that states no demand, the band and antennas of "
        f"{settings.scenario.name}, the time zone {settings.time_zone}, and that {share:.0%} of "
        "the UEs report",
    ]
