"""`EditNetwork`'s logits, compiled. On one small graph, torch spends most of its time on calls.

This mirrors `EditNetwork.forward` line by line, and a test holds the two equal.
"""

from typing import NamedTuple

import numpy as np
from torch import nn

from iabgym.agents.features import Graph
from iabgym.agents.network import MESSAGE, EditNetwork
from iabgym.kernels.jit import compiled

_LAYERS_A_ROUND, _OTHER_LAYERS = 6, 11


class Weights(NamedTuple):
    """The linear layers, in the order in which the network defines them."""

    flat: np.ndarray  # each layer's `[input, output]` matrix, then its bias
    shapes: np.ndarray  # [layer, (start, inputs, outputs)]


def weights_of(network: EditNetwork) -> Weights:
    layers = [module for module in network.modules() if isinstance(module, nn.Linear)]
    parts = [p.numpy(force=True).T.ravel() for layer in layers for p in (layer.weight, layer.bias)]
    starts = np.cumsum([0, *map(len, parts)])[:-1:2]
    sizes = [(layer.in_features, layer.out_features) for layer in layers]
    return Weights(np.concatenate(parts), np.column_stack([starts, sizes]))


@compiled
def edit_logits(weights: Weights, graph: Graph) -> np.ndarray:
    batch, edits, _ = graph.edits.shape
    logits = np.empty((batch, edits + 1), np.float32)
    for b in range(batch):
        own, overall = graph.radios[b], graph.overall[b : b + 1]
        receivers = _linear(weights, 0, graph.receivers[b], False)
        radios = _linear(weights, 1, _beside(own, overall), False)
        n = 2
        for _ in range((len(weights.shapes) - _OTHER_LAYERS) // _LAYERS_A_ROUND):
            heard = _send(graph, b, _linear(weights, n, receivers, False), True)
            inputs = _beside(_beside(radios, heard), _pool(radios, own, 0)[0])
            _add(radios, _mlp(weights, n + 2, inputs))
            heard = _send(graph, b, _linear(weights, n + 1, radios, False), False)
            _add(receivers, _mlp(weights, n + 4, _beside(receivers, heard)))
            n += _LAYERS_A_ROUND
        affected = _tame(np.dot(graph.effects[b], _linear(weights, n, receivers, False)))
        hidden = _linear(weights, n + 1, _beside(graph.edits[b], affected), False)
        of_radio, levels = _linear(weights, n + 2, radios, False), edits // len(radios)
        for e in range(edits):
            row, shared = hidden[e], of_radio[e // levels]
            for k in range(len(row)):
                row[k] = max(row[k] + shared[k], np.float32(0))
        scores = _mlp(weights, n + 3, hidden)
        for e in range(edits):
            logits[b, e] = 2 * scores[e, 0]
        summary = _beside(_beside(_pool(radios, own, 1)[0], _pool(radios, own, 0)[1]), overall)
        logits[b, edits] = 2 * _mlp(weights, n + 5, summary)[0, 0]
    return logits


@compiled
def _linear(weights: Weights, layer: int, x: np.ndarray, relu: bool) -> np.ndarray:
    start, inputs, outputs = weights.shapes[layer]
    end = start + inputs * outputs
    y, bias = np.dot(x, weights.flat[start:end].reshape(inputs, outputs)), weights.flat[end:]
    least = np.float32(0 if relu else -np.inf)
    for i in range(len(y)):
        for k in range(outputs):
            y[i, k] = max(y[i, k] + bias[k], least)
    return y


@compiled
def _mlp(weights: Weights, first: int, x: np.ndarray) -> np.ndarray:
    return _linear(weights, first + 1, _linear(weights, first, x, True), False)


@compiled
def _add(total: np.ndarray, more: np.ndarray) -> None:
    for i in range(len(total)):
        for k in range(total.shape[1]):
            total[i, k] += more[i, k]


@compiled
def _beside(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The columns of both. A `right` of one row stands beside every row."""
    width = left.shape[1]
    both = np.empty((len(left), width + right.shape[1]), np.float32)
    for i in range(len(left)):
        row, other = both[i, width:], right[min(i, len(right) - 1)]
        for k in range(width):
            both[i, k] = left[i, k]
        for k in range(len(row)):
            row[k] = other[k]
    return both


@compiled
def _tame(total: np.ndarray) -> np.ndarray:
    flat = total.reshape(-1)
    for i in range(len(flat)):
        flat[i] /= np.float32(1) + np.float32(0.2) * abs(flat[i])
    return total


@compiled
def _pool(radios: np.ndarray, own: np.ndarray, flag: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the greatest, each as one row, of the radios that have this feature set."""
    mean, most = np.zeros((2, 1, radios.shape[1]), np.float32)
    most[:], count = -10, max(own[:, flag].sum(), np.float32(1))
    for r in range(len(radios)):
        for k in range(radios.shape[1] if own[r, flag] else 0):
            mean[0, k] += radios[r, k] / count
            most[0, k] = max(most[0, k], radios[r, k])
    return mean, most


@compiled
def _send(graph: Graph, b: int, messages: np.ndarray, to_radios: bool) -> np.ndarray:
    kinds, radios, receivers = graph.links.shape[1:]
    heard = np.zeros((radios if to_radios else receivers, messages.shape[1]), np.float32)
    part = np.empty((len(messages), MESSAGE), np.float32)
    for kind in range(kinds + 1):
        links = graph.links[b, kind] if kind < kinds else graph.wires[b]
        for i in range(len(part)):
            for k in range(MESSAGE):
                part[i, k] = messages[i, kind * MESSAGE + k]
        total = np.dot(links, part[: links.shape[1]]) if to_radios else np.dot(links.T, part)
        for i in range(len(total)):
            for k in range(MESSAGE):
                heard[i, kind * MESSAGE + k] = total[i, k]
    return _tame(heard)
