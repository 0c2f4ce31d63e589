"""The coverage floor, which raises any controller's powers until the city keeps its signal.

A controller minimises the cost of the UEs that it expects, so it may switch off all that serves
other places. The floor knows those places only from the history, whose reports are its *points*.
Some are as unlike each other as possible, so that a quiet street counts. The others are typical,
because a large area with a weak signal gives reports that all look alike.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from iabgym import report_checks as check
from iabgym.instance import Instance
from iabgym.kernels.jit import compiled
from iabgym.kernels.network import Network
from iabgym.kernels.physics import awake_w, least_signal_w
from iabgym.links import allowed_links, connectable, interference_w, link_sinr
from iabgym.reports import Briefing, Situation

COVERAGE_FLOOR = 0.99  # the share of the points that is kept covered by default
_UNLIKE_POINTS, _TYPICAL_POINTS = 30, 60  # of each site
_MOST_REPORTS_PER_SITE = 1_500  # on average, among which points are sought
_FAINT_DB = 10  # below the noise. To tell reports apart, all weaker signals count as equal
_TRIED = 8  # of the changes that help, before the best one is made
_USUAL_AIRTIME = 0.1  # at which a change is priced
_LEAST_PRICE_WH = 0.1


class Coverage:
    """Some spots of a network, and which of them a set of powers gives a signal.

    A spot is covered if a UE there has a rate above 0 from an awake radio with a path to a donor.

    Args:
        network: The sites and radios, without UEs.
        gain: `[r, spot]`, as ratios.
        ue_lobes_dbi: The gains of a UE's main lobe and side lobe.
    """

    def __init__(self, network: Instance, gain: np.ndarray, ue_lobes_dbi: tuple[float, float]):
        self.net, self.full_w = network.arrays, network.levels_w[:, -1]
        self.gain = np.require(gain, float, ["C", "W"])
        self._lobes = 10 ** (np.array(ue_lobes_dbi) / 10)
        self._counted = np.ones(gain.shape[1], bool)
        self._counted = ~self.missed(self.net, self.full_w)
        self.spots = int(self._counted.sum())  # those that are covered at full power

    def reaches(self, signal_w: np.ndarray, interference_w: np.ndarray) -> np.ndarray:
        """Return where a UE gets a rate above 0 from this signal under this interference."""
        threshold, noise_w = self.net.threshold[0], self.net.noise_w
        needed_w = least_signal_w(threshold, interference_w, noise_w, *self._lobes)
        return np.asarray(signal_w >= needed_w)

    def missed(self, net: Network, power_w: np.ndarray) -> np.ndarray:
        """Return the mask of the spots that are covered at full power, but not at `power_w[r]`.

        `net` is the network with the backhaul gains that hold now.
        """
        power_w = np.array(power_w, float)  # a read-only one would be compiled anew
        best_w, all_w = _received_w(self.gain, power_w, connectable(net, power_w)[net.site])
        return np.asarray(self._counted & ~self.reaches(best_w, all_w - best_w))

    def uncovered_share(self, net: Network, power_w: np.ndarray) -> float:
        """Return the share of the spots that are `missed`, of those covered at full power."""
        return float(self.missed(net, power_w).sum() / max(self.spots, 1))


class CoverageFloor:
    """A briefing's points, and the correction of powers that cover less than `share` of them."""

    def __init__(self, briefing: Briefing, share: float) -> None:
        self._share = check.number("coverage_floor", share, 0, 1)
        self._wake_cost_wh = briefing.wake_cost_wh
        lobes_dbi = briefing.ue_main_dbi, briefing.ue_side_dbi
        self.points = Coverage(briefing.network, 10 ** (_points_db(briefing) / 10), lobes_dbi)

    def after(self, now: Situation, power_w: np.ndarray) -> np.ndarray:
        """Return `power_w[r]` as `raised` corrects it for the hour that follows a situation."""
        net = self.points.net._replace(gain=10 ** (now.backhaul_db.T / 10))
        return self.raised(net, power_w, now.power_w, now.working)

    def raised(
        self, net: Network, power_w: np.ndarray, last_w: np.ndarray, working: np.ndarray
    ) -> np.ndarray:
        """Return `power_w[r]` with radios set to full power until the floor is met or none helps.

        It greedily makes the change that covers the most further points for each Wh.

        Args:
            net: The network with the backhaul gains that hold now.
            power_w: What the controller wants.
            last_w: The powers of the hour before. A radio that slept then has to be woken.
            working: False for a radio that is out or held. It is neither changed nor counted on.
        """
        points, sent_w = self.points, power_w * working
        full_w = np.maximum(points.full_w, power_w) * working
        missed = points.missed(net, sent_w)
        while missed.sum() > (1 - self._share) * points.spots + 1e-9:
            waking_wh = self._wake_cost_wh * ((sent_w == 0) & (last_w == 0))
            more_wh = np.subtract(*(awake_w(net, ..., w, _USUAL_AIRTIME) for w in (full_w, sent_w)))
            price_wh = (np.maximum(more_wh, _LEAST_PRICE_WH) + waking_wh) * (sent_w < full_w)
            changes = self._helpful_changes(net, sent_w, full_w, missed, price_wh)
            if not (tried := list(islice(changes, _TRIED))):
                break
            _, sent_w, missed = max(tried, key=lambda change: change[0])
        return np.asarray(np.maximum(power_w, sent_w))

    def _helpful_changes(
        self,
        net: Network,
        sent_w: np.ndarray,
        full_w: np.ndarray,
        missed: np.ndarray,
        price_wh: np.ndarray,
    ) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """Yield the changes that cover more points, the most promising first.

        A change sets one radio and its path to full power. It is given as the points that it gains
        for each Wh, the new powers, and the points that are still missed.
        """
        gain, paths = self.points.gain[:, missed], _paths(net, sent_w, full_w)
        others_w = sent_w @ gain - gain * sent_w[:, None]
        in_reach = self.points.reaches(gain * full_w[:, None], others_w).sum(axis=1)
        path_wh = paths @ price_wh
        promise = np.divide(in_reach, path_wh, out=np.zeros(len(paths)), where=path_wh > 0)
        for r in np.argsort(-promise, kind="stable")[: np.count_nonzero(promise)]:
            still_missed = self.points.missed(net, new_w := np.where(paths[r], full_w, sent_w))
            if (gained := missed.sum() - still_missed.sum()) > 0:
                yield gained / path_wh[r], new_w, still_missed


