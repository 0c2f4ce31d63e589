"""Simulated UEs for a measured network that has none."""

from dataclasses import replace

import numpy as np

from iabgym.errors import InputError
from iabgym.instance import UE, Instance, check_size, without_ues
from iabgym.scenarios import channel
from iabgym.scenarios.city import covered
from iabgym.scenarios.settings import Scenario

REACH_M = 100.0  # UEs stand within this distance of a site
_TRIES = 200


def with_simulated_ues(instance: Instance, scenario: Scenario, count: int, seed: int) -> Instance:
    """Add UEs on the scenario's channel, at spots that a radio serves at full power.

    With no buildings, line of sight is drawn by its probability in TR 38.901. If sites have no
    coordinates, a UE receives only the site that it stands near.
    """
    check_size(len(instance.sites), len(instance.radios), len(instance.ues) + count)
    rng = np.random.default_rng(seed)
    ues = scenario.ues
    bare = without_ues(instance)
    xy = np.array([(site.x, site.y) for site in instance.sites], dtype=float)
    placed, owner = not np.isnan(xy).any(), instance.arrays.site
    xy = xy if placed else np.zeros_like(xy)
    height_m = np.array(
        [[max(site.height_m or scenario.sites.height_m, 1.1)] for site in instance.sites]
    )
    azimuth_deg = np.array([[radio.azimuth_deg] for radio in instance.radios], dtype=float)
    width_deg = np.where(np.isnan(azimuth_deg), 361, 360 / np.bincount(owner)[owner, None])
    indoor = rng.random(count) < ues.indoor_share
    spots, gain_db, todo = np.zeros((count, 2)), np.zeros((count, len(owner))), np.arange(count)
    for _ in range(_TRIES):
        home, angle = rng.choice(owner, len(todo)), rng.uniform(0, 2 * np.pi, len(todo))
        radius_m = REACH_M * np.sqrt(rng.random((len(todo), 1)))
        spots[todo] = xy[home] + radius_m * np.column_stack([np.cos(angle), np.sin(angle)])
        offset_m = spots[todo] - xy[:, None]
        ground_m = np.linalg.norm(offset_m, axis=-1)
        in_sight = rng.random(ground_m.shape) < channel.sight_probability(ground_m)
        model, carrier_ghz = scenario.channel, scenario.band.carrier_ghz
        rooms = channel.draw_rooms(model, carrier_ghz, ues.height_m, len(todo), rng)
        inside_db = channel.indoor_loss_db(model, carrier_ghz, ground_m, height_m, rooms, rng)
        loss_db = channel.path_loss_db(
            model, carrier_ghz, ground_m, height_m, ues.height_m, in_sight
        )
        loss_db = np.where(
            indoor[todo], inside_db, loss_db + channel.shadow_db(model, in_sight, rng)
        )
        antenna_db = channel.antenna_gain_db(
            scenario.radios, np.nan_to_num(azimuth_deg), width_deg, offset_m[owner]
        )
        gain_db[todo] = np.where(
            placed | (owner[:, None] == home), antenna_db - loss_db[owner], -np.inf
        ).T.round(2)
        if not len(todo := todo[~covered(scenario, bare, gain_db[todo])]):
            break
    else:
        raise InputError("--ues: the radios serve too few spots to place UEs on; see --offset-db")
    shares = np.array([c.share for c in ues.classes])
    demands = rng.choice([c.demand_mbps for c in ues.classes], count, p=shares / shares.sum())
    common = ues.common_keys()
    new = tuple(
        UE(id=f"sim{u}", demand_mbps=demands[u], indoor=bool(indoor[u]), **common).model_copy(
            update=dict(zip("xy", spots[u].round(2).tolist(), strict=True)) if placed else {}
        )
        for u in range(count)
    )
    return replace(
        instance, ues=instance.ues + new, gain_db=np.hstack([instance.gain_db, gain_db.T])
    )
