"""What the rows of a log say about its UEs: what each one receives, and when it is there.

`convert`, `briefing` and the rApp's inbox share these rules, which docs/rapp.md states for users.
`rows` is a structured array with one element for each measured value, and the fields of
`report_tables.FIELDS`. It may also have a `demand_mbps`, and a position as `x` and `y`.
"""

from itertools import pairwise

import numpy as np

HOUR_S = 3600
AT_ONCE_S = 5  # rows that are no further apart in time are one report
STANDING_M = 50  # a receiver that stays within this distance has not moved
_FADING_DB = 10  # a value that changes by more was measured at another place
_LONGEST_GAP_S = HOUR_S + 60  # a UE that is silent for longer has left in between


def groups(*columns: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of the columns' values from 0, and return each row's."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        key *= len(distinct := np.unique(column))
        key += np.searchsorted(distinct, column)
    return np.searchsorted(np.unique(key), key).astype(np.int32)


def means(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """Return the mean of each of `count` groups without its NaNs, or NaN if nothing is left."""
    least, is_known = np.full(count, np.nan), ~np.isnan(values)
    np.fmin.at(least, group, values)  # counted from there, equal values keep every digit
    total = np.bincount(group, np.nan_to_num(values - least[group], copy=False), count)
    return np.asarray(least + total / np.maximum(np.bincount(group, is_known, count), 1))


def last_times_s(rows: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return for each row the time of the last value in its group."""
    last_s = np.full(group.max(initial=0) + 1, -np.inf)
    np.maximum.at(last_s, group, np.where(np.isnan(rows["value"]), -np.inf, rows["time_s"]))
    return np.asarray(last_s[group])


def distances_from_last_place(rows: np.ndarray) -> np.ndarray:
    """Return how far each row lies from its receiver's last one, or NaN without a position."""
    if "x" not in (rows.dtype.names or ()):
        return np.broadcast_to(np.nan, len(rows))
    receiver = groups(rows["receiver"])
    place, last_place = rows["x"] + 1j * rows["y"], np.full(len(rows), np.nan, complex)
    is_last = rows["time_s"] == last_times_s(rows, receiver)
    last_place[receiver[is_last]] = place[is_last]
    return np.asarray(np.abs(place - last_place[receiver]))


def are_from_last_place(rows: np.ndarray, unit_m: float = 1) -> np.ndarray:
    """Return which rows were measured where their receiver last was. `unit_m` is that of positions.

    A UE that moves must not seem to receive, all at once, every cell that it has passed. Positions
    tell where it was. Without them, its last report counts, and those earlier values that agree.
    """
    receiver = groups(rows["receiver"])
    link = groups(receiver, rows["radio"], rows["beam"])
    is_last = rows["time_s"] >= last_times_s(rows, receiver) - AT_ONCE_S
    last_db = means(rows["value"][is_last], link[is_last], links := link.max(initial=0) + 1)
    owner = np.zeros(links, int)
    owner[link] = receiver
    leeway_db = np.where(np.bincount(owner)[owner] > 1, _FADING_DB, np.inf)  # one cell mixes none
    agrees = rows["value"] >= (last_db - leeway_db)[link]
    agrees &= rows["value"] <= (last_db + leeway_db)[link]
    away = distances_from_last_place(rows)
    return np.where(np.isnan(away), is_last | agrees, away <= STANDING_M / unit_m)


def link_gains_db(rows: np.ndarray, shape: tuple[int, int], notes: list[str]) -> np.ndarray:
    """Return the gains `[radio, receiver]` of rows whose values are gains, and -inf elsewhere.

    Repeated values are averaged in dB, and a radio's best beam counts.
    """
    link = groups(rows["receiver"], rows["radio"], rows["beam"])
    links, gain_db = link.max(initial=-1) + 1, np.full(shape, -np.inf)
    mean_db = means(rows["value"], link, links)
    np.maximum.at(gain_db, (rows["radio"], rows["receiver"]), mean_db[link])
    if repeats := len(rows) - links:
        notes.append(f"{repeats} repeated reports are averaged in dB")
    return gain_db


def intervals_s(times_s: dict[int, set[float]]) -> dict[int, float]:
    """Return for how long after a report each UE counts as present, given the times of its reports.

    That is its longest silence between two of them, up to an hour, so the rule holds for any
    interval of reporting. A UE that has reported only once is left out.
    """
    found_s = {}
    for ue, own_s in times_s.items():
        gaps_s = [b - a for a, b in pairwise(sorted(own_s)) if b - a <= _LONGEST_GAP_S]
        if sum(gaps_s) > AT_ONCE_S:  # and it has left once its next report is about due
            found_s[ue] = HOUR_S if max(gaps_s) >= HOUR_S else max(gaps_s) - AT_ONCE_S
    return found_s


def present_at_peak(stays_s: dict[int, tuple[float, float]]) -> list[int]:
    """Return the UEs of the last moment with the most, given when each one comes and leaves."""
    comes_s, leaves_s = np.sort(np.reshape([*stays_s.values()], (-1, 2)), axis=0).T
    present = np.searchsorted(comes_s, comes_s, "right") - np.searchsorted(
        leaves_s, comes_s, "right"
    )
    peak_s = comes_s[present == present.max(initial=0)].max(initial=-np.inf)
    return [ue for ue, (come_s, leave_s) in stays_s.items() if come_s <= peak_s < leave_s]
