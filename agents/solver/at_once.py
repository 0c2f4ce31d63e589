"""Many edits from one pass through the network, so that a city needs few passes."""

from collections.abc import Callable

import numpy as np

from iabgym.agents.policy.frozen import Logits, Observations
from iabgym.coverage import interference_free_rates
from iabgym.instance import Instance
from iabgym.plumbing.clock import now

_MOST_OVERLAP = 0.35  # of the UEs that two radios reach well, as a cosine
_MOST_PASSES = 30
_SURE = 6.0  # an edit's logit lies at most this far below the best
_EDITS_PER_RADIO = 3


def far_apart(instance: Instance) -> np.ndarray:
    """`[r, r]`: whether an edit of one radio hardly bears on the other."""
    net = instance.arrays
    reach = interference_free_rates(net, instance.levels_w[:, -1])[len(instance.sites) :].astype(
        np.float32
    )
    reach = np.sqrt(
        reach / (reach.sum(axis=1, keepdims=True) + 1e-9)
    )  # a UE with few links counts more
    reach /= np.linalg.norm(reach, axis=0) + 1e-9
    return np.asarray((reach.T @ reach < _MOST_OVERLAP) & (net.site != net.site[:, None]))


def edit_at_once(
    logits_of: Logits,
    look: Callable[[np.ndarray], Observations],
    levels: np.ndarray,
    apart: np.ndarray,
    deadline: float,
) -> None:
    """From `levels`, until the network would commit. The last `look` is at the answer."""
    levels, edits, observations = levels.copy(), np.zeros(len(levels), int), look(levels)
    for _ in range(_MOST_PASSES):
        logits = logits_of(observations)[0]
        commit, by_radio = logits[-1], logits[:-1].reshape(len(levels), -1)
        by_radio[np.arange(len(levels)), levels] = by_radio[edits >= _EDITS_PER_RADIO] = -np.inf
        best = by_radio.max(axis=1)
        wanted = best > max(commit, best.max() - _SURE)
        if not wanted.any() or now() > deadline:
            return
        for r in np.argsort(-best, kind="stable").tolist():
            if wanted[r]:
                levels[r], edits[r] = by_radio[r].argmax(), edits[r] + 1
                wanted &= apart[r]
        observations = look(levels)
