"""Every other form of the model's formulas is held to the score, and the score to the reference."""

from dataclasses import replace

import numpy as np
import odd
import pytest
from support import any_plan, duplex_instance, random_instance

import iabgym
from iabgym.baselines import route_exactly, solve, write_model
from iabgym.baselines.milp.modes import Modes
from iabgym.baselines.milp.space import Space
from iabgym.kernels import physics
from iabgym.kernels.evaluate import evaluate_plan
from iabgym.kernels.jit import compiled
from iabgym.links import allowed_links, link_rates, rates_at, usable_links
from iabgym.plan import from_arrays, watts_at
from iabgym.reference import reference_score


@pytest.mark.parametrize("make", [odd.odd_instance, duplex_instance])
def test_the_kernels_equal_the_reference(make):
    for seed in range(300):
        instance = make(seed)
        power_w, parent = any_plan(instance, np.random.default_rng(seed))
        expected = reference_score(instance, power_w, parent)
        found = iabgym.score(instance, from_arrays(instance, power_w, parent)).totals()
        for key, value in expected.items():
            assert found[key] == (value and pytest.approx(value, rel=1e-9)), (seed, key)


@compiled
def look_up_all(table, ratios):
    return np.array([physics.look_up(table, ratio) for ratio in ratios])


@pytest.mark.parametrize("step_db", [0.001, 1.7, 120])
def test_the_table_of_rates_is_exact_at_every_threshold(tiny, step_db):
    rates = [iabgym.Rate(sinr_db=(n - 4) * step_db, mbps=n + 1) for n in range(9)]
    net = replace(tiny, rates=rates).arrays
    edge = net.threshold
    ratios = np.r_[0, edge, np.nextafter(edge, 0), np.geomspace(1e-60, 1e60, 999), np.inf]
    found = net.mbps[look_up_all(physics.rate_table_of(edge), ratios)]
    assert found.tolist() == rates_at(net, ratios).tolist()
    assert found.tolist() == [physics.rate_at(net, ratio) for ratio in ratios]


def test_arrays_of_links_and_the_milps_cuts_agree_with_the_score():
    for seed in range(60):
        instance, rng = random_instance(seed, 4, 6, 5), np.random.default_rng(seed)
        net, level = instance.arrays, rng.integers(3, size=6)
        power_w, modes = watts_at(instance, level), Modes(instance, Space.whole(instance), True)
        rates = link_rates(net, power_w)
        assert (usable_links(net, power_w) >= (rates > 0)).all()
        for v, r in np.argwhere(allowed_links(net)):
            parent = np.where(np.arange(len(net.gain)) == v, r, -1)
            assert evaluate_plan(net, power_w, parent).rate[v] == rates[v, r]
            for m in range(1, modes.best[v, r, level[r]] + 1):
                fits = modes.shares(v, r, level[r], m)[np.arange(6), level].sum() <= 1
                assert fits == (rates[v, r] >= net.mbps[m])


def test_exact_methods_refuse_an_option_that_they_do_not_model(tiny, tmp_path):
    class Limited(iabgym.Site):
        most_ues: int | None = None

    def with_limit(most_ues):
        return replace(tiny, sites=[Limited(**dict(s), most_ues=most_ues) for s in tiny.sites])

    assert solve(with_limit(None), "milp").status == "optimal"
    limited, solvers = with_limit(2), ("milp", "milp-direct", "selective-reduction", "local-search")
    calls = [lambda name=name: solve(limited, name) for name in solvers]
    calls += [lambda: route_exactly(limited, {}), lambda: write_model(limited, tmp_path / "m.lp")]
    for call in calls:
        with pytest.raises(iabgym.InputError, match="do not model most_ues"):
            call()
