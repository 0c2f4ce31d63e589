"""The controller `generalist`, which decides on NumPy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from iabgym.agents.common.checkpoint import Checkpoint
from iabgym.agents.common.layers import NumpyLayers, check_shapes
from iabgym.agents.controlling import Controller
from iabgym.agents.episodes import Act
from iabgym.agents.generalist.network import Shape, inputs_of, levels_of_choices, logits
from iabgym.baselines.ahead.controllers import Decide
from iabgym.envs.codec import Codec
from iabgym.envs.radios.columns import AT
from iabgym.envs.radios.graph import RadioGraph, typical_history
from iabgym.errors import located
from iabgym.instance import Instance
from iabgym.records import parse
from iabgym.reports import Briefing, Situation


def shape_of(arguments: Mapping[str, Any]) -> Shape:
    """Return the network's shape from a policy's `arguments`, or raise InputError."""
    with located("policy.arguments"):
        return parse(Shape, dict(arguments))


class Policy:
    """A checkpoint's weights, as a function from an observation "radios" to each radio's level."""

    def __init__(self, checkpoint: Checkpoint, levels_w: np.ndarray) -> None:
        self._layers, self._levels = NumpyLayers(checkpoint.weights), levels_of_choices(levels_w[0])
        self._rounds = shape_of(checkpoint.description.policy.arguments).rounds

    def __call__(self, observation: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return each radio's likeliest level, or 0 for padding and in a certain outage."""
        scores = logits(self._layers, inputs_of(observation), self._rounds)
        radios = observation["radios"]
        usable = (radios[..., AT.present] > 0) & (radios[..., AT.outage_chance] < 1)
        choices = (scores[:, 0] > 0) * (1 + scores[:, 1:].argmax(axis=1))
        return np.asarray(self._levels[choices].reshape(usable.shape) * usable)


class GeneralistController(Controller):
    """The generalist as a controller, which builds a graph of the radios from each hour's reports.

    One forward pass on that graph sets all radios.
    """

    def check_network(self, network: Instance) -> None:
        shape = shape_of(self.checkpoint.description.policy.arguments)
        check_shapes(self.checkpoint.weights, shape.layer_sizes)

    def start(self, briefing: Briefing) -> Decide:
        levels_w, hours = briefing.network.levels_w, self.checkpoint.description.report_hours
        graph = RadioGraph(briefing, typical_history(briefing.history), hours)
        policy = Policy(self.checkpoint, levels_w)

        def decide(situation: Situation) -> np.ndarray:
            return np.asarray(levels_w[np.arange(len(levels_w)), policy(graph.observe(situation))])

        return decide


def generalist_actor(checkpoint: Checkpoint, codec: Codec, policy_class: str | None) -> Act:
    """Return the generalist as a function from an environment's observation to an action.

    The observation "radios" goes straight to the policy. Any other form is first decoded into
    reports, from which the controller builds that observation.
    """
    network, controller = codec.briefing.network, GeneralistController(checkpoint)
    controller.check_network(network)
    policy = Policy(checkpoint, network.levels_w)
    from_reports = codec.wrap(controller.start(codec.briefing))

    def act(observation: Any) -> Any:
        if not codec.is_radios(observation):
            return from_reports(observation)
        levels = policy(observation)[: len(network.radios)]
        return codec.action(network.levels_w[range(len(levels)), levels])

    return act
