"""The `repertoire` policy: a small network that picks an hour's plan from a city's shortlist.

The repertoire is a set of plans prepared for one city, and the shortlist holds the `SHORTLIST` of
them with the least expected cost in the coming hour, counting a share of the cost of waking. Each
is scored from its `FEATURES` by a linear layer plus a perceptron. No feature names a radio, so the
weights fit any city.
"""

import numpy as np

from iabgym.agents.common.layers import Array, Layers, NumpyLayers, check_shapes, mlp
from iabgym.agents.controlling import Controller
from iabgym.baselines.ahead.controllers import Decide
from iabgym.baselines.ahead.controllers.shortlist import Repertoire, repertoire_of
from iabgym.baselines.ahead.costs.hour_search import WAKE_SHARE, idle_wh
from iabgym.baselines.ahead.forecasts.joint import joint_forecast_of
from iabgym.instance import Instance
from iabgym.reports import WEEK, Briefing, Situation

# Costs are in what a typical radio costs when idle, and above those of the repertoire's cheapest.
FEATURES = {
    "cost": "expected in the coming hour, without waking",
    "cost_next": "in the hour after it",
    "cost_later": "three hours after it",
    "cost_usual": "in the coming hour, were nothing known of the crowds",
    "out_of_reach": "the part of `cost` that is for UEs whom no radio reaches",
    "overload": "the part that is for overload",
    "load": "log of the expected number of UEs",
    "trend": "its change over the next three hours",
    "certainty": "the probability of the likeliest state of the crowds",
    "waking": "for the radios that it wakes",
    "sleeping": "what it would cost to wake again those that it puts to sleep",
}
_WIDTH = 32
LAYER_SIZES = {
    "score.0": (len(FEATURES), _WIDTH),
    "score.2": (_WIDTH, 1),
    "plain": (len(FEATURES), 1),
}
SHORTLIST = 16
_LOOKS_AHEAD = (1, 3)  # hours
_MOST_COST = 5.0
_LOGIT_SCALE = 4


class Shortlist:
    """The features of the plans in a city's repertoire, as the network sees them."""

    def __init__(self, briefing: Briefing) -> None:
        self.repertoire: Repertoire = repertoire_of(briefing)
        self.briefing, self._forecast = briefing, joint_forecast_of(briefing)
        self.unit_wh = float(np.median(idle_wh(briefing.network))) or 1.0
        self._awake = (self.repertoire.levels > 0).astype(np.float32)

    def outlook(self, situation: Situation) -> np.ndarray:
        """Return the features `[plan, feature]` of all plans in the repertoire for the coming hour.

        "waking" and "sleeping" are left out. They depend on the last powers, and `choices` adds
        them.
        """
        forecast, estimate, ues = self._forecast, self.repertoire.estimate, situation.expected_ues
        belief = later = forecast.belief(situation.reports)
        cost_wh, missed, overload_wh = estimate(belief, ues)
        costs_wh = [cost_wh]
        for ahead in range(1, max(_LOOKS_AHEAD) + 1):
            later = later @ forecast.transition
            later_ues = self.briefing.weekly_ues[(situation.hour + ahead) % WEEK]
            if ahead in _LOOKS_AHEAD:
                costs_wh.append(estimate(later, later_ues)[0])
        costs_wh += [
            estimate(forecast.usual, ues)[0],
            missed * self.briefing.unserved_wh,
            overload_wh,
        ]
        costs = np.transpose(costs_wh) / self.unit_wh
        outage_wh = self.repertoire.outage_wh(situation.working, belief, ues)
        costs[:, :4] += outage_wh[:, None] / self.unit_wh
        costs[:, :4] -= costs[:, :4].min(axis=0)
        overall = np.log1p(ues) / 4, np.log1p(later_ues) - np.log1p(ues), belief.max()
        return np.column_stack([costs, np.tile(overall, (len(costs), 1))]).astype(np.float32)

    def choices(self, outlook: np.ndarray, was_awake: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shortlist the cheapest plans for each of a batch `b` of situations.

        Args:
            outlook: `[b, plan, feature]`, from the method of that name.
            was_awake: `[b, r]`, whether each radio was awake in the hour before.

        Returns:
            The plans' indices `[b, place]`, and all their features `[b, place, feature]`.
        """
        price = self.briefing.wake_cost_wh / self.unit_wh
        waking = price * ~was_awake @ self._awake.T
        sleeping = price * was_awake @ (1 - self._awake.T)
        order = np.argsort(outlook[..., 0] + WAKE_SHARE * waking, axis=1, kind="stable")
        rows, plans = np.arange(len(order))[:, None], order[:, :SHORTLIST]
        features = np.dstack([outlook[rows, plans], waking[rows, plans], sleeping[rows, plans]])
        return plans, np.minimum(features, _MOST_COST).astype(np.float32)


def logits(layers: Layers, features: Array) -> Array:
    """Return the network's score for each shortlisted plan, from `features[..., feature]`."""
    return (
        _LOGIT_SCALE * (layers.linear("plain", features) + mlp(layers, "score", features))[..., 0]
    )


class RepertoireController(Controller):
    """The `repertoire` policy as a controller.

    It prepares the city's repertoire of plans once, and the network picks one from each hour's
    shortlist.
    """

    def check_network(self, network: Instance) -> None:
        check_shapes(self.checkpoint.weights, LAYER_SIZES)

    def start(self, briefing: Briefing) -> Decide:
        city, layers = Shortlist(briefing), NumpyLayers(self.checkpoint.weights)
        forecast = joint_forecast_of(briefing)

        def decide(now: Situation) -> np.ndarray:
            plans, features = city.choices(city.outlook(now)[None], now.power_w[None] > 0)
            chosen = plans[0, logits(layers, features).argmax()]
            belief = forecast.belief(now.reports)
            return city.repertoire.carry_out(chosen, now, belief, now.expected_ues)

        return decide
