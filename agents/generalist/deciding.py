"""The controller `generalist`, which decides on NumPy."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.agents.common.checkpoint import SHIPPED, Checkpoint
from iabgym.agents.common.layers import NumpyLayers
from iabgym.agents.controlling import trained_controller
from iabgym.agents.generalist.network import Shape, inputs_of, levels_of_choices, logits
from iabgym.baselines.ahead.controllers import Decide
from iabgym.envs.radios.columns import AT
from iabgym.envs.radios.graph import RadioGraph, typical_history
from iabgym.errors import located
from iabgym.records import parse
from iabgym.reports import Briefing, Situation


def generalist(briefing: Briefing, *, checkpoint: str | Path = SHIPPED) -> Decide:
    """Start the controller that sets all radios by one pass of a pre-trained graph network."""
    return trained_controller("generalist", briefing, checkpoint)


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
        """Return the likeliest levels. Padding sleeps, as does a radio that is sure to be out."""
        scores = logits(self._layers, inputs_of(observation), self._rounds)
        radios = observation["radios"]
        usable = (radios[..., AT.present] > 0) & (radios[..., AT.outage_chance] < 1)
        choices = (scores[:, 0] > 0) * (1 + scores[:, 1:].argmax(axis=1))
        return np.asarray(self._levels[choices].reshape(usable.shape) * usable)


def controller_of(checkpoint: Checkpoint, briefing: Briefing) -> Decide:
    """Start the controller that has these weights."""
    levels_w, hours = briefing.network.levels_w, checkpoint.description.report_hours
    graph = RadioGraph(briefing, typical_history(briefing.history), hours)
    policy = Policy(checkpoint, levels_w)

    def decide(situation: Situation) -> np.ndarray:
        return np.asarray(levels_w[np.arange(len(levels_w)), policy(graph.observe(situation))])

    return decide
