"""The generalist's graph network, whose forward pass runs on NumPy and on torch alike.

An encoder turns each radio's features into a state `h`. Each round of message passing then adds

    mlp(h[r], sum over r's neighbours q of weight[r, q, relation] * message(h[q]))

to it, with one sum for each column of the edges. A head gives the log-odds that the radio is awake,
and a logit for each power in `PROBES_DB`. No weight depends on the number of radios.
"""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from iabgym.agents.common.layers import Array, Layers, mlp
from iabgym.envs.radios import columns as c
from iabgym.envs.radios.columns import AT, WHAT_IF
from iabgym.records import Count, Integer, Record

POWERS = len(c.PROBES_DB)

# Features pass through asinh(x / knee), which is linear below the knee and logarithmic above it.
# The knee of an energy is a share of what the radio draws in an hour of sending at full power.
_KNEES = {c.WH: 0.05, c.UES: 0.2, c.AIRTIME: 0.1, c.NUMBER: 1.0}
_KNEE = np.array([_KNEES[unit] for unit in c.RADIO_UNITS.values()], np.float32)
_IN_WH = np.array([unit == c.WH for unit in c.RADIO_UNITS.values()])
_FORECAST = np.array([*c.FORECAST, 1], np.float32)  # the weight of each group of what-ifs
_PROBE_POWERS = 10 ** (np.array(c.PROBES_DB, np.float32) / 30)  # on the scale of the column `power`
_AT_POWERS = slice(WHAT_IF.asleep_wh + 1, WHAT_IF.asleep_wh + 1 + POWERS)
_LEAST_EDGE_SUM = 0.1  # added to a radio's sum of a column, so that faint edges stay faint
_SUMMARIES = 5  # that `inputs_of` works out in Wh
_FEATURES = len(c.RADIO_COLUMNS) + _SUMMARIES + 2 * POWERS + len(c.EDGE_COLUMNS)
_INERTIA = 1.0  # the log-odds with which an untrained network keeps a radio as it is
_THRIFT = 4.0  # the logits by which it prefers a power that the what-ifs find cheaper


class Shape(Record):
    """The size of the network, which a config gives as `policy.arguments`."""

    width: Annotated[Count, Field(le=1024)] = 64
    message_width: Annotated[Count, Field(le=256)] = 12
    rounds: Annotated[Integer, Field(ge=0, le=16)] = 3

    @property
    def layer_sizes(self) -> dict[str, tuple[int, int]]:
        """The inputs and outputs of each linear layer, by its name."""
        width, heard = self.width, len(c.EDGE_COLUMNS) * self.message_width
        sizes = {"encode.0": (_FEATURES, 2 * width), "encode.2": (2 * width, width)}
        for n in range(self.rounds):
            sizes[f"send{n}"] = width, self.message_width
            sizes |= {f"update{n}.0": (width + heard, width), f"update{n}.2": (width, width)}
        return sizes | {"head.0": (width, width), "head.2": (width, 1 + POWERS)}


class Inputs(NamedTuple):
    """The graph network's inputs, by radio `r`. A batch of networks is one disjoint graph."""

    features: Array  # [r, feature]
    prior: Array  # [r, logit], added to the head's outputs
    weights: Array  # [r, column of the edges, k]
    neighbours: Array  # [r, k]


def inputs_of(observation: Mapping[str, np.ndarray]) -> Inputs:
    """Return the graph network's scaled inputs for an observation "radios", or for a batch."""
    per_network = observation["radios"].shape[-2]
    x = observation["radios"].reshape(-1, len(c.RADIO_COLUMNS))
    first = np.arange(len(x))[:, None] // per_network * per_network
    neighbours = observation["neighbours"].reshape(len(x), -1) + first
    knee_wh = _KNEES[c.WH] * (x[:, AT.idle_wh, None] + x[:, AT.most_sending_wh, None]) + 1e-6

    # The what-ifs under one forecast say what being awake would cost, and at which power.
    what_if = x[:, len(c.STATE) :].reshape(len(x), -1, len(c.GROUPS)) @ _FORECAST
    cheapest_wh = what_if[:, _AT_POWERS].min(axis=1)
    awake_wh = x[:, AT.idle_wh] + cheapest_wh - what_if[:, WHAT_IF.asleep_wh]
    risk_wh = x[:, AT.outage_chance] * x[:, AT.unserved_wh]
    summaries_wh = [
        awake_wh,
        awake_wh + x[:, AT.wake_wh] * (1 - x[:, AT.awake]),
        risk_wh * (what_if[:, WHAT_IF.hedged_ues] + what_if[:, WHAT_IF.backup_ues]),
        x[:, AT.unserved_wh] * what_if[:, WHAT_IF.relief_airtime],
        x[:, AT.unserved_wh] * what_if[:, WHAT_IF.spilt_airtime],
    ]
    dearer = np.arcsinh((what_if[:, _AT_POWERS] - cheapest_wh[:, None]) / knee_wh) / 2
    nearest = np.abs(x[:, AT.power, None] - _PROBE_POWERS).argmin(axis=1)
    present = np.eye(POWERS, dtype=np.float32)[nearest] * x[:, AT.awake, None]

    edges = observation["edges"].reshape(*neighbours.shape, -1).transpose(0, 2, 1).copy()
    edges[:, [name.endswith("_wh") for name in c.EDGE_COLUMNS]] /= 10 * knee_wh[..., None]
    sums = edges @ np.ones((edges.shape[-1], 1), np.float32)
    wide = [x / np.where(_IN_WH, knee_wh, _KNEE), np.column_stack(summaries_wh) / knee_wh]
    features = np.hstack([np.arcsinh(np.hstack([*wide, sums[..., 0]])) / 2, dearer, present])
    prior = np.hstack([_INERTIA * (2 * x[:, AT.awake, None] - 1), -_THRIFT * np.tanh(dearer) / 2])
    return Inputs(features, prior, edges / (sums + _LEAST_EDGE_SUM), neighbours)


def logits(layers: Layers, inputs: Inputs, rounds: int) -> Array:
    """Return `[r, 1 + POWERS]`: each radio's log-odds of being awake, and its powers' logits."""
    state = mlp(layers, "encode", inputs.features)
    for n in range(rounds):
        heard = inputs.weights @ layers.linear(f"send{n}", state)[inputs.neighbours]
        both = layers.library.hstack([state, heard.reshape(len(state), -1)])
        state = state + mlp(layers, f"update{n}", both)
    return inputs.prior + mlp(layers, "head", state)


def levels_of_choices(levels_w: np.ndarray) -> np.ndarray:
    """Return the power level that each of the policy's choices stands for: sleep, then `PROBES_DB`.

    `levels_w[level]` are one radio's powers. A choice between two levels is rounded up.
    """
    wanted_w = levels_w[-1] * 10 ** (np.array(c.PROBES_DB) / 10)
    return np.append(0, np.searchsorted(levels_w, wanted_w * (1 - 1e-6)))
