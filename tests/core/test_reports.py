"""Reports, briefings and situations that users build by hand are converted or refused."""

from dataclasses import replace
from datetime import date

import gymnasium
import numpy as np
import pytest
from support import TOWN

from iabgym import InputError, Reports, Situation, read_briefing, write_briefing
from iabgym.baselines import make_controller
from iabgym.scenarios import generate


@pytest.fixture(scope="module")
def briefing():
    return gymnasium.make("iabgym/EnergyAhead-v0", scenario=TOWN, history_weeks=2).briefing


@pytest.fixture(scope="module")
def now(briefing):
    network, recent = briefing.network, briefing.history[35:31:-1]
    full_w = network.levels_w[:, -1]
    return Situation(36, len(recent[0].served), full_w, recent, network.gain_db, full_w > 0)


def as_lists(reports):
    arrays = reports.gain_db, reports.demand_mbps.astype(int), reports.served.astype(int)
    return Reports(float(reports.hour), *(array.tolist() for array in arrays))


@pytest.mark.parametrize("name", ["last-hour", "policy"])
def test_lists_and_numbers_give_the_decision_that_arrays_and_masks_give(briefing, now, name):
    by_hand = Situation(
        hour=np.int32(now.hour),
        expected_ues=now.expected_ues + 0.2,
        power_w=now.power_w.tolist(),
        reports=[as_lists(reports) for reports in reversed(now.reports)],
        backhaul_db=now.backhaul_db.tolist(),
        working=[1] * len(now.working),
    )
    decide = make_controller(name, briefing)
    assert decide(by_hand).tolist() == decide(now).tolist() and decide(now).any()


def test_arrays_that_are_right_are_not_copied(briefing):
    reports = briefing.history[12]
    assert all(value is vars(reports)[key] for key, value in vars(replace(reports)).items())


def test_a_history_is_sorted_if_it_can_be_and_keeps_its_gaps(briefing):
    history = briefing.history
    assert replace(briefing, history=list(reversed(history))).history == history
    of_the_week = tuple(replace(reports, hour=reports.hour % 168) for reports in history)
    for kept in (of_the_week, of_the_week[166:169], of_the_week[::25]):
        assert replace(briefing, history=kept).history == kept
    shuffled = [of_the_week[n] for n in np.random.default_rng(0).permutation(len(history))]
    for wrong in (shuffled, of_the_week[::-1], of_the_week[5::-1]):
        with pytest.raises(InputError, match="expected the oldest hour first"):
            replace(briefing, history=wrong)


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("gain_db", lambda gain_db: gain_db * np.nan, "holds NaN; write -inf"),
        ("gain_db", np.transpose, r"expected gain_db\[radio, ue\]"),
        ("gain_db", np.negative, "as path losses"),
        ("gain_db", lambda gain_db: 10 ** (gain_db / 10), "or ratios"),
        ("gain_db", lambda gain_db: gain_db[0], r"expected numbers as \[radio, ue\]"),
        ("gain_db", lambda gain_db: [[-80], []], "expected numbers"),
        ("demand_mbps", np.negative, "out of range"),
        ("served", lambda served: 2 * served, "expected True or False"),
        ("served", lambda served: served[1:], "not the shapes"),
        ("hour", lambda hour: 8.5, "a whole number of hours"),
    ],
)
def test_wrong_reports_are_refused(briefing, key, change, cause):
    reports = briefing.history[12]
    with pytest.raises(InputError, match=cause):
        replace(reports, **{key: change(getattr(reports, key))})


def test_wrong_briefings_and_situations_are_refused(briefing, now):
    network, fewer = briefing.network, Reports(3, [[-80]], [5], [True])
    for whole, key, value, cause in [
        (briefing, "radio_outage", 3, "radio_outage: expected a number from 0 to 1"),
        (briefing, "unserved_wh", np.nan, "unserved_wh: expected a number"),
        (briefing, "outage_hours", 0, "outage_hours: expected a number from 1"),
        (briefing, "network", "city.json", "expected an Instance"),
        (briefing, "network", replace(network, gain_db=network.gain_db.clip(-200) * -1), "losses"),
        (briefing, "history", [fewer], r"history\[0\]: has reports for 1 radios"),
        (briefing, "end", "Monday", "end: expected a time"),
        (now, "reports", fewer, "expected a sequence of Reports"),
        (now, "expected_ues", -1, "expected_ues: expected a number"),
        (now, "backhaul_db", network.gain_db.T, "not the shapes"),
        (now, "power_w", now.power_w * np.nan, "power_w: holds NaN"),
    ]:
        with pytest.raises(InputError, match=cause):
            replace(whole, **{key: value})
    with pytest.raises(InputError, match="has 1 radios and 1 sites, and the briefing's"):
        make_controller("all-on", briefing)(Situation(3, 1, [0], [fewer], [[-np.inf]], [True]))
    assert replace(briefing, network=generate(TOWN, 12)).network.ues == ()


def test_a_briefing_keeps_the_end_of_its_history(briefing, tmp_path):
    for end, stored in ((None, None), (date(2024, 3, 4), "2024-03-04T00:00:00")):
        write_briefing(replace(briefing, history=(), end=end), path := tmp_path / "city.npz")
        assert read_briefing(path).end == stored
