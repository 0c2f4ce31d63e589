"""Applying many edits after each forward pass of the GNN, so that a city needs few passes.

Edits are made together only on radios that hardly affect each other. Let `c[u, r]` be UE u's rate
from radio r at full power without interference, as a share of its sum over all radios. Two radios
are far apart if they are on different sites, and the cosine similarity of their columns of
`sqrt(c)` is below `_MOST_OVERLAP`. This is a heuristic.
"""

from collections.abc import Callable

import numpy as np

from iabgym.agents.common.layers import Logits, Observations
from iabgym.instance import Instance
from iabgym.links import interference_free_rates
from iabgym.plumbing.clock import now

_MOST_OVERLAP = 0.35  # of the UEs that two radios reach well, as a cosine
_MOST_PASSES = 30
_LOGIT_MARGIN = 6.0  # an edit's logit lies at most this far below the best
_EDITS_PER_RADIO = 3


def far_apart(instance: Instance) -> np.ndarray:
    """Return, as `[radio, radio]`, whether an edit of one radio hardly affects the other."""
    net, sites = instance.arrays, len(instance.sites)
    mbps = interference_free_rates(net, instance.levels_w[:, -1])[sites:].astype(np.float32)
    reach = np.sqrt(mbps / (mbps.sum(axis=1, keepdims=True) + 1e-9))  # few links count for more
    reach /= np.linalg.norm(reach, axis=0) + 1e-9
    return np.asarray((reach.T @ reach < _MOST_OVERLAP) & (net.site != net.site[:, None]))


def edit_at_once(
    logits_of: Logits,
    look: Callable[[np.ndarray], Observations],
    levels: np.ndarray,
    apart: np.ndarray,
    deadline: float,
) -> None:
    """Edit the plan until the policy would commit, or the passes or the time run out.

    Args:
        logits_of: Returns the policy's logits for a batch of observations.
        look: Sets the simulator to the given levels, and returns its observation. The last call is
            with the final levels, so the simulator is left holding the answer.
        levels: Each radio's level at the start.
        apart: `[radio, radio]`, from `far_apart`.
        deadline: The time in seconds, on the clock of `now`, after which no edit is made.
    """
    levels, edits, observations = levels.copy(), np.zeros(len(levels), int), look(levels)
    for _ in range(_MOST_PASSES):
        logits = logits_of(observations)[0]
        commit, by_radio = logits[-1], logits[:-1].reshape(len(levels), -1)
        by_radio[np.arange(len(levels)), levels] = by_radio[edits >= _EDITS_PER_RADIO] = -np.inf
        best = by_radio.max(axis=1)
        wanted = best > max(commit, best.max() - _LOGIT_MARGIN)
        if not wanted.any() or now() > deadline:
            return
        for r in np.argsort(-best, kind="stable").tolist():
            if wanted[r]:
                levels[r], edits[r] = by_radio[r].argmax(), edits[r] + 1
                wanted &= apart[r]
        observations = look(levels)
