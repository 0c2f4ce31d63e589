"""Recorded demand: counts by hour and place without gaps, and which week a seed stands for.

Hours are counted from the Monday on or before the first count. A UE seed picks a week of its own
split, so an episode is named by a seed and an hour, as in any other scenario.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from iabgym.errors import InputError, located, warn
from iabgym.geography import WGS84, ground_crs, transformer
from iabgym.instance import Origin
from iabgym.reports import DAY, WEEK
from iabgym.scenarios.settings import Recorded, Scenario, Text, as_date, file_versions
from iabgym.scenarios.splits import SPLITS

if TYPE_CHECKING:
    import pandas as pd

HISTORY_WEEKS = 4  # lie before the first date on which an episode can start
MAX_WEEKS, MAX_PLACES = 1_000, 1_000
_PEAK_PERCENTILE = 99
_HELD_OUT = 0.2  # of the weeks, for validation and again for test, unless dates are given
_FILLED_SIDE = 0.8  # of a procedural city, by the places


@dataclass(frozen=True, eq=False)
class Recording:
    """Recorded load by hour and place, without gaps, and the weeks of each split."""

    first_monday: date
    load: np.ndarray  # [hour, place]; the 99th percentile of the training totals is 1
    xy: np.ndarray  # [place, (x, y)], or longitude and latitude
    in_degrees: bool
    weeks: Mapping[str, range]  # by split: those that lie wholly in it, and have a history

    def _split_of(self, seed: int) -> tuple[range, int]:
        """Return the weeks of the seed's split, and the seed's rank among that split's seeds."""
        split = next((name for name, seeds in SPLITS.items() if seed in seeds), "train")
        if not self.weeks[split]:
            raise InputError(f"the record holds no whole {split} week after its first four")
        return self.weeks[split], seed - SPLITS[split].start

    def monday_of(self, seed: int) -> int:
        """Return the hour at which the seed's week begins. Seeds cycle through a split's weeks."""
        weeks, rank = self._split_of(seed)
        return WEEK * weeks[rank % len(weeks)]

    def within_split(self, seed: int, hours: int) -> int:
        """Return a UE seed whose week starts early enough for `hours` hours to fit in its split.

        It is `seed` itself if that fits, and otherwise the seed of an earlier week of the same
        split.
        """
        weeks, rank = self._split_of(seed)
        fitting = max(len(weeks) - (hours - 1) // WEEK, 1)
        return seed - rank % len(weeks) + rank % len(weeks) % fitting

    def date_of(self, hour: int) -> date:
        return self.first_monday + timedelta(days=hour // DAY)

    def load_over_history(self, hour: int) -> float:
        """Return the mean load of the week from `hour`, divided by that of the 4 weeks before."""
        history = self.load[hour - HISTORY_WEEKS * WEEK : hour]
        return float(self.load[hour : hour + WEEK].mean() / history.mean())

    def hours_from(self, hour: int) -> int:
        """Return how many hours the record has from `hour` on, or raise InputError if none."""
        if hour >= len(self.load):
            raise InputError(f"the record ends on {self.date_of(len(self.load) - 1)}")
        return len(self.load) - hour

    def centres_m(self, side_m: float, origin: Origin | None) -> np.ndarray:
        """Return the places' positions in a city, as `[place, (x, y)]` in metres.

        If the city has no `origin` on Earth, they are scaled together to fit it.
        """
        xy = self.xy
        if self.in_degrees:
            anchor = origin or Origin(longitude=float(xy[0, 0]), latitude=float(xy[0, 1]))
            xy = np.column_stack(transformer(WGS84, ground_crs(anchor))(*xy.T))
        if origin is None:
            scale = _FILLED_SIDE * side_m / (np.ptp(xy, axis=0).max() or 1)
            return np.asarray(side_m / 2 + scale * (xy - (xy.min(axis=0) + xy.max(axis=0)) / 2))
        if outside := int((np.abs(xy / side_m - 0.5) > 0.5).any(axis=1).sum()):
            raise InputError(
                f"{outside} places lie outside the area; choose places with recorded.only, "
                "or raise area_km2"
            )
        return xy


def recording_of(scenario: Scenario) -> Recording | None:
    """Return the scenario's recorded demand, or None if it has none. The result is cached."""
    if scenario.recorded is None:
        return None
    own, load = scenario.recorded, scenario.load
    times = {key: getattr(own, key) or getattr(load, key) for key in ("time_zone", "date_order")}
    return _read(own.model_copy(update=times), scenario.text, file_versions(scenario))


def start_of(scenario: Scenario, day: object, draw: int = 0) -> tuple[int, int]:
    """Return the UE seed and hour that stand for a date's 00:00. Another `draw` gives other UEs.

    Raises:
        InputError: The scenario has no recorded demand, or the date is not one with a history.
    """
    if (record := recording_of(scenario)) is None:
        raise InputError("date: needs a scenario with recorded demand, such as auckland")
    try:
        hour = DAY * (date.fromisoformat(as_date(day)) - record.first_monday).days
    except ValueError as error:
        raise InputError(f"date: {error}") from None
    begun = [(s, weeks) for s, weeks in record.weeks.items() if weeks and WEEK * weeks[0] <= hour]
    if not begun or hour >= len(record.load):
        first, last = record.date_of(record.monday_of(0)), record.date_of(len(record.load) - 1)
        raise InputError(f"date: {day} is not from {first} to {last}, the dates with a history")
    split, weeks = begun[-1]
    week = min(hour // WEEK, weeks[-1])
    seeds = SPLITS[split][weeks.index(week) :: len(weeks)]
    return seeds[draw % len(seeds)], hour - WEEK * week


@lru_cache(maxsize=4)
def _read(recorded: Recorded, text: Text, changed: tuple[object, ...]) -> Recording:
    """Read the counts. `changed` only keys the cache, so that an edited file is read again."""
    from iabgym.scenarios.importing.counts import read_counts  # it loads pandas

    rows, xy, in_degrees = read_counts(recorded, text)
    with located(name := recorded.dataset or ", ".join(recorded.counts)):
        day = rows["time"].min().date()
        monday = day - timedelta(days=day.weekday())
        hour = ((rows["time"] - datetime.combine(monday, time())) // timedelta(hours=1)).to_numpy()
        if hour.max() >= MAX_WEEKS * WEEK or len(xy) > MAX_PLACES:
            raise InputError(f"past the limit of {MAX_WEEKS:,} weeks or {MAX_PLACES:,} places")
        if 1 not in np.diff(np.unique(hour)):
            raise InputError(
                "needs counts for every hour, but its times lie further apart; if a column holds "
                "the time of day, name it with --column hour=HEADER"
            )
        counts, gaps_of_parts = _by_place(_hourly(rows.assign(hour=hour)), len(xy))
        first = int(hour.min())
        gaps = int(np.isnan(counts[first:]).sum())
        repeats = int(rows.duplicated(["time", "place", "part"]).sum())
        counts = _filled(counts)
        starts = _split_starts(recorded, monday, first, len(counts))
        totals = counts[first : starts[1]].sum(axis=1)
        if not (peak := np.percentile(totals, _PEAK_PERCENTILE)):
            raise InputError("the training dates hold next to no counts above 0")
    say = logging.getLogger("iabgym").info if recorded.dataset else warn
    if gaps:
        missing = f"{gaps:,} of {counts[first:].size:,} hourly counts are missing"
        say(f"{name}: {missing}, and are filled from earlier ones")
    if gaps_of_parts:
        say(f"{name}: {gaps_of_parts:,} missing counts of parts of places are filled")
    if repeats:
        say(f"{name}: {repeats:,} counts repeat a place and time, and are averaged")
    weeks = {
        split: range(-(-start // WEEK), stop // WEEK)
        for split, start, stop in zip(SPLITS, starts, starts[1:], strict=False)
    }
    return Recording(monday, counts / peak, xy, in_degrees, weeks)


def _hourly(rows: "pd.DataFrame") -> "pd.Series":
    """Return the count by hour, place and part.

    Counts of intervals add up to that of their hour, in which a missing interval takes the mean of
    the others. An interval without a row is missing if most hours of that day have a row for every
    interval. Otherwise rows are taken to come only when somebody passes.
    """
    counter, how = ["place", "part"], {"count": "mean", "adds_up": "first"}
    if rows["time"].nunique() == rows["hour"].nunique():  # hourly counts need no more than this
        return rows.groupby(["hour", *counter])["count"].mean()
    samples = rows.groupby(["hour", *counter, "time"]).agg(how).groupby(["hour", *counter])
    hours = samples.agg(how).assign(rows=samples.size()).reset_index()
    daily = hours.groupby([hours["hour"] // DAY, *counter])["rows"]
    most = daily.transform("max")
    intervals = most.where(daily.transform("median") == most, hours["rows"])
    hours["count"] *= intervals.where(hours["adds_up"], 1)
    return hours.set_index(["hour", *counter])["count"]


def _by_place(hourly: "pd.Series", places: int) -> tuple[np.ndarray, int]:
    """Add up the parts of each place to `counts[hour, place]`, and count the parts' filled gaps.

    A part, such as a site's cell, is not idle in an hour in which only the others have a count.
    Between its first row and its last, such a gap is filled from its own earlier counts.
    """
    hour = hourly.index.get_level_values("hour").to_numpy()
    counts, gaps = np.full((hour.max() + 1, places), np.nan), 0
    all_parts = hourly.index.get_level_values("part")
    for place, at in hourly.groupby("place").indices.items():
        part, names = all_parts[at].factorize()
        parts = np.full((len(counts), len(names)), np.nan)  # [hour, part]
        parts[hour[at], part] = hourly.to_numpy()[at]
        known, in_use = ~np.isnan(parts), np.zeros(parts.shape, bool)
        for n in np.flatnonzero(names != ""):  # the part "" is the whole place
            in_use[hour[at][part == n].min() : hour[at][part == n].max() + 1, n] = True
        if (missing := in_use & ~known & known[:, names != ""].any(axis=1, keepdims=True)).any():
            parts[missing] = _filled(parts.copy())[missing]
        counts[:, place] = np.where(known.any(axis=1), np.nansum(parts, axis=1), np.nan)
        gaps += int(missing.sum())
    return counts, gaps


def _split_starts(recorded: Recorded, monday: date, first: int, hours: int) -> list[int]:
    """Return the first hour at which each split's episodes may start, and then the record's end."""
    start = WEEK * (-(-first // WEEK) + HISTORY_WEEKS)
    weeks = (hours - start) // WEEK
    held_out = WEEK * round(_HELD_OUT * weeks)
    later = [start + WEEK * weeks - n * held_out for n in (2, 1)]
    if recorded.validation_from and recorded.test_from:
        days = map(date.fromisoformat, (recorded.validation_from, recorded.test_from))
        later = [min(DAY * (day - monday).days, hours) for day in days]
    if later[0] < start + WEEK:
        raise InputError(
            f"needs {HISTORY_WEEKS + 1} whole weeks from a Monday before any validation date: "
            f"{HISTORY_WEEKS} of history, and one to train on"
        )
    return [start, *later, hours]


def _filled(counts: np.ndarray) -> np.ndarray:
    """Fill the gaps of `counts[hour, place]` in place, and return it.

    A gap takes the count of a week before or, in the first two weeks, of a day before. On the first
    day it is 0. No later count is used, as that would leak into a controller's history.
    """
    for hour in np.flatnonzero(np.isnan(counts).any(axis=1)).tolist():
        back = WEEK if hour >= 2 * WEEK else DAY
        earlier = counts[hour - back] if hour >= back else 0
        counts[hour] = np.where(np.isnan(counts[hour]), earlier, counts[hour])
    return counts
