"""The coverage floor around a controller."""

from dataclasses import replace

import numpy as np
import pytest
from support import TOWN

import iabgym
from iabgym import Briefing, Instance, Radio, Rate, Reports, Site, Situation
from iabgym.baselines.ahead.floor import CoverageFloor, with_coverage_floor
from iabgym.envs import NetworkEnv
from iabgym.links import link_rates, reached

OFF = -np.inf


def floored(briefing, power_w, working=True, last_w=0, backhaul_db=None, share=0.99):
    ones = np.ones(len(power_w))
    backhaul_db = briefing.network.gain_db if backhaul_db is None else backhaul_db
    now = Situation(0, 1, last_w * ones, (), backhaul_db, working * ones)
    return with_coverage_floor(lambda now: power_w, briefing, share)(now)


@pytest.fixture(scope="module")
def chain():
    """The donor's `d` feeds `a`, which feeds `b` and `c`. The one report names only those two."""
    lobes, watts = {"main_dbi": 20, "side_dbi": -20}, {"max_w": 1, "sleep_w": 10, "slope": 2}
    network = Instance(
        sites=[Site(id=name, donor=name == "D", **lobes) for name in "DAB"],
        radios=[
            Radio(id=name, site=site, idle_w=idle_w, **watts)
            for name, site, idle_w in zip("dabc", "DABB", (20, 20, 20, 25), strict=True)
        ],
        ues=[],
        gain_db=[[OFF, -100, OFF], [OFF, OFF, -100], [OFF] * 3, [OFF] * 3],
        rates=[Rate(sinr_db=0, mbps=100)],
        noise_dbm=-90,
        power_steps_db=[-20, 0],
    )
    return Briefing(network, (Reports(0, [[OFF], [OFF], [-110], [-110]], [1], [1]),), 0, -20)


def test_it_wakes_the_cheapest_radio_with_its_whole_path(chain):
    assert floored(chain, [0, 0, 0, 0]).tolist() == [1, 1, 1, 0]
    assert floored(chain, [0, 0, 0, 0], last_w=np.array([0, 0, 0, 1])).tolist() == [1, 1, 0, 1]
    assert floored(chain, [0.01, 0.01, 0, 0.01]).tolist() == [0.01, 0.01, 0, 1]


def test_it_counts_on_nothing_that_is_out_and_wakes_nothing_in_vain(chain):
    assert floored(chain, [1, 1, 1, 0], working=np.array([1, 1, 0, 1])).tolist() == [1, 1, 1, 1]
    assert not floored(chain, [0] * 4, working=np.array([1, 0, 1, 1])).any()
    assert not floored(chain, [0] * 4, backhaul_db=np.full((4, 3), OFF)).any()
    assert not floored(chain, [0] * 4, share=0).any()
    assert not floored(replace(chain, history=()), [0] * 4).any()
    with pytest.raises(iabgym.InputError, match="coverage_floor: expected a number from 0 to 1"):
        floored(chain, [0] * 4, share=99)


def test_it_never_lowers_a_power_nor_wakes_a_radio_that_is_out_and_meets_its_share():
    briefing = NetworkEnv(ahead=True, scenario=TOWN, history_weeks=1).briefing
    floor, network, rng = CoverageFloor(briefing, 0.95), briefing.network, np.random.default_rng(0)
    gain_db, full_w = 10 * np.log10(floor.points.gain), network.levels_w[:, -1]
    ones = np.ones(gain_db.shape[1])
    net = briefing.instance(Reports(0, gain_db, ones, ones)).arrays

    def covered(power_w):
        return reached(net, link_rates(net, power_w) > 0)[len(network.sites) :]

    for trial in range(100):
        asked_w, last_w = full_w * rng.random((2, 12)) * (rng.random((2, 12)) < rng.random())
        working = rng.random(12) >= 0.3 * (trial % 2)
        power_w = floor.raised(network.arrays, asked_w, last_w, working)
        assert (power_w >= asked_w).all() and (power_w <= full_w).all()
        assert (power_w == asked_w)[~working].all()
        before, after = (covered(w * working)[covered(full_w)].mean() for w in (asked_w, power_w))
        assert after >= (0.95 if working.all() else before)
        assert before < 0.95 or (power_w == asked_w).all()
