"""Path loss by 3GPP TR 38.901 (UMi street canyon, section 7.4), and sector antennas.

Let d be the 3D distance and h_tx, h_rx the heights in metres, and f the carrier in GHz. With the
default coefficients of `Channel`, the losses in dB are

    near    = 32.4 + 21 log10(d) + 20 log10(f)
    far     = 32.4 + 40 log10(d) + 20 log10(f) - 9.5 log10(d_bp^2 + (h_tx - h_rx)^2)
    blocked = 22.4 + 35.3 log10(d) + 21.3 log10(f) - 0.3 (h_rx - 1.5)

With line of sight, the loss is `near` up to a ground distance of d_bp = 4 (h_tx - 1) (h_rx - 1) /
wavelength, and `far` beyond it. Without, it is the greater of that loss and `blocked`. An indoor UE
also loses 0.5 dB for each metre of depth, and

    wall = 5 - 10 log10(sum over materials of share * 10^(-(loss_db + loss_db_per_ghz * f) / 10)).

A sector antenna has one gain inside its sector, and another everywhere else.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iabgym.scenarios.settings import Channel, Radios, Slope

LIGHT_M_PER_S = 3e8  # as TR 38.901 rounds it
_FEWEST_FLOORS, _MOST_FLOORS, _FLOOR_M = 4, 8, 3  # of its buildings


def path_loss_db(
    channel: Channel,
    carrier_ghz: float,
    ground_m: ArrayLike,
    tx_height_m: ArrayLike,
    rx_height_m: ArrayLike,
    in_sight: ArrayLike,
) -> np.ndarray:
    """Return the outdoor path loss in dB, without shadow fading. The array arguments broadcast."""
    ground = np.maximum(ground_m, channel.min_distance_m)
    tx, rx = np.asarray(tx_height_m), np.asarray(rx_height_m)
    log_distance = np.log10(np.hypot(ground, tx - rx))
    breakpoint_m = 4 * (tx - 1) * (rx - 1) * carrier_ghz * 1e9 / LIGHT_M_PER_S

    def loss(slope: Slope, height_term: ArrayLike) -> np.ndarray:
        fixed = slope.constant_db + slope.frequency * np.log10(carrier_ghz)
        return np.asarray(
            fixed + slope.distance * log_distance - slope.height * np.asarray(height_term)
        )

    far = loss(channel.far, np.log10(breakpoint_m**2 + (tx - rx) ** 2))
    clear = np.where(ground <= breakpoint_m, loss(channel.near, 0), far)
    return np.where(in_sight, clear, np.maximum(clear, loss(channel.blocked, rx - 1.5)))


def sight_probability(ground_m: np.ndarray) -> np.ndarray:
    """Return TR 38.901's probability of outdoor line of sight at each ground distance."""
    near = np.minimum(18 / np.maximum(ground_m, 1), 1)
    return np.asarray(near + np.exp(-ground_m / 36) * (1 - near))


def wall_loss_db(channel: Channel, carrier_ghz: float) -> float:
    """Return the mean penetration loss of an outer wall in dB."""
    passed = sum(
        m.share * 10 ** (-(m.loss_db + m.loss_db_per_ghz * carrier_ghz) / 10) for m in channel.wall
    )
    return float(channel.wall_db - 10 * np.log10(passed))


class Rooms(NamedTuple):
    """The height, depth inside the building and penetration loss of each indoor UE."""

    height_m: np.ndarray
    depth_m: np.ndarray
    loss_db: np.ndarray  # through the wall and the building


def draw_rooms(
    channel: Channel, carrier_ghz: float, height_m: float, count: int, rng: np.random.Generator
) -> Rooms:
    """Draw the rooms of `count` indoor UEs, which stand `height_m` above their floor."""
    depth_m = rng.uniform(0, channel.max_depth_m, (2, count)).min(axis=0)
    loss_db = wall_loss_db(channel, carrier_ghz) + channel.depth_db_per_m * depth_m
    if channel.indoor == "simple":
        return Rooms(np.full(count, height_m), depth_m, loss_db)
    floors_below = rng.integers(rng.integers(_FEWEST_FLOORS, _MOST_FLOORS + 1, count))
    loss_db += rng.normal(0, channel.wall_spread_db, count)
    return Rooms(height_m + _FLOOR_M * floors_below, depth_m, loss_db)


def indoor_loss_db(
    channel: Channel,
    carrier_ghz: float,
    ground_m: np.ndarray,
    tx_height_m: ArrayLike,
    rooms: Rooms,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the loss in dB to indoor UEs as `[..., room]`, with walls and shadow fading."""
    if channel.indoor == "simple":
        in_sight = np.zeros(ground_m.shape, bool)
        fading_db = shadow_db(channel, in_sight, rng)
    else:
        in_sight = rng.random(ground_m.shape) < sight_probability(ground_m - rooms.depth_m)
        fading_db = rng.normal(0, channel.shadow_indoor_db, ground_m.shape)
    outside_db = path_loss_db(channel, carrier_ghz, ground_m, tx_height_m, rooms.height_m, in_sight)
    return np.asarray(outside_db + rooms.loss_db + fading_db)


def shadow_db(channel: Channel, in_sight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw each pair's shadow fading in dB, to add to its loss. It is infinite without any path."""
    loss_db = np.zeros(in_sight.shape)
    if channel.shadowing:
        loss_db = rng.normal(0, np.where(in_sight, channel.shadow_los_db, channel.shadow_nlos_db))
    if channel.no_path_share:
        loss_db[~in_sight & (rng.random(in_sight.shape) < channel.no_path_share)] = np.inf
    return loss_db


def antenna_gain_db(
    radios: Radios, azimuth_deg: np.ndarray, width_deg: ArrayLike, offset_m: np.ndarray
) -> np.ndarray:
    """Return the transmit gain in dBi towards points at `offset_m[..., (east, north)]`.

    A sector is `width_deg` wide, around an azimuth clockwise from north. The arrays broadcast.
    """
    bearing_deg = np.degrees(np.arctan2(offset_m[..., 0], offset_m[..., 1]))
    inside = (bearing_deg - azimuth_deg + np.divide(width_deg, 2)) % 360 < width_deg
    return np.where(inside, radios.main_dbi, radios.side_dbi)
