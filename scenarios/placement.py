"""Greedy placement of sites on facades, and of coverage points on spots.

Placing sites is a maximum coverage problem: choose the facade points that have line of sight to the
most sampled street points. The greedy heuristic adds, one at a time, the facade f that maximises

    merit(f) = n_0(f) + e * n_1(f) + e^2 * n_2(f),    e = 0.0001,

where n_k(f) counts the street points that f sees and that exactly k chosen sites see already. The
later terms break ties once the whole street is seen. Donors are chosen first, each from the 5% of
facades nearest to its anchor point.

Coverage points are chosen by farthest-point sampling, the greedy heuristic for the k-centre problem
(Gonzalez, 1985).
"""

from typing import NamedTuple

import numpy as np

from iabgym.errors import InputError
from iabgym.scenarios.settings import Scenario
from iabgym.scenarios.terrain import Terrain

_SPACING_M = 15
_STREET_POINTS_PER_KM2 = 6_000
_MOST_POINTS = 6_000
_MOST_WALLS_TRACED = 50_000_000  # over all candidates
_CENTRAL_SHARE = 0.05  # a donor stands on one of this share of facades nearest to its anchor
_SEEN_AGAIN = 1e-4  # the merit of seeing a point once more; it breaks ties once all is seen
_COUNTED_TIMES = 3


class Layout(NamedTuple):
    """The positions and sectors of a city's sites, with one entry for each site.

    Attributes:
        ids: The sites' ids.
        xyz: `[site, (x, y, height)]` in metres.
        donor: Whether each site is a donor.
        azimuth_deg: The azimuth of each site's first sector, clockwise from north.
        sectors_deg: The azimuths of all of a site's sectors, where a table lists them.
    """

    ids: list[str]
    xyz: np.ndarray
    donor: np.ndarray
    azimuth_deg: np.ndarray  # of the first sector
    sectors_deg: list[tuple[float, ...]] | None = None  # of each, where a table lists them


def with_height(xy: np.ndarray, height_m: float) -> np.ndarray:
    """Return `[point, (x, y)]` as `[point, (x, y, height)]`, with all points at one height."""
    return np.column_stack([xy, np.full(len(xy), height_m)])


def place_sites(scenario: Scenario, terrain: Terrain, rng: np.random.Generator) -> Layout:
    """Place the scenario's sites greedily on facades, donors first, with random azimuths.

    Raises:
        InputError: The facades have room for fewer sites than the scenario asks for.
    """
    sites = scenario.sites
    tried = np.clip(_MOST_WALLS_TRACED // max(len(terrain.walls), 1), 3 * sites.count, _MOST_POINTS)
    facades = rng.permutation(terrain.facade_points(_SPACING_M))[:tried]
    if len(facades) < sites.count:
        raise InputError(
            f"sites.count: the area's facades have room for {len(facades)} sites, not {sites.count}"
        )
    candidates = with_height(facades, sites.height_m)
    points = int(np.clip(_STREET_POINTS_PER_KM2 * scenario.area_km2, 200, _MOST_POINTS))
    street = with_height(terrain.scatter(points, False, rng), scenario.ues.height_m)
    sees = terrain.in_sight(candidates, street)

    anchors = _anchors(sites.donors, terrain.side_m)
    times_seen, seen_by = np.zeros(len(street), np.int64), np.ascontiguousarray(sees.T)
    # [times, facade]: points that it sees and that are seen so often. These are whole numbers, so
    # that the choice does not depend on the order of a sum.
    points_seen = np.zeros((_COUNTED_TIMES + 1, len(facades)), np.int64)
    points_seen[0] = sees.sum(axis=1)
    chosen: list[int] = []
    for n in range(sites.count):
        merit = np.zeros(len(facades))
        for times in range(_COUNTED_TIMES):
            merit += _SEEN_AGAIN**times * points_seen[times]
        if n < sites.donors:
            distance = np.linalg.norm(facades - anchors[n], axis=1)
            distance[chosen] = np.inf
            merit[np.argsort(distance)[1 + int(_CENTRAL_SHARE * len(facades)) :]] = -1
        merit[chosen] = -2
        chosen.append(int(merit.argmax()))
        for times in range(_COUNTED_TIMES):
            once_more = seen_by[sees[chosen[-1]] & (times_seen == times)].sum(axis=0)
            points_seen[times] -= once_more
            points_seen[times + 1] += once_more
        times_seen += sees[chosen[-1]]
    return Layout(
        ids=[f"s{n}" for n in range(sites.count)],
        xyz=candidates[chosen],
        donor=np.arange(sites.count) < sites.donors,
        azimuth_deg=rng.uniform(0, 360 / sites.sectors, sites.count).round(1),
    )


def _anchors(donors: int, side_m: float) -> np.ndarray:
    """Return the points `[donor, (x, y)]` in metres near which the donors are placed.

    One donor gets the city's centre, and several get an even spiral around it.
    """
    if donors == 1:
        return np.full((1, 2), side_m / 2)
    n = np.arange(donors)
    radius, angle = 0.45 * np.sqrt((n + 0.5) / donors), n * np.pi * (3 - np.sqrt(5))
    return side_m * (0.5 + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))


def farthest_points(xy: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of `count` evenly spread rows of `xy`, by farthest-point sampling.

    The sample starts with the first row, and each further point is the one farthest from all
    chosen so far. It therefore reaches the edges, and contains every smaller sample.
    """
    x, y = xy.T.copy()
    chosen, nearest_m2 = np.empty(count, np.int64), np.full(len(xy), np.inf)
    for n in range(count):
        chosen[n] = point = nearest_m2.argmax()
        np.minimum(nearest_m2, (x - x[point]) ** 2 + (y - y[point]) ** 2, out=nearest_m2)
        nearest_m2[point] = -1  # below that of another row at the same position
    return chosen
