"""The gains from a city's radios to its sites and spots, to 0.01 dB."""

from itertools import zip_longest

import numpy as np

from iabgym.scenarios import channel
from iabgym.scenarios.placement import Layout, with_height
from iabgym.scenarios.settings import Scenario
from iabgym.scenarios.terrain import Terrain

_PAIRS_AT_ONCE = 1_000_000


def azimuths_deg(scenario: Scenario, layout: Layout) -> np.ndarray:
    """Return the azimuths as `[site, sector]`, with NaN where a site has fewer than another."""
    sectors = scenario.sites.sectors
    even = (layout.azimuth_deg[:, None] + 360 / sectors * np.arange(sectors)) % 360
    if layout.sectors_deg is None:
        return np.asarray(even)
    own = [listed or usual for listed, usual in zip(layout.sectors_deg, even.tolist(), strict=True)]
    return np.array(list(zip_longest(*own, fillvalue=np.nan))).T


def backhaul_db(
    scenario: Scenario, terrain: Terrain, layout: Layout, rng: np.random.Generator
) -> np.ndarray:
    """Return the gains in dB as `[radio, site]`. The loss between two sites is symmetric."""
    offset_m, height_m = layout.xyz[:, :2] - layout.xyz[:, None, :2], layout.xyz[:, 2]
    in_sight = terrain.in_sight(layout.xyz, layout.xyz)
    loss_db = channel.path_loss_db(
        scenario.channel,
        scenario.band.carrier_ghz,
        np.linalg.norm(offset_m, axis=-1),
        np.maximum(height_m, height_m[:, None]),  # the formula's base station is the higher end
        np.minimum(height_m, height_m[:, None]),
        in_sight,
    )
    shadow_db = channel.shadow_db(scenario.channel, in_sight, rng.spawn(1)[0])
    loss_db += np.triu(shadow_db) + np.triu(shadow_db, 1).T
    azimuth_deg = azimuths_deg(scenario, layout)
    return _existing(_with_antennas(scenario, azimuth_deg, offset_m, loss_db), azimuth_deg)


def access_db(
    scenario: Scenario,
    terrain: Terrain,
    layout: Layout,
    xy: np.ndarray,
    indoor: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the gains in dB as `[radio, spot]`, computed a few sites at a time to bound memory.

    The spots are `xy[spot, (x, y)]` in metres, and are either all `indoor` or all outdoors.
    """
    model = scenario.channel
    carrier_ghz = scenario.band.carrier_ghz
    height_m = scenario.ues.height_m
    rooms = channel.draw_rooms(model, carrier_ghz, height_m, len(xy), rng) if indoor else None
    fading_rng, azimuth_deg = rng.spawn(1)[0], azimuths_deg(scenario, layout)
    gain_db = np.empty((*azimuth_deg.shape, len(xy)))
    for first in range(0, len(layout.xyz), step := _PAIRS_AT_ONCE // (len(xy) + 1) + 1):
        sites = slice(first, first + step)
        xyz = layout.xyz[sites]
        offset_m = xy - xyz[:, None, :2]
        ground_m = np.linalg.norm(offset_m, axis=-1)
        if rooms is not None:
            loss_db = channel.indoor_loss_db(
                model, carrier_ghz, ground_m, xyz[:, 2:], rooms, fading_rng
            )
        else:
            in_sight = terrain.in_sight(xyz, with_height(xy, height_m))
            loss_db = channel.path_loss_db(
                model, carrier_ghz, ground_m, xyz[:, 2:], height_m, in_sight
            )
            loss_db += channel.shadow_db(model, in_sight, fading_rng)
        by_radio = _with_antennas(scenario, azimuth_deg[sites], offset_m, loss_db)
        gain_db[sites] = by_radio.reshape(gain_db[sites].shape)
    return _existing(gain_db.reshape(azimuth_deg.size, len(xy)), azimuth_deg)


def _existing(gain_db: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray:
    """Return `gain_db[site * sector, receiver]` without the rows of sectors that do not exist."""
    exists = np.isfinite(azimuth_deg).ravel()
    return gain_db if exists.all() else gain_db[exists]


def _with_antennas(
    scenario: Scenario, azimuth_deg: np.ndarray, offset_m: np.ndarray, loss_db: np.ndarray
) -> np.ndarray:
    """Return transmit antenna gain minus loss, in dB, as `[site * sector, receiver]`.

    The arguments are `azimuth_deg[site, sector]`, `offset_m[site, receiver, (east, north)]` and
    `loss_db[site, receiver]`.
    """
    sectors = np.maximum(np.isfinite(azimuth_deg).sum(axis=1), scenario.sites.sectors)
    width_deg = 360 / sectors[:, None, None]
    antenna_db = channel.antenna_gain_db(
        scenario.radios, azimuth_deg[..., None], width_deg, offset_m[:, None]
    )
    gain_db = antenna_db - loss_db[:, None]
    return np.asarray(gain_db.reshape(azimuth_deg.size, loss_db.shape[1]).round(2))
