"""A hidden Markov model of where UEs gather, fitted to counts of reports by cluster.

A *place* is a distribution over clusters, and a hidden *state* says at which place each of C crowds
is. Crowds cannot be told from each other, so a state is a multiset of places. Nothing here is taken
from a scenario's settings.

Emissions. A UE belongs to one of the crowds with the probability `share`, or else comes from the
background. These are its possible *sources*. In the state z, it reports from cluster k with

    e[z, k] = share * (mean over the crowds of place[k])  +  (1 - share) * background[k].

UEs are independent given the state. So an hour with the counts n[k] has the log likelihood

    sum over k of n[k] * log(e[z, k]),    up to a constant.

Transitions. Each hour, each crowd stays or else draws a place anew, independently of the others:

    P(next place b | place a) = stay * (1 if a = b, else 0)  +  (1 - stay) * popularity[b].

Fitting is by the Baum-Welch algorithm, with scaled forward and backward passes (Rabiner, 1989).
These give the *belief*, which is each state's probability in each hour. The places, the background
and `share` are then set from the UEs that each source is expected to have in each cluster. Two
updates match moments instead of maximising, so the likelihood need not rise in every round:
`popularity` is the share of crowd-hours at each place, and

    stay = (overlap - chance) / (1 - chance),

where the overlap is the expected share of crowds that successive hours have in common, and chance
is that of two independent states. Each C from 1 to `MOST_CROWDS` gets a few rounds, and the
likeliest is fitted further.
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
    """The parameters of the hidden Markov model."""

    states: np.ndarray  # [state, crowd]: its place
    clusters: np.ndarray  # [source, cluster]: the places' distributions, then the background's
    popularity: np.ndarray  # [place]
    share: float  # of UEs that belong to a crowd
    stay: float  # the probability that a crowd draws no new place in an hour

    @property
    def sources(self) -> np.ndarray:
        """The probability `[state, source]` that a UE comes from each place or the background."""
        at = (self.states[..., None] == np.arange(len(self.popularity))).mean(axis=1)
        return np.column_stack([self.share * at, np.full(len(at), 1 - self.share)])

    @property
    def transition(self) -> np.ndarray:
        """The probability `[state, next state]` of each change from one hour to the next."""
        return _between(
            self.states,
            self.stay * np.eye(len(self.popularity)) + (1 - self.stay) * self.popularity,
        )

    @property
    def prior(self) -> np.ndarray:
        """The probability `[state]` when each crowd draws its place by popularity alone."""
        return np.asarray(
            _between(self.states, np.tile(self.popularity, (len(self.popularity), 1)))[0]
        )


class Fit(NamedTuple):
    """A fitted model, with the belief and the log likelihood from before its last update."""

    crowds: Crowds
    belief: np.ndarray  # [hour, state], given all hours
    log_likelihood: float


def _between(states: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Return `[state, next state]` probabilities if each crowd follows `moves[place, next]`.

    Crowds move independently and cannot be told apart, so all ways to reach a state add up.
    """
    orders = itertools.permutations(range(states.shape[1]))
    total, repeats = np.zeros((len(states), len(states))), np.zeros(len(states))
    for after in (states[:, order] for order in orders):
        total += np.prod([moves[a][:, b] for a, b in zip(states.T, after.T, strict=True)], axis=0)
        repeats += (after == states).all(axis=1)
    return total / repeats


def normalised(weights: np.ndarray) -> np.ndarray:
    """Return the weights, scaled to sum to 1 along their last axis."""
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def fit_crowds(counts: np.ndarray) -> Fit:
    """Fit the model, and its number of crowds, to the reports in `counts[hour, cluster]`."""
    first = _first_places(counts)
    places = len(first) - 1
    trials = []
    for number in range(1, MOST_CROWDS + 1):
        states = np.array(list(itertools.combinations_with_replacement(range(places), number)))
        start = Crowds(states, first, np.full(places, 1 / places), share=0.7, stay=0.7)
        trials.append(_improve(start, counts, _TRIAL_ROUNDS))
    return _improve(max(trials, key=lambda fit: fit.log_likelihood).crowds, counts, _ROUNDS)


def _first_places(counts: np.ndarray) -> np.ndarray:
    """Return distributions `[source, cluster]` to start from: the places, then the background.

    Clusters that fill up in the same hours are taken for one place, by Ward's clustering.
    """
    overall = normalised(counts.sum(axis=0) + _PRIOR)
    group = np.zeros(len(overall), int)
    if len(overall) > 1:
        surplus = (counts - counts.sum(axis=1, keepdims=True) * overall).T
        surplus /= np.linalg.norm(surplus, axis=1, keepdims=True) + 1e-9
        tree = hierarchy.linkage(surplus, "ward")
        group = hierarchy.fcluster(tree, PLACES, "maxclust") - 1
    in_place = group == np.unique(group)[:, None]
    return np.vstack([normalised(overall * (in_place + 0.02)), overall])


def _improve(crowds: Crowds, counts: np.ndarray, rounds: int) -> Fit:
    """Return the fit after this many rounds of the Baum-Welch algorithm from `crowds`."""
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
    """Return `[state, state]`: the share of crowds that need not move between two states."""
    at = (states[..., None] == np.arange(places)).sum(axis=1)
    return np.asarray(np.minimum(at[:, None], at).sum(axis=2) / states.shape[1])


def _smooth(crowds: Crowds, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Run the forward-backward algorithm on `counts[hour, cluster]`.

    Returns:
        The belief `[hour, state]` given all hours, the expected number of each transition
        `[state, next state]`, and the log likelihood.
    """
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
