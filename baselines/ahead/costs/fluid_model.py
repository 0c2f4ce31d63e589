"""The `CostModel` of large networks and short time limits: local samples, for `fluid_cost`.

Its samples and its moves are counted for each radio, so all work grows with the network.
"""

import math
from collections.abc import Sequence

import numpy as np

from iabgym.baselines.ahead.costs.annealing import Budget, Sampled, anneal
from iabgym.baselines.ahead.costs.fluid import Fluid, new_fluid
from iabgym.baselines.ahead.costs.hour_search import (
    QUICK_TEMPERATURE,
    TEMPERATURE,
    Broken,
    Sampler,
    Search,
    awake_wh_after,
)
from iabgym.baselines.ahead.costs.routed_model import true_hour
from iabgym.baselines.ahead.forecasts.local import LocalForecast, local_forecast_of
from iabgym.baselines.ahead.forecasts.outages import coming_sites, outage_chances
from iabgym.baselines.ahead.forecasts.samples import Sample, strongest_links
from iabgym.instance import Instance
from iabgym.kernels.network import Network
from iabgym.links import link_sinr
from iabgym.plan import watts_at
from iabgym.reports import Briefing, Situation

_HOURS, _SAMPLED = 32, 40  # the hours that a sample stands for, and its UEs for each radio
# The same without recent reports. Crowds may then be anywhere, and their rare meetings matter.
_USUAL_HOURS, _USUAL_SAMPLED = 128, 80
# Within a time limit, the sample is this times the square root of the seconds for each radio.
_SAMPLED_IN_TIME, _SAMPLED_RANGE = 900, (10, 120)
_MOVES, _MOST_MOVES = 40, 120  # for each radio: by default, and within a time limit
_QUICK_SAMPLED, _QUICK_MOVES, _FEWEST_QUICK_MOVES = 20, 2, 450  # for each radio, and in all
_ROUGH_OVERLOAD = 0.4  # of a cost. The model only estimates overload, and overstates much of it
_RADIOS_PER_SEARCH = 20  # a schedule's search gets its moves once for each so many radios
_ORACLE_MOVES, _POLISH, _POLISH_TEMPERATURE = 100, Budget(moves=10_000, work_s=0.2), 0.1
_REPAIR_MOVES, _REPAIR_TEMPERATURE = 400, 0.2  # around each radio that is out or has lost a link


