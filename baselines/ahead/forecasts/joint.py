"""The forecast for small networks, whose hidden state says where all crowds are at once."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.cluster.vq import kmeans, vq

from iabgym.baselines.ahead.forecasts import FLOOR_SNR_DB, Movement, check_has_reports, to_snr_db
from iabgym.baselines.ahead.forecasts.denoising import denoised
from iabgym.baselines.ahead.forecasts.hidden_markov import fit_crowds, normalised
from iabgym.reports import Briefing, Reports

CLUSTERS = 64
_MOST_REPORTS = 40_000  # that are kept of a history
_CLUSTERED, _CLUSTER_TOLERANCE_DB = 8_000, 0.02
_DRAWS = 4_096  # reports kept ready for each source


class JointForecast:
    """A model of a briefing's history, from which likely hours are drawn.

    Reports are clustered by their gains, and a model of crowds is fitted to the clusters. A drawn
    UE is one of the history's own reports, de-noised unless the history has imputed gains.

    Attributes:
        snr: `[report, r]`, the linear SNR for each watt that the radio sends.
        demand_mbps: `[report]`, each report's demand.
        movement: How the crowds of the fitted hidden Markov model move.
        sources: `[state, source]`, the probability that a UE comes from each source.
        transition: `[state, next state]`, the probability of each change in an hour.
        usual: `[state]`, the belief when no reports are at hand.

    Raises:
        InputError: The history holds no report.
    """

    most_spots = 1_024

    def __init__(self, briefing: Briefing) -> None:
        network, history, rng = briefing.network, briefing.history, np.random.default_rng(0)
        check_has_reports(briefing)
        sizes = [len(reports.demand_mbps) for reports in history]
        self._full_w, self._to_snr_db = network.levels_w[:, -1], to_snr_db(briefing)
        kept = np.sort(rng.permutation(sum(sizes))[:_MOST_REPORTS])
        hour = np.repeat(np.arange(len(history)), sizes)[kept]
        snr_db = np.vstack([self._snr_db(reports) for reports in history])[kept]
        self.demand_mbps = np.concatenate([reports.demand_mbps for reports in history])[kept]

        points = rng.permutation(snr_db)[:_CLUSTERED]
        first = points[: min(CLUSTERS, len(points) // 8 + 1)]
        self._centres = (
            kmeans(points, first, thresh=_CLUSTER_TOLERANCE_DB)[0] if first.size > 1 else first
        )
        cluster = vq(snr_db, self._centres)[0]
        # The filter assumes independent errors, and imputed gains repeat those of other reports.
        if not any(reports.imputed for reports in history):
            snr_db = denoised(snr_db, cluster, FLOOR_SNR_DB)
        self.snr = (10 ** (snr_db / 10) / self._full_w).astype(np.float32)
        counts = np.zeros((len(history), len(self._centres)))
        np.add.at(counts, (hour, cluster), 1)

        crowds, belief, _ = fit_crowds(counts)
        count = crowds.states.shape[1]
        self.movement = Movement(count, crowds.share, crowds.stay, crowds.popularity)
        self.sources, self.transition = crowds.sources, crowds.transition
        self.usual = normalised(belief.sum(axis=0))
        likelihood = self.sources @ crowds.clusters
        self._log_likelihood = np.log(likelihood)
        draws = []
        for source, clusters in zip(self.sources.T, crowds.clusters, strict=True):
            weight = (clusters * ((belief * source) @ (1 / likelihood)))[hour, cluster]
            draws.append(_systematic_sample(weight, _DRAWS, rng))
        self._draws = np.array(draws)

    def _snr_db(self, reports: Reports) -> np.ndarray:
        """Return the reports' SNRs `[ue, r]` in dB at full power, raised to the floor."""
        return np.maximum(reports.gain_db.T + self._to_snr_db, FLOOR_SNR_DB).astype(np.float32)

    def gain_db(self, reports: np.ndarray) -> np.ndarray:
        """Return `[report, r]`: the de-noised gains of the reports with these indices."""
        return np.asarray(10 * np.log10(self.snr[reports] * self._full_w) - self._to_snr_db)

    def belief(self, reports: Sequence[Reports]) -> np.ndarray:
        """Return each state's probability in the hour after these reports, given newest first.

        This is the hidden Markov model's forward filter, started from `usual`.
        """
        belief = self.usual
        for hour in reversed(reports):
            received = np.isfinite(hour.gain_db).any(axis=1)  # the rest were out, or too far
            if received.any():
                cluster = vq(self._snr_db(hour)[:, received], self._centres[:, received])[0]
                log_evidence = self._log_likelihood[:, cluster].sum(axis=1)
                belief = normalised(belief * np.exp(log_evidence - log_evidence.max()) + 1e-300)
            belief = belief @ self.transition
        return belief

    def draw(self, belief: np.ndarray, ues: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Sample hours with `ues[hour]` UEs each, in states drawn from `belief[state]`.

        Return the indices of their UEs' reports, hour after hour.
        """
        return self.in_states(
            np.repeat(rng.permutation(_systematic_sample(belief, len(ues), rng)), ues), rng
        )

    def from_each_source(self, count: int) -> np.ndarray:
        """Return indices `[source, count]` of reports typical of each place and the background."""
        return self._draws[:, np.arange(count) * _DRAWS // count]

    def in_states(self, state: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the index of a random report for each UE, given its hour's `state[ue]`."""
        cumulative = self.sources.cumsum(axis=1)[state, :-1]
        source = (rng.random((len(state), 1)) >= cumulative).sum(axis=1)
        return np.asarray(self._draws[source, rng.integers(_DRAWS, size=len(source))])


@lru_cache(maxsize=4)
def joint_forecast_of(briefing: Briefing) -> JointForecast:
    """Return the briefing's joint forecast, which is fitted once and then cached."""
    return JointForecast(briefing)


def _systematic_sample(weight: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` sorted indices, each as often as its weight says, give or take one."""
    cumulative = np.cumsum(weight)
    return np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1])
