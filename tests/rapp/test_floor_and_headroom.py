"""What the rApp does for users by default: the coverage floor, and headroom."""

import numpy as np
import pytest
from bed import FULL_W, GAINS_DB, QUIET_W, RADIOS
from rig import Rig

from iabgym.rapp.briefings import stored_briefing
from iabgym.rapp.journal import in_words
from iabgym.rapp.nodes import Setting

# Only b1 reaches a second UE, and the user's controller puts it and its parent d2 to sleep.
WIDER_DB = GAINS_DB | {"far": {"b1": -80}}


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


def test_by_default_a_users_controller_gets_the_floor_and_the_journal_names_its_radios(rig):
    entry = rig.period(WIDER_DB)
    assert (rig.power_w, entry["decided"]["kept_awake"]) == (FULL_W, ["d2", "b1"])
    assert "leaves 0.0% of the history's points uncovered" in in_words(entry)
    assert "the coverage floor keeps awake d2, b1" in in_words(entry)


def test_a_floor_of_0_only_measures(rig):
    rig.restart(coverage_floor=0)
    entry = rig.period(WIDER_DB)
    assert (rig.power_w, entry["decided"]["kept_awake"]) == (QUIET_W, [])
    assert "leaves 50.0% of the history's points uncovered" in in_words(entry)


@pytest.mark.parametrize("seed", range(6))
def test_the_floor_leaves_held_radios_as_they_are(rig, seed):
    rng = np.random.default_rng(seed)
    ues_db = {f"ue{u}": {str(r): -90 for r in rng.choice(list(RADIOS), 2)} for u in range(8)}
    rig.restart(controller="bed:silent")
    rig.period(gains_db := GAINS_DB | ues_db)
    locked, capped = map(str, rng.choice(list(RADIOS), 2, replace=False))
    held = {locked: Setting("LOCKED", 1.0), capped: Setting("UNLOCKED", 0.5)}
    rig.nodes.settings |= held
    for _ in range(2):
        decided = rig.period(gains_db)["decided"]
        assert not held.keys() & {*decided["kept_awake"], *decided["turned_up"]}
        assert rig.nodes.settings | held == rig.nodes.settings


@pytest.mark.parametrize(("keys", "factor"), [({}, 1.5), ({"headroom": 1}, 1)])
def test_a_controller_is_told_demands_with_headroom_and_a_briefing_is_not(
    rig, monkeypatch, keys, factor
):
    told = []

    def spy(name, briefing):
        def decide(now):
            told.extend(hour.demand_mbps.item() for hour in (*briefing.history, *now.reports))
            return briefing.network.levels_w[:, -1]

        return decide

    monkeypatch.setattr("iabgym.rapp.control.planner.make_controller", spy)
    rig.restart(**keys)
    rig.period()
    assert stored_briefing(rig.settings).history[0].demand_mbps.tolist() == [10]
    assert told == [10 * factor] * 2
