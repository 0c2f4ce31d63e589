"""Briefing files: a network, its history of reports and its costs, as one `.npz`."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from iabgym.errors import InputError, located, warn
from iabgym.instance import MAX_GAINS, Instance, check_size
from iabgym.io.arrays import MAX_HEADER_BYTES, ArraySpec, read_archive, write_archive
from iabgym.io.documents import stamp, unstamp
from iabgym.io.json_files import instance_from_dict, instance_to_dict
from iabgym.io.packing import MB
from iabgym.io.text import PathLike
from iabgym.records import Count, Decibels, NonNegative, Record, Share, parse
from iabgym.reports import Briefing, Reports

MAX_HISTORY_HOURS = 100_000
MAX_REPORTED_GAINS = 200_000_000  # reports times radios

_KIND = "briefing"
_LOBES_OFF = 3  # the first version in which backhaul gains from RSRPs lack the sites' main lobes
_ARRAYS = {
    "backhaul_db": ArraySpec(MAX_GAINS, ("float64",)),  # [radio, site]
    "hour": ArraySpec(MAX_HISTORY_HOURS, ("int64",)),  # [hour of the history]
    "ues": ArraySpec(MAX_HISTORY_HOURS, ("int64",)),  # [hour of the history]
    "imputed": ArraySpec(MAX_HISTORY_HOURS, ("bool",)),  # [hour of the history]
    "gain_db": ArraySpec(MAX_REPORTED_GAINS, ("float64",)),  # [report, radio]
    "demand_mbps": ArraySpec(MAX_REPORTED_GAINS, ("float64",)),  # [report]
    "served": ArraySpec(MAX_REPORTED_GAINS, ("bool",)),  # [report]
}
_MAX_MB = (MAX_HEADER_BYTES + 8 * (MAX_GAINS + MAX_REPORTED_GAINS)) // MB


class _Header(Record):
    network: dict[str, Any]
    ue_main_dbi: Decibels
    ue_side_dbi: Decibels
    wake_cost_wh: NonNegative
    unserved_wh: NonNegative
    radio_outage: Share
    link_outage: Share
    outage_hours: Annotated[Count, Field(le=1_000_000)]
    end: str | None = None  # from version 2 on


def write_briefing(briefing: Briefing, path: PathLike) -> None:
    """Write a briefing to a file atomically. docs/formats.md describes the format.

    Args:
        briefing: The network, its history of reports, its costs and its outage rates.
        path: The file, whose name usually ends in `.npz`.

    Raises:
        InputError: A limit of size is passed, or the file cannot be written.
    """
    network, history = briefing.network, briefing.history
    with located(path):
        check_history(briefing)
        terms = {key: getattr(briefing, key) for key in _Header.model_fields}
        header = parse(_Header, terms | {"network": instance_to_dict(network, with_gains=False)})
    arrays = {
        "backhaul_db": network.gain_db,
        "hour": np.array([reports.hour for reports in history], np.int64),
        "ues": np.array([len(reports.demand_mbps) for reports in history], np.int64),
        "imputed": np.array([reports.imputed for reports in history], bool),
        "gain_db": np.vstack([np.empty((0, len(network.radios))), *(h.gain_db.T for h in history)]),
        "demand_mbps": np.hstack([np.empty(0), *(reports.demand_mbps for reports in history)]),
        "served": np.hstack([[], *(reports.served for reports in history)]).astype(bool),
    }
    write_archive(path, _KIND, stamp(_KIND) | header.model_dump(exclude_none=True), arrays)


def read_briefing(path: PathLike) -> Briefing:
    """Read a file that `write_briefing` or `iabgym briefing` wrote. Reading it runs no code.

    Args:
        path: The file.

    Returns:
        The briefing, for `make_controller` or for the digital twin of `EnergyAhead-v0`.

    Raises:
        InputError: The file is no briefing, is damaged, or passes a limit of size.
    """
    data, arrays = read_archive(path, _KIND, _ARRAYS, _MAX_MB)
    with located(path):
        terms = dict(parse(_Header, unstamp(data, _KIND)))
        with located("network"):
            network = instance_from_dict(terms.pop("network"), arrays["backhaul_db"])
        briefing = Briefing(network, _split_by_hour(arrays), **terms)
        check_history(briefing)
    if int(data["version"]) < _LOBES_OFF and _may_be_from_rsrps(network):
        warn(
            f"{path}: is from iabgym 0.5.0 or earlier. If `briefing --config` made it from RSRPs, "
            "its backhaul gains are too high by the sites' main lobes; run that command again"
        )
    return briefing


def _may_be_from_rsrps(network: Instance) -> bool:
    """Return whether a network has backhaul gains and, like an rApp's, no name and no positions."""
    is_placed = any(site.x is not None for site in network.sites)
    return not (network.name or is_placed) and bool(np.isfinite(network.gain_db).any())


def _split_by_hour(arrays: dict[str, np.ndarray]) -> tuple[Reports, ...]:
    """Cut the file's arrays, which hold all reports end to end, into each hour's `Reports`."""
    ues, by_report = arrays["ues"], [arrays[key] for key in ("gain_db", "demand_mbps", "served")]
    if ues.ndim != 1 or arrays["hour"].shape != ues.shape or (ues < 0).any():
        raise InputError("hour and ues: expected an hour and a number of UEs for each hour")
    if arrays["imputed"].shape != ues.shape:
        raise InputError("imputed: expected a value for each hour")
    if any(len(array) != ues.sum(dtype=float) for array in by_report):
        raise InputError(f"gain_db, demand_mbps and served: expected {ues.sum():,} reports in each")
    for array in by_report:
        array.flags.writeable = False
    parts = (np.split(array, np.cumsum(ues)[:-1]) for array in by_report)
    by_hour = zip(arrays["hour"].tolist(), *parts, arrays["imputed"].tolist(), strict=False)
    history = []
    for n, (hour, gain_db, demand_mbps, served, imputed) in enumerate(by_hour):
        with located(f"history[{n}]"):
            history.append(Reports(hour, gain_db.T, demand_mbps, served, imputed))
    return tuple(history)


def check_history(briefing: Briefing) -> None:
    """Raise InputError if the history is past a limit of size."""
    network, history = briefing.network, briefing.history
    gains = sum(reports.gain_db.size for reports in history)
    for what, count, limit in (
        ("hours", len(history), MAX_HISTORY_HOURS),
        ("reported gains", gains, MAX_REPORTED_GAINS),
    ):
        if count > limit:
            raise InputError(f"history: {count:,} {what} is past the limit of {limit:,}")
    most_ues = max((len(reports.served) for reports in history), default=0)
    with located("history"):
        check_size(len(network.sites), len(network.radios), most_ues)