def with_coverage_floor(
    decide: Callable[[Situation], np.ndarray], briefing: Briefing, share: float = COVERAGE_FLOOR
) -> Callable[[Situation], np.ndarray]:
    """Return a controller that wakes or turns up radios wherever `decide` covers too little.

    It never lowers a power, and neither wakes nor counts on a radio that is not `working`.

    Args:
        decide: A started controller, as `make_controller` returns it.
        briefing: The network, and the history from which the points are taken.
        share: The share of the points to keep covered, from 0 to 1.

    Raises:
        InputError: The share is out of range.
    """
    floor = CoverageFloor(briefing, share)
    return lambda now: floor.after(now, np.asarray(decide(now), float))


@compiled
def _received_w(
    gain: np.ndarray, power_w: np.ndarray, serves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each spot's strongest signal from a radio that `serves[r]`, and the sum of all."""
    best_w, all_w = np.zeros(gain.shape[1]), np.zeros(gain.shape[1])
    for r in range(len(power_w)):
        watts, serving = power_w[r], 1.0 if serves[r] else 0.0
        for spot in range(len(all_w) if watts > 0 else 0):
            all_w[spot] += watts * gain[r, spot]
            best_w[spot] = max(best_w[spot], serving * watts * gain[r, spot])
    return best_w, all_w


def _paths(net: Network, power_w: np.ndarray, full_w: np.ndarray) -> np.ndarray:
    """Return as `[r, q]` the radios `q` that go to full power so that radio `r` can serve.

    They are `r` itself and, if its site is cut off, the feeders along a path of the fewest hops. A
    site prefers a feeder that is awake, and then the strongest. A row without a path is empty.
    """
    ratio = link_sinr(net, net.gain * full_w, interference_w(net, power_w))
    usable = (ratio >= net.threshold[0]) & allowed_links(net)
    merit = usable * (ratio + (power_w > 0) * ratio.max())
    joined, itself = connectable(net, power_w), np.eye(len(power_w), dtype=bool)
    feeders = np.zeros(ratio.shape, bool)  # [site, q]
    while (offers := merit * joined[net.site] * ~joined[:, None]).any():
        new = offers.any(axis=1)
        feeder = offers[new].argmax(axis=1)
        feeders[new], joined = feeders[net.site[feeder]] | itself[feeder], joined | new
    return np.asarray((feeders[net.site] | itself) & joined[net.site, None])


def _points_db(briefing: Briefing) -> np.ndarray:
    """Return the gains `[r, point]` of the history's reports that serve as points.

    Each site gets its own points, among the reports in which one of its radios is the strongest,
    so the work grows slowly with the network. Hours with imputed gains are a last resort.
    """
    network, heard = briefing.network, [hour for hour in briefing.history if len(hour.served)]
    hours = [hour for hour in heard if not hour.imputed] or heard
    reports = sum(len(hour.served) for hour in hours)
    stride = reports // (_MOST_REPORTS_PER_SITE * len(network.sites)) + 1
    none = np.zeros((len(network.radios), 0))
    thinned = (hour.gain_db[:, n % stride :: stride] for n, hour in enumerate(hours))
    gain_db = np.hstack([none, *thinned])
    to_snr_db = 10 * np.log10(network.levels_w[:, -1:] / network.arrays.noise_w)
    snr_db = np.maximum(gain_db + to_snr_db + briefing.ue_main_dbi, -_FAINT_DB)
    site = network.arrays.site[gain_db.argmax(axis=0)]
    is_point = np.zeros(len(site), bool)
    for own in (np.flatnonzero(site == s) for s in np.unique(site)):
        is_point[own[_most_unlike(snr_db[:, own].T, _UNLIKE_POINTS)]] = True
        is_point[own[np.linspace(0, len(own) - 1, _TYPICAL_POINTS).astype(int)]] = True
    return np.ascontiguousarray(gain_db[:, is_point])


def _most_unlike(rows: np.ndarray, count: int) -> list[int]:
    """Return the indices of up to `count` different rows, by farthest-point sampling."""
    squares, nearest, chosen = (rows**2).sum(axis=1), np.full(len(rows), np.inf), list[int]()
    while len(chosen) < count and nearest.max() > 1e-6:
        chosen.append(row := int(nearest.argmax()))
        nearest = np.minimum(nearest, squares + squares[row] - 2 * (rows @ rows[row]))
    return chosen
