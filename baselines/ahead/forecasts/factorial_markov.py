"""A factorial hidden Markov model of where UEs gather, whose size is linear in the network's.

It describes the same moving crowds as `hidden_markov`, but has no joint state. Each *place* `p` has
a chain of its own (Ghahramani and Jordan, 1997), whose state `k` is the number of crowds there.

Emissions. One crowd holds the share `size` of an hour's `n` UEs. Cluster `c` then has a Poisson
number of reports, with the mean

    n * (background[c] + size * sum over p of k[p] * spread[p, c]),

where `spread[p]` is a distribution over a few clusters.

Transitions. Each crowd stays with the probability `stay`, and a Poisson number arrive, with the
mean `(1 - stay) * crowds[p]`. In the long run, a place thus has `crowds[p]` crowds on average.

Fitting is by expectation-maximisation with a mean field: the forward-backward algorithm runs on
each chain, with the other places at their expected numbers of crowds. `stay` is set to the
autocorrelation of those numbers.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy
from scipy.special import comb, factorial

from iabgym.baselines.ahead.forecasts.hidden_markov import normalised

CROWDS = np.arange(5)  # the states of a place
_CLUSTERS = 24  # at most, of a place
_ROUNDS = 12  # of expectation-maximisation
_FILTER_ROUNDS = 3  # of the mean field, for an hour's belief
_LEAST_DISPERSION = 1.5  # times a Poisson count's variance, for a cluster to belong to a place
_LEAST_CORRELATION = 0.5  # between the clusters of a place, on average
_LEAST_CROWD_HOURS = 1.5  # at the peak load, in the whole history, for a place to be kept
_PRIOR_UES = 0.05  # added to every count, so that nothing is impossible
_PRIOR_HOURS = 100  # in which every place is taken to have been as popular as the average one


class Places(NamedTuple):
    """The parameters of the factorial hidden Markov model."""

    clusters: np.ndarray  # [place, j]: the clusters in which its crowds report
    spread: np.ndarray  # [place, j]: the distribution over those
    background: np.ndarray  # [cluster]: the share of all UEs that are there, and in no crowd
    crowds: np.ndarray  # [place]: the mean number there
    size: float  # of a crowd, as a share of all UEs
    stay: float  # the probability that a crowd draws no new place in an hour

    @property
    def usual(self) -> np.ndarray:
        """The probability `[place, k]` of each number of crowds in the long run."""
        return _poisson(self.crowds)

    @property
    def transition(self) -> np.ndarray:
        """The probability `[place, k, next k]` of each change from one hour to the next."""
        gone = np.maximum(CROWDS[:, None] - CROWDS, 0)
        staying = comb(CROWDS[:, None], CROWDS) * self.stay**CROWDS * (1 - self.stay) ** gone
        arriving = np.triu(_poisson((1 - self.stay) * self.crowds)[:, gone.T])
        return normalised(staying @ arriving)

    def shares(self, present: np.ndarray) -> np.ndarray:
        """Return each cluster's share `[hour, cluster]` of UEs, given `present[hour, place]`."""
        shares = np.tile(self.background, (len(present), 1))
        for share, crowds in zip(shares, present, strict=True):
            gathered = self.size * crowds[:, None] * self.spread
            share += np.bincount(self.clusters.ravel(), gathered.ravel(), len(share))
        return shares

    def updated(self, belief: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return the belief `[place, k]` about an hour, once its `counts[cluster]` are seen."""
        posterior, present = belief, belief @ CROWDS.astype(float)
        for _ in range(_FILTER_ROUNDS):
            posterior = normalised(belief * _evidence(self, counts[None], present[None])[0])
            present = (present + posterior @ CROWDS) / 2  # damped, or two places may take turns
        return posterior


def _poisson(mean: np.ndarray) -> np.ndarray:
    """Return Poisson distributions `[place, k]`, cut off at the most crowds that a place holds."""
    return normalised(mean[:, None] ** CROWDS / factorial(CROWDS))


def _evidence(places: Places, counts: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return the relative likelihood `[hour, place, k]` of `counts[hour, cluster]`.

    All other places are taken to hold `present[hour, place]` crowds.
    """
    one = places.size * places.spread
    others = places.shares(present)[:, places.clusters] - present[..., None] * one
    seen, ues = counts[:, places.clusters], counts.sum(axis=1, keepdims=True)
    log = np.stack(
        [(seen * np.log(others + k * one)).sum(axis=2) - k * places.size * ues for k in CROWDS], 2
    )
    return np.asarray(np.exp(np.maximum(log - log.max(axis=2, keepdims=True), -100)))


def fit_places(counts: np.ndarray) -> tuple[Places, np.ndarray]:
    """Fit the model to the reports in `counts[hour, cluster]`.

    Returns:
        The model, which has no places if UEs do not gather, and the expected number of crowds
        `[hour, place]`.
    """
    (places, present), ues = _first_places(counts), counts.sum(axis=1)
    for _ in range(_ROUNDS):
        if not len(places.crowds):
            break
        expected, stay = _smooth(places, _evidence(places, counts, present))
        present = (present + expected) / 2
        places = _refitted(places._replace(stay=stay), counts, present)
        kept = ues @ expected >= _LEAST_CROWD_HOURS * ues.max()
        places = places._replace(
            clusters=places.clusters[kept], spread=places.spread[kept], crowds=places.crowds[kept]
        )
        present = present[:, kept]
    return places, present


def _first_places(counts: np.ndarray) -> tuple[Places, np.ndarray]:
    """Return a model to start from, and its crowds `[hour, place]`.

    Clusters that fill up in the same hours are taken for one place, by average linkage.
    """
    ues = counts.sum(axis=1, keepdims=True)
    overall = normalised(counts.sum(axis=0) + _PRIOR_UES)
    surplus = counts - ues * overall
    variance = (surplus**2).sum(axis=0)
    varying = np.flatnonzero(variance > _LEAST_DISPERSION * overall * ues.sum())
    group = np.zeros(len(varying), int)
    if len(varying) > 1:
        tree = hierarchy.linkage(surplus[:, varying].T, "average", "cosine")
        group = hierarchy.fcluster(tree, 1 - _LEAST_CORRELATION, "distance")
    member = (group[:, None] == np.unique(group)).astype(float)
    swing, usual = surplus[:, varying] @ member, overall[varying] @ member
    # For a Poisson number of crowds, the variance of a place's share over its mean is their size.
    sizes = (swing**2).sum(axis=0) / (ues**2).sum() / usual
    size = float(np.average(sizes, weights=usual)) if len(usual) else 0.0
    covariance = swing.T @ surplus
    clusters = np.argsort(-covariance, axis=1, kind="stable")[:, :_CLUSTERS]
    spread = normalised(np.maximum(np.take_along_axis(covariance, clusters, 1), 0) + _PRIOR_UES)
    present = np.minimum(counts[:, varying] @ member / (size * ues + 1), CROWDS[-1])
    background = overall * np.where(np.isin(np.arange(len(overall)), varying), 0.2, 1)
    return Places(clusters, spread, background, present.mean(axis=0), size, stay=0.7), present


def _smooth(places: Places, evidence: np.ndarray) -> tuple[np.ndarray, float]:
    """Run the forward-backward algorithm on each place's `evidence[hour, place, k]`.

    Returns:
        The expected number of crowds `[hour, place]`, and its correlation with the next hour's.
    """
    transition, expected = places.transition, places.usual
    forward, backward = np.empty_like(evidence), np.ones_like(evidence)
    for t, seen in enumerate(evidence):
        seen /= (expected * seen).sum(axis=1, keepdims=True)
        forward[t] = expected * seen
        expected = np.einsum("pk,pkn->pn", forward[t], transition)
    for t in range(len(evidence) - 1, 0, -1):
        backward[t - 1] = np.einsum("pkn,pn->pk", transition, evidence[t] * backward[t])
    pairs = transition * np.einsum("tpk,tpn->pkn", forward[:-1], (evidence * backward)[1:])
    belief = forward * backward
    present = belief @ CROWDS
    apart = CROWDS - present.mean(axis=0)[:, None]
    covariance = np.einsum("pkn,pk,pn->", pairs, apart, apart)
    return present, float(np.clip(covariance / ((belief * apart**2).sum() + 1e-9), 0, 0.99))


def _refitted(places: Places, counts: np.ndarray, present: np.ndarray) -> Places:
    """Return the model that best explains the counts, given the crowds `present[hour, place]`."""
    ues, explained = counts.sum(axis=1), counts / places.shares(present)
    gathered = np.einsum("tp,tpj->pj", present, explained[:, places.clusters])
    gathered *= places.size * places.spread
    crowds = (present.sum(axis=0) + _PRIOR_HOURS * present.mean()) / (len(counts) + _PRIOR_HOURS)
    return places._replace(
        spread=normalised(gathered + _PRIOR_UES),
        background=(places.background * explained.sum(axis=0) + _PRIOR_UES) / ues.sum(),
        crowds=crowds,
        size=float(gathered.sum() / (ues @ present.sum(axis=1))),
    )
