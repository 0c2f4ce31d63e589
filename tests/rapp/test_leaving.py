"""`--hold` calls a radio safe to lock only when it is known that nothing hangs on it."""

from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from bed import GAINS_DB, QUIET_W, RADIOS
from rig import Rig
from test_any_sequence import Killed

from iabgym.rapp import journal
from iabgym.rapp.config import load_settings
from iabgym.rapp.control import hold_commands, safe_to_lock
from iabgym.rapp.control.loop import Loop
from iabgym.rapp.nodes import Fault, Reading, Setting
from iabgym.rapp.simulation import MemoryNodes

QUICK_SEEDS, ALL_SEEDS, STEPS = 2, 6, 50


class Field(Rig):
    """A rig with a hook, whose sites have true parents that the rApp can learn only through it."""

    def __init__(self, folder, monkeypatch):
        self.parent, self.strikes = {"a": "d1", "b": "d2"}, lambda action: False
        super().__init__(folder)
        monkeypatch.setattr(safe_to_lock, "time", SimpleNamespace(time=lambda: self.now_s))
        monkeypatch.setattr("iabgym.rapp.control.actuator.run_hook", self.hook)

    def restart(self, **keys):
        self.set(**keys)
        self.settings = load_settings(self.config)
        self.loop = Loop(self.settings, self.nodes, apply=True)

    def hook(self, hook, message):
        if self.strikes(message["action"]):
            raise Fault("the hook failed")
        if message["action"] == "move":
            self.parent[message["site"]] = message["parent"]
            if self.strikes("answer"):
                raise Fault("the hook took too long")
        elif not message["parents"].items() <= self.parent.items():
            raise Fault("the hook found other parents")

    def period(self, *gains_db):
        journal.record(self.folder / "state", entry := super().period(*gains_db))
        return entry

    def hold(self, radio):
        hold_commands.hold(self.settings, [radio], print)
        return safe_to_lock.why_not_to_lock(self.settings, radio)

    def path(self, site):
        """Return the radios that are on the air between a site and its donor."""
        radios = []
        while (radio := self.parent.get(site)) and self.power_w[radio] and radio not in radios:
            radios.append(radio)
            site = RADIOS[radio]
        return radios


@pytest.fixture
def field(tmp_path, monkeypatch):
    return Field(tmp_path, monkeypatch)


def test_service_leaves_a_held_radio_before_it_is_safe_to_lock(field, cli):
    assert (field.period()["confirmed"]["parents"]["a"], field.power_w) == ("d1", QUIET_W)
    hold = "rapp", "--config", field.config, "--hold", "d1", "--hold", "b1"
    code, out, _ = cli(*hold)
    assert code == 0 and "d1 is NOT safe to lock yet" in out and "b1 is safe to lock" in out
    entry = field.period(None)  # with no new report
    assert (field.parent["a"], entry["faults"]) == ("d2", [])
    assert field.power_w == QUIET_W | {"d2": 6.3}
    assert "d1" not in [step.get("radio") for step in entry["applied"]]
    assert "d1 is safe to lock" in cli(*hold)[1]


@pytest.mark.parametrize("earlier_periods", [0, 1])
def test_a_relays_only_feeder_is_never_safe_to_lock(field, earlier_periods):
    for _ in range(earlier_periods):
        field.period(), field.restart(controller="all-on"), field.period()
    assert field.hold("d2")
    for _ in range(3):
        field.period()
        assert "would lose their path to a donor: b" in field.hold("d2")


def test_a_radio_is_not_safe_while_the_hook_refuses_to_move_its_site(field):
    field.period(), field.hold("d1")
    field.strikes = lambda action: action == "move"
    for _ in range(5):
        field.period()
        assert field.hold("d1") and field.parent["a"] == "d1"
    field.strikes = lambda action: False
    field.period()
    assert (field.hold("d1"), field.parent["a"]) == (None, "d2")


def test_a_verdict_lapses_with_time_and_with_a_release(field):
    field.period(), field.hold("d1"), field.period()
    assert field.hold("d1") is field.hold("b1") is None
    field.now_s += (late_s := 3 * field.settings.period_s)
    assert field.hold("d1") and field.hold("b1")
    field.now_s -= late_s
    hold_commands.release(field.settings, ["d1"])
    assert field.hold("d1")