class FluidModel:
    """The cost model that treats traffic as divisible. `CostModel` describes its methods."""

    most_weeks = 4
    has_fallbacks = False  # a large network nearly always has some radio out

    def __init__(self, briefing: Briefing) -> None:
        self.briefing, self._radios = briefing, len(briefing.network.radios)
        self.scale = self._radios / _RADIOS_PER_SEARCH

    @property
    def forecast(self) -> LocalForecast:
        return local_forecast_of(self.briefing)

    def sampler(self, moves: int | None, seconds: float | None) -> Sampler:
        size = float(_SAMPLED)
        if seconds:
            size = np.clip(_SAMPLED_IN_TIME * math.sqrt(seconds / self._radios), *_SAMPLED_RANGE)
        moves = moves or self._radios * (_MOST_MOVES if seconds else _MOVES)
        return self._sampler(size, Budget(moves), TEMPERATURE)

    def quick_sampler(self) -> Sampler:
        budget = Budget(max(_QUICK_MOVES * self._radios, _FEWEST_QUICK_MOVES))
        return self._sampler(_QUICK_SAMPLED, budget, QUICK_TEMPERATURE)

    def _sampler(self, size: float, budget: Budget, temperature: float) -> Sampler:
        """Return the `Sampler` that draws `size` UEs for each radio."""
        forecast = self.forecast

        def sample(situation: Situation, ues: int, rng: np.random.Generator) -> Search:
            belief, loads = forecast.belief(situation.reports), np.full(_HOURS, ues)
            fluid = likely_fluid(self.briefing, belief, loads, size, rng, situation)
            return Search(fluid, budget, temperature)

        return sample

    def is_rough(self, hours: Sampled, cost_wh: float) -> bool:
        assert isinstance(hours, Fluid)
        return bool(hours.overload_wh.sum() > _ROUGH_OVERLOAD * cost_wh)

    def usual_hours(self, ues: np.ndarray, times: int, rng: np.random.Generator) -> Fluid:
        return likely_fluid(self.briefing, self.forecast.usual, ues, times * _USUAL_SAMPLED, rng)

    def hours_needed(self, ues: float) -> int:
        return _USUAL_HOURS

    def budget(self, moves: int, searches: float = 1.0) -> Budget:
        return Budget(math.ceil(searches * moves * self.scale))

    def repaired(self, plan: Broken, situation: Situation) -> np.ndarray:
        briefing, level, rng = self.briefing, plan.starts[0], np.random.default_rng(plan.number)
        loads = np.full(_USUAL_HOURS, plan.ues)
        fluid = likely_fluid(briefing, plan.belief, loads, _USUAL_SAMPLED, rng, situation)
        # The plan's own radios wake anyway, and last hour's stand-ins need not wake again.
        awake_wh = awake_wh_after(briefing, situation.power_w + level)
        problem = fluid._replace(centres=np.array(plan.radios)), briefing.network.levels_w, awake_wh
        budget = Budget(_REPAIR_MOVES * len(plan.radios))
        level, _ = anneal(*problem, level, plan.number, budget, _REPAIR_TEMPERATURE)
        return watts_at(briefing.network, level)

    def known_hour(self, coming: Instance) -> Sequence[Search]:
        return [
            Search(true_fluid(self.briefing, coming), Budget(_ORACLE_MOVES * self._radios)),
            Search(true_hour(self.briefing, coming), _POLISH, _POLISH_TEMPERATURE),
        ]

    def drawn_hours(self, drawn: Instance, ues: Sequence[int], situation: Situation) -> Search:
        fluid = true_fluid(self.briefing, drawn, ues)
        chances = outage_chances(self.briefing, situation)
        return Search(fluid._replace(**chances), Budget(_MOVES * self._radios))


def _packed(briefing: Briefing, sites: Network, sample: Sample, blocked: float = 0.0) -> Fluid:
    side = 10 ** ((briefing.ue_side_dbi - briefing.ue_main_dbi) / 10)
    return new_fluid(sites, sample, side, briefing.unserved_wh, blocked)


def likely_fluid(
    briefing: Briefing,
    belief: np.ndarray,
    ues: np.ndarray,
    per_radio: float,
    rng: np.random.Generator,
    situation: Situation | None = None,
) -> Fluid:
    """Sample `per_radio` UEs for each radio, which stand for hours with `ues[h]` UEs each.

    `belief` is the local forecast's. The outages follow on from those of `situation`, or else from
    an hour that had none.
    """
    size = round(per_radio * len(briefing.network.radios))
    sample = local_forecast_of(briefing).draw(belief, ues, size, rng)
    fluid = _packed(briefing, coming_sites(briefing, situation), sample, briefing.link_outage)
    return fluid._replace(**outage_chances(briefing, situation))


def true_fluid(briefing: Briefing, coming: Instance, ues: Sequence[int] = ()) -> Fluid:
    """Pack the instance `coming` as one hour or, with `ues[h]`, as several that share its UEs."""
    net, sites, counts = coming.arrays, len(coming.sites), np.array(ues or [len(coming.ues)])
    snr = link_sinr(net, net.gain, 0)[sites:] * coming.levels_w[:, -1]
    links = strongest_links(briefing, 10 * np.log10(np.maximum(snr, np.finfo(np.float32).tiny)))
    hour = np.repeat(np.arange(len(counts)), counts)  # each hour is a source of its own
    drawn = np.arange(len(hour)), hour, 1 / counts[hour]
    sample = Sample(links, net.demand[sites:], *drawn, np.diag(counts))
    backhaul = briefing.network.arrays._replace(gain=net.gain[:sites])
    return _packed(briefing, backhaul, sample)._replace(randomness=0.0)
