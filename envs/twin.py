"""The digital twin: a generator of new weeks that is fitted to a briefing's history alone.

The twin fills the same arrays as a scenario's city does, so one simulator plays both.

*Where UEs are.* The controllers' forecast (`baselines.ahead.forecasts`) fits a hidden Markov model
to the history. Each of its C crowds stays at its place with probability `stay` in an hour, and
otherwise draws a place by popularity. A UE joins a random crowd with probability `share`, and
otherwise belongs to the background. The twin runs that chain forwards. Its spots are de-noised
reports of each place and of the background, each with the demand that was reported there. A large
network has the local forecast's places, and as many crowds as those hold on average.

*How many there are.* Let m(t) be the history's mean number of UEs in hour t of the week, and
z = (n - m) / sqrt(m + 1) the Pearson residual of an hour with n UEs. Each day of the twin takes
the 24 residuals of a random day of the history, and has m(t) + z sqrt(m(t) + 1) UEs in hour t.
Whole days are resampled, so that a quiet or a busy day stays one as a whole. A residual
from a mean of k > 1 weeks is first scaled by sqrt(k / (k - 1)), which is Bessel's correction.
"""

import os
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iabgym.baselines.ahead.costs import cost_model_of
from iabgym.errors import InputError, quoted
from iabgym.io.briefings import check_history, read_briefing
from iabgym.reports import DAY, WEEK, Briefing
from iabgym.scenarios.population import Population

LEAST_HOURS, LEAST_REPORTS = 48, 100  # of a history that a twin can be fitted to
# A place has this many spots for each UE of the busiest hour, within these limits.
_SPOTS_PER_UE, _PLACE_SPOTS = 3, (256, 1_024)
_BACKGROUND_SPOTS = 12  # times those of a place


class Twin(NamedTuple):
    """A generator of UEs, in the form that `scenarios.population.draw_hour` takes."""

    population: Population
    gain_db: np.ndarray  # [spot, radio], the background's spots first
    background_spots: int
    places: np.ndarray  # [place, n]: the spots of each place


def as_briefing(given: Any) -> Briefing:
    """Return a briefing as it is, or read it from a path.

    A file is read only once while it is unchanged, so that its environments and controllers share
    what is fitted to it.
    """
    if isinstance(given, Briefing):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"briefing: expected a Briefing or a path, not {quoted(given)}")
    path = Path(given)
    if not path.is_file():
        return read_briefing(path)  # which says what is wrong
    return _read_once(path, path.resolve(), path.stat().st_mtime_ns, path.stat().st_ino)


@lru_cache(maxsize=2)
def _read_once(path: Path, *version: object) -> Briefing:
    """Read a briefing. `version` only keys the cache, so that a changed file is read again."""
    return read_briefing(path)


def with_terms(briefing: Briefing, terms: dict[str, Any]) -> Briefing:
    """Return the briefing with these costs and outage rates; the same object if it has them."""
    changes = tuple((key, value) for key, value in terms.items() if getattr(briefing, key) != value)
    return _replaced(briefing, changes) if changes else briefing


@lru_cache(maxsize=2)
def _replaced(briefing: Briefing, changes: tuple[tuple[str, Any], ...]) -> Briefing:
    return replace(briefing, **dict(changes))


def check_enough_history(briefing: Briefing) -> None:
    """Raise InputError if the history is too short to fit a twin to."""
    hours, reports = len(briefing.history), sum(len(h.demand_mbps) for h in briefing.history)
    if hours < LEAST_HOURS or reports < LEAST_REPORTS:
        raise InputError(
            f"too little history: it has {hours} hours with {reports} reports of UEs, and a twin "
            f"needs at least {LEAST_HOURS} hours and {LEAST_REPORTS} reports"
        )


@lru_cache(maxsize=4)
def twin_of(briefing: Briefing) -> Twin:
    """Fit a twin to the briefing's history, or raise InputError if that is too short or wrong."""
    check_history(briefing)
    check_enough_history(briefing)
    forecast = cost_model_of(briefing).forecast
    ues_by_day = _bootstrapped_ues(briefing)
    size = int(np.clip(_SPOTS_PER_UE * ues_by_day.max(), *_PLACE_SPOTS))
    background = forecast.from_each_source(_BACKGROUND_SPOTS * size)[-1]
    gathered = forecast.from_each_source(min(size, forecast.most_spots))[:-1]
    reports = np.append(background, gathered)
    population = Population(
        ues=np.rint(briefing.weekly_ues).astype(np.int64),
        demand_mbps=forecast.demand_mbps[reports].astype(float),
        cumulative_share=np.zeros(0),
        indoor_share=1.0,  # UEs outside the crowds stand on the first spots, here the background's
        stay=0.0,
        recorded=np.zeros((0, 0)),
        crowds=forecast.movement.crowds,
        crowd_share=float(forecast.movement.share),
        move=float(1 - forecast.movement.stay),
        cumulative_popularity=np.cumsum(forecast.movement.popularity),
        ues_by_day=ues_by_day,
    )
    places = len(background) + np.arange(gathered.size).reshape(gathered.shape)
    return Twin(population, forecast.gain_db(reports), len(background), places)


def _bootstrapped_ues(briefing: Briefing) -> np.ndarray:
    """Return `[day, hour of the week]`: the number of UEs, given that day's residuals."""
    mean = briefing.weekly_ues
    hour = np.array([reports.hour for reports in briefing.history]) % WEEK
    ues = np.array([len(reports.demand_mbps) for reports in briefing.history])
    # Residuals from a sample's own mean are too small, which Bessel's correction undoes.
    samples = np.bincount(hour, minlength=WEEK)[hour]
    spread = np.sqrt(mean + 1)
    residual = (ues - mean[hour]) / spread[hour] * np.sqrt(samples / np.maximum(samples - 1, 1))
    day = np.cumsum(np.diff(hour // DAY, prepend=hour[0] // DAY) != 0)
    by_day = np.zeros((day[-1] + 1, DAY))
    by_day[day, hour % DAY] = residual
    counts = mean + np.tile(by_day, WEEK // DAY) * spread
    return np.asarray(np.rint(np.maximum(counts, 0)).astype(np.int64))
