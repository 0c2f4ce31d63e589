"""A forecast for networks of any size, whose clusters and places are local.

Each report belongs to the site that it hears best, and is clustered and de-noised among that site's
reports alone. `factorial_markov` then finds the places at which crowds gather. A *source* of UEs is
one of those places or, last, the background.
"""

from collections.abc import Sequence

import numpy as np
from scipy.cluster.vq import kmeans, vq

from iabgym.baselines.ahead.forecasts import FLOOR_SNR_DB, Movement, check_has_reports, to_snr_db
from iabgym.baselines.ahead.forecasts.denoising import denoised
from iabgym.baselines.ahead.forecasts.factorial_markov import CROWDS, fit_places
from iabgym.baselines.ahead.forecasts.hidden_markov import normalised
from iabgym.baselines.ahead.forecasts.samples import Sample, strongest_links
from iabgym.plumbing.progress import progress_when_slow
from iabgym.plumbing.sharing import shared
from iabgym.reports import Briefing, Reports

_CLUSTERS_PER_SITE, _MOST_CLUSTERS = 10, 24  # on average, and at the busiest site
_LEAST_REPORTS = 8  # for each cluster
_CLUSTERED_RADIOS, _DENOISED_RADIOS = 24, 64  # that a site's reports hear best
_KEPT_PER_SITE = 2_500  # reports, on average
_CLUSTERED, _CLUSTER_TOLERANCE_DB = 1_000, 0.05  # reports of a site
_TELLING_UES = 15  # of a crowd: once recent hours hold this many, earlier ones add nothing
_BACKGROUND_SHARE = 0.35  # of a sample, if there are places
_ALLOCATION = 0.75  # a place's part of a sample grows as this power of its UEs
_FEWEST_SAMPLED = 4  # UEs of each source
# A UE is sampled twice as often for each so many dB that it is weaker, within these SNRs.
_DOUBLING_DB, _WEAK_DB, _STRONG_DB = 8.0, 5.0, 25.0


