"""The picture of a plan."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection

import iabgym
from iabgym.baselines import solve
from iabgym.drawing import through_side_lobe
from iabgym.scenarios import generate


def test_a_link_is_through_a_side_lobe_where_the_antenna_gives_26_db_less():
    instance = generate("centre-fr1-nr", hour=19, seed=1)
    for v in range(len(instance.sites), len(instance.receivers)):
        by_site = instance.gain_db[:, v].reshape(-1, 3)
        weaker = (by_site < by_site.max(axis=1, keepdims=True) - 25).ravel()
        assert [through_side_lobe(instance, r, v) for r in range(21)] == weaker.tolist()


def test_those_links_and_no_others_are_dashed():
    instance = generate("centre-fr1-nr", hour=19, seed=1)
    plan = solve(instance, "fast", iterations=500).plan
    links = [(instance.radio_index[r], instance.receiver_index[v]) for v, r in plan.parent.items()]
    drawn = iabgym.plot_plan(instance, plan).axes[0].collections
    [lines] = [one for one in drawn if isinstance(one, LineCollection)]
    dashed = np.sum([dashes is not None for _, dashes in lines.get_linestyle()])
    assert 0 < dashed == sum(through_side_lobe(instance, *link) for link in links) < len(links)


def test_an_unknown_objective_is_refused(tiny):
    with pytest.raises(iabgym.InputError, match="enrgy"):
        iabgym.plot_plan(tiny, objective="enrgy")
