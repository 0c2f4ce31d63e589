"""A hidden Markov model of where UEs gather, fitted to counts of reports by cluster.

A *place* is a distribution over clusters, and a *state* says at which place each crowd is. A UE
belongs to one of the crowds, or else comes from the background. Each hour a crowd stays, or draws
a new place. Nothing here is taken from a scenario's settings.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy

PLACES = 12
MOST_CROWDS = 3
_ROUNDS, _TRIAL_ROUNDS = 16, 5  # of expectation-maximisation
_PRIOR = 0.05  # UEs added to every count, so that nothing is impossible


class Crowds(NamedTuple):
    states: np.ndarray  # [state, crowd]: its place
    clusters: np.ndarray  # [source, cluster]: the places' distributions, then the background's
    popularity: np.ndarray  # [place]
    share: float  # of UEs that belong to a crowd
    stay: float

    @property
    def sources(self) -> np.ndarray:
        """`[state, source]`: the probability that a UE comes from each."""
        at = (self.states[..., None] == np.arange(len(self.popularity))).mean(axis=1)
        return np.column_stack([self.share * at, np.full(len(at), 1 - self.share)])

    @property
    def transition(self) -> np.ndarray:
        """`[state, next state]`."""
        return _between(
            self.states,
            self.stay * np.eye(len(self.popularity)) + (1 - self.stay) * self.popularity,
        )

    @property
    def prior(self) -> np.ndarray:
        """`[state]`, when nothing is known."""
        return np.asarray(
            _between(self.states, np.tile(self.popularity, (len(self.popularity), 1)))[0]
        )


class Fit(NamedTuple):
    crowds: Crowds
    belief: np.ndarray  # [hour, state], given all hours
    log_likelihood: float


def _between(states: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Crowds move apart by `moves[place, next place]`, and cannot be told from each other."""
    orders = itertools.permutations(range(states.shape[1]))
    total, repeats = np.zeros((len(states), len(states))), np.zeros(len(states))
    for after in (states[:, order] for order in orders):
        total += np.prod([moves[a][:, b] for a, b in zip(states.T, after.T, strict=True)], axis=0)
        repeats += (after == states).all(axis=1)
    return total / repeats


def normalised(weights: np.ndarray) -> np.ndarray:
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def fit_crowds(counts: np.ndarray) -> Fit:
    """The likeliest model of `counts[hour, cluster]`, with the likeliest number of crowds."""
    first = _first_places(counts)
    places = len(first) - 1
    trials = []
    for number in range(1, MOST_CROWDS + 1):
        states = np.array(list(itertools.combinations_with_replacement(range(places), number)))
        start = Crowds(states, first, np.full(places, 1 / places), share=0.7, stay=0.7)
        trials.append(_improve(start, counts, _TRIAL_ROUNDS))
    return _improve(max(trials, key=lambda fit: fit.log_likelihood).crowds, counts, _ROUNDS)


def _first_places(counts: np.ndarray) -> np.ndarray:
    """Clusters that fill up in the same hours are taken for one place."""
    overall = normalised(counts.sum(axis=0) + _PRIOR)
    group = np.zeros(len(overall), int)
    if len(overall) > 1:
        surplus = (counts - counts.sum(axis=1, keepdims=True) * overall).T
        surplus /= np.linalg.norm(surplus, axis=1, keepdims=True) + 1e-9
        tree = hierarchy.linkage(surplus, "ward")
        group = hierarchy.fcluster(tree, PLACES, "maxclust") - 1
    member = group == np.unique(group)[:, None]
    return np.vstack([normalised(overall * (member + 0.02)), overall])


def _improve(crowds: Crowds, counts: np.ndarray, rounds: int) -> Fit:
    """The Baum-Welch algorithm."""
    shared = _shared_crowds(crowds.states, len(crowds.popularity))
    for _ in range(rounds):
        belief, pairs, log_likelihood = _smooth(crowds, counts)
        sources = crowds.sources
        explained = (belief.T @ counts) / (sources @ crowds.clusters)
        by_source = crowds.clusters * (sources.T @ explained)
        popularity = normalised(belief.sum(axis=0) @ sources[:, :-1] + _PRIOR)
        prior = crowds.prior
        by_chance = min(prior @ shared @ prior, 0.99)
        stayed = (pairs * shared).sum() / max(pairs.sum(), 1e-9)
        crowds = crowds._replace(
            clusters=normalised(by_source + _PRIOR),
            popularity=popularity,
            share=float(np.clip(by_source[:-1].sum() / by_source.sum(), 0.01, 0.99)),
            stay=float(np.clip((stayed - by_chance) / (1 - by_chance), 0, 0.99)),
        )
    return Fit(crowds, belief, log_likelihood)


def _shared_crowds(states: np.ndarray, places: int) -> np.ndarray:
    """`[state, state]`: the share of crowds that need not have moved."""
    at = (states[..., None] == np.arange(places)).sum(axis=1)
    return np.asarray(np.minimum(at[:, None], at).sum(axis=2) / states.shape[1])


def _smooth(crowds: Crowds, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The belief in each hour, how often each state followed each, and the log likelihood."""
    transition = crowds.transition
    log_evidence = counts @ np.log(crowds.sources @ crowds.clusters).T
    peak = log_evidence.max(axis=1, keepdims=True)
    evidence = np.exp(np.maximum(log_evidence - peak, -100))
    forward, backward = np.empty_like(evidence), np.ones_like(evidence)
    scale, expected = np.empty(len(counts)), crowds.prior
    for t, seen in enumerate(evidence):
        scale[t] = expected @ seen
        forward[t] = expected * seen / scale[t]
        expected = forward[t] @ transition
    evidence /= scale[:, None]
    for t in range(len(counts) - 1, 0, -1):
        backward[t - 1] = transition @ (evidence[t] * backward[t])
    pairs = transition * (forward[:-1].T @ (evidence * backward)[1:])
    return forward * backward, pairs, float(np.log(scale).sum() + peak.sum())