class LocalForecast:
    """A model of a briefing's history, from which weighted samples of likely UEs are drawn.

    Attributes:
        places: The fitted factorial hidden Markov model.
        usual: `[place, k]`, the belief in each number of crowds when no reports are at hand.
        demand_mbps: `[report]`, the demand of each report that is kept.

    Raises:
        InputError: The history holds no report.
    """

    most_spots = 256  # few, as a large network has many places

    def __init__(self, briefing: Briefing) -> None:
        check_has_reports(briefing)
        network, history, rng = briefing.network, briefing.history, np.random.default_rng(0)
        self._site, self._full_w = network.arrays.site, network.levels_w[:, -1]
        self._to_snr_db = to_snr_db(briefing)
        share = _KEPT_PER_SITE * len(network.sites) / sum(len(h.demand_mbps) for h in history)
        kept = [np.flatnonzero(rng.random(len(h.demand_mbps)) < share) for h in history]
        hour = np.repeat(np.arange(len(history)), [len(ues) for ues in kept])
        self._snr_db = np.empty((len(hour), len(self._site)), np.float16)
        for t, (reports, ues) in enumerate(zip(history, kept, strict=True)):
            first = np.searchsorted(hour, t)
            self._snr_db[first : first + len(ues)] = self._floored(reports.gain_db[:, ues].T)
        self.demand_mbps = np.concatenate(
            [reports.demand_mbps[ues] for reports, ues in zip(history, kept, strict=True)]
        ).astype(float)

        # The filter assumes independent errors, and imputed gains repeat those of other reports.
        cluster = self._cluster(len(network.sites), not any(h.imputed for h in history), rng)
        counts = np.array([self._counts(reports) for reports in history])
        self.places, present = fit_places(counts)
        self.usual, self._transition = self.places.usual, self.places.transition
        crowds, size, stay = self.places.crowds, self.places.size, self.places.stay
        self.movement = Movement(round(crowds.sum()), size * crowds.sum(), stay, normalised(crowds))

        source = self._sources(cluster, hour, present, rng)
        strength_db = np.clip(self._snr_db.max(axis=1).astype(float), _WEAK_DB, _STRONG_DB)
        self._order = np.lexsort((strength_db, cluster, source))
        self._first = np.searchsorted(source[self._order], np.arange(len(self.usual) + 2))
        self._importance = 2 ** (-strength_db[self._order] / _DOUBLING_DB)
        self._cumulative = np.append(0, np.cumsum(self._importance))
        self._links = strongest_links(briefing, self._snr_db)

    def _floored(self, gain_db: np.ndarray) -> np.ndarray:
        """Return the SNRs in dB at full power of `gain_db[ue, r]`, raised to the floor."""
        return np.asarray(np.maximum(gain_db + self._to_snr_db, FLOOR_SNR_DB))

    def _cluster(self, sites: int, denoise: bool, rng: np.random.Generator) -> np.ndarray:
        """Cluster each site's reports by k-means, de-noise them, and return their clusters."""
        home = np.concatenate(
            [self._site[part.astype(np.float32).argmax(axis=1)] for part in _parts(self._snr_db)]
        )
        width, cluster = min(_CLUSTERED_RADIOS, len(self._site)), np.zeros(len(home), int)
        self._heard = np.zeros((sites, width), int)
        self._centres = np.zeros((sites, _MOST_CLUSTERS, width), np.float32)
        self._first_cluster = np.zeros(sites + 1, int)
        with progress_when_slow("forecast", sites) as update:
            for s in range(sites):
                rows, count = np.flatnonzero(home == s), 1
                if len(rows):
                    snr_db = self._snr_db[rows].astype(np.float32)
                    heard = np.argsort(-snr_db.mean(axis=0), kind="stable")[:_DENOISED_RADIOS]
                    points, self._heard[s] = snr_db[:, heard[:width]], heard[:width]
                    wanted = round(_CLUSTERS_PER_SITE * sites * len(rows) / len(home))
                    centres = _centres(points, min(wanted, _MOST_CLUSTERS), rng)
                    count, nearest = len(centres), vq(points, centres)[0]
                    self._centres[s, :count] = centres
                    cluster[rows] = self._first_cluster[s] + nearest
                    if denoise:
                        cleaned = denoised(snr_db[:, heard], nearest, FLOOR_SNR_DB)
                        self._snr_db[np.ix_(rows, heard)] = cleaned
                self._centres[s, count:] = self._centres[s, 0]  # of equals, the first is taken
                self._first_cluster[s + 1] = self._first_cluster[s] + count
                update(s + 1)
        return cluster

    def _counts(self, reports: Reports) -> np.ndarray:
        """Return the number of an hour's reports in each cluster."""
        snr_db = self._floored(reports.gain_db.T).astype(np.float32)
        received = np.isfinite(reports.gain_db).any(axis=1)  # the rest were out, or too far
        home = self._site[snr_db.argmax(axis=1)]
        heard = self._heard[home]
        apart = self._centres[home] - np.take_along_axis(snr_db, heard, 1)[:, None]
        distance = np.square(apart, out=apart) @ received[heard, None].astype(np.float32)
        cluster = self._first_cluster[home] + distance[..., 0].argmin(axis=1)
        return np.bincount(cluster, minlength=self._first_cluster[-1]).astype(float)

    def _sources(
        self, cluster: np.ndarray, hour: np.ndarray, present: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the source of each report, given the crowds `present[hour, place]`."""
        places, order = self.places, np.argsort(cluster, kind="stable")
        first = np.searchsorted(cluster[order], np.arange(len(places.background) + 1))
        source = np.empty(len(cluster), int)
        for c, background in enumerate(places.background):
            rows, (place, j) = order[first[c] : first[c + 1]], np.nonzero(places.clusters == c)
            gathered = present[np.ix_(hour[rows], place)] * places.size * places.spread[place, j]
            draw = rng.random(len(rows)) * (gathered.sum(axis=1) + background)
            chosen = (gathered.cumsum(axis=1) <= draw[:, None]).sum(axis=1)
            source[rows] = np.append(place, len(places.crowds))[chosen]
        return source

    def gain_db(self, reports: np.ndarray) -> np.ndarray:
        """Return `[report, r]`: the de-noised gains of the reports with these indices."""
        return np.asarray(self._snr_db[reports] - self._to_snr_db)

    def from_each_source(self, count: int) -> np.ndarray:
        """Return indices `[source, count]` of reports typical of each place and the background.

        A source to which no report belongs gets those of the whole history.
        """
        first, sizes = self._first[:-1, None], np.diff(self._first)[:, None]
        first, sizes = first * (sizes > 0), np.where(sizes, sizes, len(self._order))
        return np.asarray(self._order[first + (2 * np.arange(count) + 1) * sizes // (2 * count)])

    def belief(self, reports: Sequence[Reports]) -> np.ndarray:
        """Return `[place, k]`: the belief about the hour after these reports, newest first."""
        crowd_ues = self.places.size * np.cumsum([len(hour.demand_mbps) for hour in reports])
        belief, telling = self.usual, int(np.searchsorted(crowd_ues, _TELLING_UES)) + 1
        for hour in reversed(reports[: telling if len(belief) else 0]):
            belief = self.places.updated(belief, self._counts(hour))
            belief = np.einsum("pk,pkn->pn", belief, self._transition)
        return belief

    def draw(
        self, belief: np.ndarray, ues: np.ndarray, size: int, rng: np.random.Generator
    ) -> Sample:
        """Sample about `size` UEs that stand for hours with `ues[h]` UEs, given a belief.

        The crowds of those hours are a Latin hypercube sample. Weak UEs decide which radios can
        sleep, so they are drawn more often and weigh less (importance sampling).
        """
        quantile = (np.arange(len(ues)) + rng.random((len(belief), 1))) / len(ues)
        crowds = (quantile[:, None] > belief.cumsum(axis=1)[:, :-1, None]).sum(axis=1)
        gathered = self.places.size * rng.permuted(crowds, axis=1)
        shares = np.vstack([gathered, np.full(len(ues), self.places.background.sum())])

        part = (belief @ CROWDS**2) ** (_ALLOCATION / 2)
        part = np.append(part * (1 - _BACKGROUND_SHARE) / (part.sum() or 1), _BACKGROUND_SHARE)
        wanted = np.maximum(size * part / part.sum(), _FEWEST_SAMPLED).astype(int)
        counts = np.minimum(wanted, np.diff(self._first))
        source = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
        along = (rank + rng.random(len(counts))[source]) / counts[source]
        ends = self._cumulative[self._first]
        drawn = np.searchsorted(
            self._cumulative[1:-1], ends[source] + along * np.diff(ends)[source]
        )
        weight = 1 / self._importance[drawn]
        weight /= np.bincount(source, weight)[source]
        reports = self._order[drawn]
        return Sample(self._links, self.demand_mbps, reports, source, weight, shares * ues)


def _parts(rows: np.ndarray, size: int = 10_000) -> list[np.ndarray]:
    """Return views of at most `size` rows each, so that no copy of them all is needed."""
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _centres(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the centres of up to `count` clusters of the points, and at least one."""
    points = rng.permutation(points)[:_CLUSTERED]
    count = min(count, len(points) // _LEAST_REPORTS)
    if count < 2:
        return np.asarray(points.mean(axis=0, keepdims=True))
    return np.asarray(kmeans(points, points[:count], thresh=_CLUSTER_TOLERANCE_DB)[0])


@shared
def local_forecast_of(briefing: Briefing) -> LocalForecast:
    """Return the briefing's local forecast, which is fitted once and then shared."""
    return LocalForecast(briefing)
