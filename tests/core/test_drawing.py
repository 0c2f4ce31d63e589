"""The picture of a plan."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import LineCollection, PatchCollection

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


def test_a_sector_keeps_its_stated_width_at_a_site_with_fewer_radios(tmp_path):
    whole = generate("centre-fr1-nr", hour=19, seed=1)
    radios = [radio.model_copy(update={"width_deg": 120}) for radio in whole.radios[2:]]
    iabgym.write_instance(
        replace(whole, radios=radios, gain_db=whole.gain_db[2:]), tmp_path / "i.json"
    )
    instance = iabgym.read_instance(tmp_path / "i.json")
    ues = range(len(whole.sites), len(whole.receivers))
    outside = [through_side_lobe(instance, 0, v) for v in ues]
    assert any(outside) and outside == [through_side_lobe(whole, 2, v) for v in ues]

    def wedge(instance, r):
        drawn = iabgym.plot_plan(instance).axes[0].collections
        [wedges] = [one for one in drawn if isinstance(one, PatchCollection)]
        return wedges.get_paths()[r].vertices

    assert np.array_equal(wedge(instance, 0), wedge(whole, 2))


def test_an_unknown_objective_is_refused(tiny):
    with pytest.raises(iabgym.InputError, match="enrgy"):
        iabgym.plot_plan(tiny, objective="enrgy")
