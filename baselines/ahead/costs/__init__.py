"""Two models of what a set of powers will cost in an hour whose UEs are not yet known.

`RoutedModel` routes whole sampled hours, and is 2% better at 7 sites. `FluidModel` lets one
weighted sample of UEs stand for all hours, so its work grows only in proportion to the network. A
controller asks `cost_model_of` for one, and hands its samples to `annealing` or to `hour_search`.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from iabgym.baselines.ahead.costs.annealing import Budget, Sampled
from iabgym.baselines.ahead.costs.fluid_model import FluidModel
from iabgym.baselines.ahead.costs.hour_search import Broken, Sampler, Search
from iabgym.baselines.ahead.costs.routed_model import RoutedModel
from iabgym.baselines.ahead.forecasts import Forecast
from iabgym.instance import Instance
from iabgym.reports import Briefing, Situation

MOST_ROUTED_SITES = 16
_LEAST_ROUTED_S = 0.5  # below this time limit, the fluid model is the better in small networks too


class CostModel(Protocol):
    """How hours of one briefing's network are sampled, and how much search each sample deserves."""

    briefing: Briefing
    scale: float  # the factor by which a schedule's moves and margins grow with the network
    most_weeks: int  # that one sample may stand for
    has_fallbacks: bool  # whether to store a plan for the loss of each radio

    @property
    def forecast(self) -> Forecast:
        """The forecast that it samples from, which is fitted on first use."""

    def sampler(self, moves: int | None, seconds: float | None) -> Sampler:
        """Return the function that prepares each hour's search, within these limits if any."""

    def quick_sampler(self) -> Sampler:
        """Return the function that prepares a search of milliseconds, to improve a good plan."""

    def is_rough(self, hours: Sampled, cost_wh: float) -> bool:
        """Return whether the cost that a search on `hours` has just found is mostly a guess."""

    def usual_hours(self, ues: np.ndarray, times: int, rng: np.random.Generator) -> Sampled:
        """Sample hours of `ues[h]` UEs, without recent reports, at `times` the usual precision."""

    def hours_needed(self, ues: float) -> int:
        """Return the number of usual hours of this load that tell good plans apart."""

    def budget(self, moves: int, searches: float = 1.0) -> Budget:
        """Return the budget of this many of a schedule's full searches of `moves` moves."""

    def repaired(self, plan: Broken, situation: Situation) -> np.ndarray:
        """Return the watts `[r]` that a short search finds in place of a broken plan."""

    def known_hour(self, coming: Instance) -> Sequence[Search]:
        """Return the searches, to be run in turn, for an hour whose UEs and outages are known."""

    def drawn_hours(self, drawn: Instance, ues: Sequence[int], situation: Situation) -> Search:
        """Return the search on given hours: `drawn` holds all their UEs, `ues[h]` in each."""


def cost_model_of(briefing: Briefing, time_limit: float | None = None) -> CostModel:
    """Return the cost model, with its forecast, that suits a network and an hour's time limit."""
    is_small = len(briefing.network.sites) <= MOST_ROUTED_SITES
    has_time = (time_limit or math.inf) >= _LEAST_ROUTED_S
    return RoutedModel(briefing) if is_small and has_time else FluidModel(briefing)