def test_without_a_hook_a_radio_is_safe_only_if_no_site_can_hang_on_it(field):
    field.loop = Loop(field.settings.model_copy(update={"hook": None}), field.nodes, apply=True)
    field.hold("d1"), field.hold("b1")
    for _ in range(3):  # until the links that no site reports are ruled out
        assert field.hold("b1")
        field.period()
    assert "may hang on it: a" in field.hold("d1") and field.hold("b1") is None


@pytest.mark.parametrize("share", [1, 0.5])
def test_it_counts_the_ues_that_would_lose_their_signal(field, share):
    field.restart(controller="all-on", report_share=share)
    others_db = GAINS_DB | {"ue": {"a1": -80, "d1": -80}}
    field.hold("a1")
    field.period(others_db | {f"u{n}": {"a1": -80} for n in range(30)})
    assert f"{30 / share:g} of {31 / share:g} UEs would lose their signal" in field.hold("a1")
    field.period({site: GAINS_DB[site] for site in "ab"})
    assert "do not tell" in field.hold("a1")
    field.period(others_db)
    assert field.hold("a1") is None


def test_a_cell_that_is_shutting_down_is_safe_once_nothing_hangs_on_it(field):
    field.period()
    field.nodes.settings["d1"] = Setting("SHUTTINGDOWN", 6.3)
    assert field.hold("d1")
    field.period()
    assert (field.hold("d1"), field.parent["a"]) == (None, "d2")


def any_powers(briefing):
    def decide(situation):
        return briefing.network.levels_w[:, -1] * (
            np.random.default_rng(situation.hour).random(4) < 0.7
        )

    return decide


class Flaky(MemoryNodes):
    def read(self, radios):
        return (
            [Reading(None, "no answer")] * len(radios) if self.strikes("") else self._read(radios)
        )

    def write(self, changes):
        if self.strikes(""):
            raise Fault("no answer")
        self.settings |= {radio.id: before.at(watts) for radio, before, watts in changes}
        self.strikes("")

    _read = MemoryNodes.read


@pytest.mark.filterwarnings("ignore::iabgym.InputWarning")
@pytest.mark.parametrize(
    "seed",
    [pytest.param(s, marks=[pytest.mark.slow] * (s >= QUICK_SEEDS)) for s in range(ALL_SEEDS)],
)
def test_whatever_fails_in_whatever_order_nothing_hangs_on_a_safe_radio(field, seed):
    rng, held, verdicts = np.random.default_rng(seed), set(), []
    feeders = {"a": ["d1", "d2"], "b": [["d2"], ["a1"], ["d1", "a1"], ["d2", "a1"]][seed % 4]}
    heard = feeders | {f"u{n}": rng.choice(list(RADIOS), 2, replace=False) for n in range(2)}
    gains_db = {to: dict.fromkeys(radios, -80) for to, radios in heard.items()}
    field.parent = {site: rng.choice(radios) for site, radios in feeders.items()}

    def check():
        for radio in sorted(held):
            verdicts.append(safe_to_lock.why_not_to_lock(field.settings, radio))
            if verdicts[-1] is None and field.power_w[radio]:
                verdicts[-1] = "safe while awake"
                awake = [other for other in RADIOS if other != radio and field.power_w[other]]
                assert not any(radio in field.path(RADIOS[other]) for other in awake)
                assert all(set(awake) & set(ue) for ue in (heard["u0"], heard["u1"]) if radio in ue)

    def strikes(action):
        check()  # an operator may ask at any moment
        if (luck := rng.random()) < 0.01:
            raise Killed
        return luck < (0.2 if action in ("move", "answer") else 0.03)

    field.nodes = Flaky(field.settings.radios)
    field.strikes = field.nodes.strikes = strikes
    field.restart(controller=f"{__file__}:any_powers", period_s=3600, calm_after_fault=1)
    for _ in range(STEPS):
        radio, site, luck = str(rng.choice(list(RADIOS))), rng.choice(["a", "b"]), rng.random()
        if luck < 0.4 and not held:
            held.add(radio), field.hold(radio)
        elif luck < 0.2:
            hold_commands.release(field.settings, [released := held.pop()])
            field.nodes.settings[released] = Setting("UNLOCKED", 6.3)
        elif luck < 0.25 and field.power_w[radio := min(held)]:
            field.nodes.settings[radio] = Setting("SHUTTINGDOWN", 6.3)
        elif luck > 0.7 and not held:  # a site changes its parent by itself
            field.parent[site] = rng.choice(feeders[site])
        check()
        try:
            field.period(gains_db if rng.random() < 0.85 else None)
        except Killed:
            with suppress(Killed):
                field.restart()
        check()
    assert "safe while awake" in verdicts
