"""A graph neural network (GNN): message passing between radios and receivers, then edit scores.

It is a message-passing network in the sense of Gilmer et al. (2017). Each radio r and receiver v
has a state h, which starts as a linear map of its features; a radio's include the overall ones.
`A[k, r, v]` weighs the links of kind k: the square roots of the present and the free rate, the
routing tree, and the wires from sites to their radios. Each round, with weights of its own, does::

    m[r, k] = s(sum over v of A[k, r, v] up[k](h[v]))
    h[r]   += MLP(h[r], m[r], mean of h over the radios)
    m[v, k] = s(sum over r of A[k, r, v] down[k](h[r]))
    h[v]   += MLP(h[v], m[v])

Here `up`, `down` and each L below are linear layers, an MLP has one hidden layer with ReLU, and
`s(t) = t / (1 + 0.2 abs(t))` bounds the sums. An edit e of radio r, with the features `f[e]` and
the effects `E[e, v]` on the receivers, is then scored, and so is the commit::

    a[e]          = s(sum over v of E[e, v] L1(h[v]))
    logit[e]      = 2 MLP(relu(L2(f[e], a[e]) + L3(h[r])))
    summary       = (mean of h over awake radios, maximum of h over radios, overall features)
    logit[commit] = 2 MLP(summary)

The policy is the softmax of the allowed logits, and the critic is another MLP of the summary. Nodes
share their weights, and meet only in sums, means and maxima. So the network fits any number of
radios, receivers and levels, and reordering the radios only reorders the logits.

It is written once, in operations that NumPy and torch share. Training runs it on torch, and
deciding on NumPy, which starts sooner and is quicker on one small graph. To change the network,
change `layer_sizes` and `forward`.
"""

from iabgym.agents.common.layers import Array, Layers, mlp
from iabgym.agents.graph.feature_names import EDIT, LINK, OVERALL, RADIO, RECEIVER, column
from iabgym.agents.graph.features import Graph

WIDTH, ROUNDS = 32, 2
MESSAGE = 8  # numbers that a node sends over each kind of link
_INBOX = (len(LINK) + 1) * MESSAGE  # the wires from sites to their radios are the last kind
_LOGIT_SCALE = 2


def layer_sizes(width: int, rounds: int) -> dict[str, tuple[int, int]]:
    """Return each linear layer's numbers of inputs and outputs, by its name in a checkpoint."""

    def mlp(name: str, inputs: int, hidden: int, outputs: int) -> dict[str, tuple[int, int]]:
        return {f"{name}.0": (inputs, hidden), f"{name}.2": (hidden, outputs)}

    sizes = {"receiver": (len(RECEIVER), width), "radio": (len(RADIO) + len(OVERALL), width)}
    for n in range(rounds):
        sizes |= {f"rounds.{n}.up": (width, _INBOX), f"rounds.{n}.down": (width, _INBOX)}
        sizes |= mlp(f"rounds.{n}.radio", 2 * width + _INBOX, width, width)
        sizes |= mlp(f"rounds.{n}.receiver", width + _INBOX, width, width)
    sizes["affected"] = (width, MESSAGE)
    sizes["edit"] = (len(EDIT) + MESSAGE, width)
    sizes["edit_radio"] = (width, width)
    sizes |= mlp("edit_score.1", width, width // 2, 1)
    sizes |= mlp("commit_score", 2 * width + len(OVERALL), width, 1)
    return sizes | mlp("value", 2 * width + len(OVERALL), width, 1)


def forward(layers: Layers, graph: Graph) -> tuple[Array, Array]:
    """Return the logits `[batch, action]` and a summary `[batch, entry]` of each graph.

    The actions are the edits, numbered `radio * levels + level`, and then the commit.
    """
    xp, linear = layers.library, layers.linear

    def beside(*parts: Array) -> Array:
        return xp.concatenate(parts, -1)

    def for_each_radio(values: Array) -> Array:
        return xp.broadcast_to(values[:, None], (*graph.radios.shape[:2], values.shape[-1]))

    def mean(radios: Array, chosen: Array) -> Array:
        return (chosen.swapaxes(1, 2) @ radios)[:, 0] / chosen.sum(1).clip(1, None)

    present, awake = (graph.radios[..., column(RADIO, name)] for name in ("present", "awake"))
    sites = graph.wires.shape[2]
    wires = beside(graph.wires, xp.zeros_like(graph.links[:, 0, :, sites:]))
    links = xp.concatenate([graph.links, wires[:, None]], 1)

    receivers = linear("receiver", graph.receivers)
    radios = linear("radio", beside(graph.radios, for_each_radio(graph.overall)))
    for n in range(layers.depth):
        messages = _send(links, linear(f"rounds.{n}.up", receivers))
        inputs = beside(radios, messages, for_each_radio(mean(radios, present)))
        radios = radios + mlp(layers, f"rounds.{n}.radio", inputs)
        messages = _send(links.swapaxes(2, 3), linear(f"rounds.{n}.down", radios))
        receivers = receivers + mlp(layers, f"rounds.{n}.receiver", beside(receivers, messages))

    batch, count, width = radios.shape
    affected = _saturate(graph.effects @ linear("affected", receivers))
    edits = linear("edit", beside(graph.edits, affected)).reshape(batch, count, -1, width)
    edits = layers.relu(edits + linear("edit_radio", radios)[:, :, None])
    greatest = xp.amax(radios - 1e4 * (1 - present), 1).clip(-10, None)  # padding never wins
    summary = beside(mean(radios, awake), greatest, graph.overall)
    edit_scores = mlp(layers, "edit_score.1", edits).reshape(batch, -1)
    return _LOGIT_SCALE * beside(edit_scores, mlp(layers, "commit_score", summary)), summary


def _send(links: Array, messages: Array) -> Array:
    """Sum the messages over `links[b, kind, to, from]`, as `[b, to, kind * MESSAGE + entry]`."""
    batch, senders, _ = messages.shape
    by_kind = messages.reshape(batch, senders, -1, MESSAGE).swapaxes(1, 2)
    return _saturate(links @ by_kind).swapaxes(1, 2).reshape(batch, -1, _INBOX)


def _saturate(total: Array) -> Array:
    """Bound sums softly, so that small ones still count and large networks stay in range."""
    return total / (1 + 0.2 * abs(total))
