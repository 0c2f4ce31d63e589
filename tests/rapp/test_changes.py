"""The order of a change, checked by a walk up the tree that shares no code with it."""

from dataclasses import replace
from functools import cache, reduce

import numpy as np
import pytest

from iabgym.rapp.control.sequencing import Sequencer, State, after, in_commits, with_parents
from iabgym.scenarios import generate

PHASES = {"wake": 0, "raise": 0, "move": 0, "check": 1, "lower": 2, "sleep": 2}


@cache
def network_of(scenario, city_seed):
    instance = generate(scenario, 3, 1, city_seed=city_seed)
    return replace(instance, ues=(), gain_db=instance.gain_db[:, : len(instance.sites)])


def has_path(instance, state, site):
    net = instance.arrays
    for _ in instance.sites:
        if net.donor[site]:
            return True
        if (radio := state.parent[site]) < 0:
            return False
        received_w = net.gain[site] * state.power_w
        others_w = np.delete(received_w, radio).sum()
        if received_w[radio] * net.main[site] < net.threshold[0] * (
            net.noise_w + net.side[site] * others_w
        ):
            return False
        site = net.site[radio]
    return False


def in_use(instance, state):
    awake = set(instance.arrays.site[state.power_w > 0].tolist())
    return {site for site in awake if has_path(instance, state, site)}


def any_state(instance, rng):
    """Any powers, with the radios of sites that no path reaches asleep."""
    levels_w = instance.levels_w
    level = rng.integers(1, levels_w.shape[1], len(levels_w)) * (
        rng.random(len(levels_w)) < rng.random()
    )
    state = with_parents(instance, instance, levels_w[np.arange(len(level)), level])
    state.power_w[~np.isin(instance.arrays.site, list(in_use(instance, state)))] = 0
    return state


def walk(instance, state, steps):
    for step in steps:
        used, state = in_use(instance, state), after(state, step)
        for site in used & set(instance.arrays.site[state.power_w > 0].tolist()):
            assert has_path(instance, state, site), (step, site)
    return state


@pytest.mark.parametrize("scenario", ["centre-fr1", "centre-fr3", "station-fr3"])
def test_at_every_step_of_any_change_each_site_in_use_has_a_path(scenario):
    arrived = []
    for seed in range(40):
        instance, rng = network_of(scenario, seed % 3), np.random.default_rng(seed)
        start, goal = any_state(instance, rng), any_state(instance, rng)
        steps, arrives = Sequencer(instance, instance.levels_w).steps_between(start, goal)
        phases = [PHASES[step.action] for step in steps]
        assert phases == sorted(phases)
        assert (2 in phases) == (1 in phases)
        end = walk(instance, start, steps)
        if arrives:
            assert np.array_equal(end.power_w, goal.power_w)
            assert in_use(instance, end) >= in_use(instance, goal)
        if 2 in phases:
            assert (end.power_w >= goal.power_w).all()
        arrived.append(np.array_equal(end.power_w, goal.power_w))
    assert np.mean(arrived) > 0.8


@pytest.mark.parametrize("sites_per_node", [1, 7])
def test_a_nodes_changes_share_a_commit_and_each_commit_is_safe(sites_per_node):
    split = 0
    for seed in range(40):
        instance, rng = network_of("centre-fr3", seed % 3), np.random.default_rng(seed)
        state, goal = any_state(instance, rng), any_state(instance, rng)
        steps, _ = Sequencer(instance, instance.levels_w).steps_between(state, goal)
        node_of, end = instance.arrays.site // sites_per_node, reduce(after, steps, state)
        commits = in_commits(instance, state, steps, node_of)
        for commit in commits:
            used, state = in_use(instance, state), reduce(after, commit, state)
            still_awake = set(instance.arrays.site[state.power_w > 0].tolist())
            assert all(has_path(instance, state, site) for site in used & still_awake)
        assert np.array_equal(state.power_w, end.power_w)
        writes = [c for c in commits if c[0].action not in ("move", "check")]
        assert all(len({node_of[step.target] for step in commit}) == 1 for commit in writes)
        split += len(writes) > len({(PHASES[c[0].action], node_of[c[0].target]) for c in writes})
    assert split < 20


def test_waking_all_takes_a_site_away_from_a_parent_that_would_be_drowned():
    stalled = freed = 0
    for seed in range(80):
        instance = network_of("centre-fr3", seed % 4)
        start, full_w = any_state(instance, np.random.default_rng(seed)), instance.levels_w[:, -1]
        plain = Sequencer(instance, instance.levels_w).steps_to_wake(start, may_move=False)
        assert {step.action for step in plain} <= {"wake", "raise"}
        if not np.array_equal(walk(instance, start, plain).power_w, full_w):
            end = walk(
                instance, start, Sequencer(instance, instance.levels_w).steps_to_wake(start, True)
            )
            stalled, freed = stalled + 1, freed + np.array_equal(end.power_w, full_w)
    assert freed >= 0.9 * stalled > 0


def test_a_site_whose_parent_is_not_known_is_moved_before_anything_is_lowered():
    instance = network_of("centre-fr1", 1)
    goal = any_state(instance, np.random.default_rng(4))
    unknown = State(instance.levels_w[:, -1], np.full(len(instance.sites), -1))
    steps, arrives = Sequencer(instance, instance.levels_w).steps_between(unknown, goal)
    assert arrives
    assert {s.target for s in steps if s.action == "move"} == set(np.flatnonzero(goal.parent >= 0))
