"""Random sequences of operators' actions, faults, kills and restarts, against two invariants.

1. A cell that an operator holds is never written to, so it is never unlocked or raised.
2. After a clean stop, every other cell is as it was found.

The test keeps its own account of who holds what, and never asks the rApp.
"""

import errno
import os
from contextlib import suppress

import numpy as np
import pytest
from bed import FULL_W, GAINS_DB, RADIOS
from rig import Rig

from iabgym.errors import InputError
from iabgym.rapp.control import hold_commands
from iabgym.rapp.control.loop import Loop
from iabgym.rapp.nodes import LOCKED, UNLOCKED, Fault, NotWritten, Reading, Setting, check_after
from iabgym.rapp.simulation import MemoryNodes

QUICK_SEEDS, ALL_SEEDS, STEPS = 3, 12, 80
ACTIONS = {"lock": 12, "unlock": 25, "cap": 5, "full": 20, "hold": 8, "release": 27, "reboot": 3}
# Most of these caps are powers that the rApp sets too.
CAPS_W = [0.05, *6.3 * 10 ** (np.array([-18, -9, -3]) / 10)]


def any_powers(briefing):
    def decide(situation):
        rng = np.random.default_rng(situation.hour)
        return [rng.choice(row) * (rng.random() < 0.6) for row in briefing.network.levels_w]

    return decide


class Killed(BaseException):
    pass


class World(MemoryNodes):
    """Radios and a disk, at each use of which an operator, a fault or a kill may strike.

    Its operators skip any lock or cap that only repeats the rApp's own confirmed setting. Nothing
    on a node can show those, which is what --hold is for.
    """

    def __init__(self, settings, rng):
        super().__init__(settings.radios)
        self.config, self.rng, self.is_calm, self.is_disk_full = settings, rng, False, False
        self.found_w, self.writes, self.actions, self.wrong = dict(FULL_W), 0, 0, []
        self.locked, self.capped = set(), set()  # on the node
        self.commanded, self.asked = set(), set()  # --hold has succeeded; it has been tried
        self.forgotten = set()  # changed by the rApp, whose record was lost to a full disk
        self.own, self.last_read = {}, {}  # settings that the rApp is right to take for its own
        self.before_w = {}  # its last confirmed power, while a write that lowers it is open

    def strike(self, being_written=()):
        """Return whether the present request fails. Writes, where races lie, are hit hardest."""
        luck = 1 if self.is_calm else self.rng.random() / (6 if being_written else 1)
        is_killed, fails = luck < 0.01, 0.01 <= luck < 0.02
        if being_written and luck < 0.04:
            action = self.rng.choice(["lock", "lock", "cap", "hold"])
            self.operate(str(self.rng.choice(being_written)), action)
        elif 0.02 <= luck < 0.04:
            self.operate()
        if is_killed:
            raise Killed
        return fails

    def sync(self, descriptor):
        """It is called just before, and just after, a file is replaced."""
        self.strike()
        if self.is_disk_full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def read(self, radios):
        if self.strike():
            return [Reading(None, "no answer")] * len(radios)
        self.last_read = dict(self.settings)
        return super().read(radios)

    def write(self, changes):
        names = [change.radio.id for change in changes]
        if self.strike(names):
            raise self.rng.choice([NotWritten, Fault])("refused, or lost on the way")
        was_calm, self.is_calm = self.is_calm, True  # the datastore is locked
        try:
            super().write(changes)
        finally:
            self.is_calm = was_calm
        self.writes += 1
        for name, change in zip(names, changes, strict=True):
            is_held = name in self.locked | self.capped | self.commanded
            if is_held or change.power_w > self.found_w[name] + 1e-6:
                self.wrong.append((name, change.power_w))
            if (own := self.own.pop(name, None)) and change.power_w < own.sent_w:
                self.before_w[name] = own.power_w
        try:
            if self.strike(names):
                raise Fault("no answer to a write that was made")
        finally:
            self.before_w.clear()
        check_after(changes, super().read([change.radio for change in changes]))
        self.own |= {name: self.settings[name] for name in names}
        self.locked -= set(names)  # a lock within a confirmed sleep leaves no trace either

    def operate(self, name=None, action=None):
        self.actions += 1
        name = name or str(self.rng.choice(list(RADIOS)))
        state, power_w = self.settings[name]
        match action or self.rng.choice(list(ACTIONS), p=np.array(list(ACTIONS.values())) / 100):
            case "lock":
                setting = Setting(str(self.rng.choice([LOCKED] * 3 + ["SHUTTINGDOWN"])), power_w)
                if setting != self.own.get(name):
                    self.settings[name] = setting
                    self.locked.add(name)
            case "unlock":
                self.settings[name] = Setting(UNLOCKED, power_w)
                self.locked.discard(name)
            case "cap":
                cap_w, own = float(self.rng.choice(CAPS_W)), self.own.get(name, self.settings[name])
                repeated_w = power_w, own.power_w, self.before_w.get(name, power_w)
                if min(abs(cap_w - watts) for watts in repeated_w) > 0.002:
                    self.settings[name] = Setting(state, cap_w)
                    self.capped.add(name)
            case "full":
                self.set_full(name, float(self.rng.choice([6.3, 6.3, 40])))
            case "reboot":
                for name in RADIOS:
                    self.set_full(name, 6.3)
            case "hold":
                self.command(hold_commands.hold, name, print)
            case "release":
                for asked in sorted(self.asked) or [name]:
                    self.command(hold_commands.release, asked)

    def set_full(self, name, power_w):
        self.settings[name], self.found_w[name] = Setting(UNLOCKED, power_w), power_w
        for marks in (self.locked, self.capped, self.forgotten):
            marks.discard(name)

    def command(self, function, name, *arguments):
        """A hold counts only if the command succeeds. In a write, it fails without waiting."""
        was_calm, self.is_calm = self.is_calm, True
        with suppress(Fault, InputError):
            if function is hold_commands.hold:
                self.asked.add(name)
                function(self.config, [name], *arguments)
                self.commanded.add(name)
            else:
                function(self.config, [name])
                self.asked.discard(name), self.commanded.discard(name)
        self.is_calm = was_calm

    def note_what_the_rapp_has_seen(self):
        """Its own setting is gone once it has read, and stored, another power or state."""
        for name, own in list(self.own.items()):
            if self.last_read[name].power_w != own.power_w:
                del self.own[name]
            elif self.last_read[name] != own:
                self.own[name] = self.last_read[name]._replace(state=UNLOCKED)

    def not_as_found(self):
        held = self.locked | self.capped | self.asked | self.forgotten
        found = {name: Setting(UNLOCKED, self.found_w[name]) for name in RADIOS.keys() - held}
        return {name for name in found if not self.settings[name].matches(found[name])}


@pytest.mark.filterwarnings("ignore::iabgym.InputWarning")
@pytest.mark.parametrize(
    "seed",
    [pytest.param(s, marks=[pytest.mark.slow] * (s >= QUICK_SEEDS)) for s in range(ALL_SEEDS)],
)
def test_held_cells_stay_and_a_clean_stop_restores_the_others(tmp_path, seed, monkeypatch):
    rig, rng = Rig(tmp_path), np.random.default_rng(seed)
    keys = {"period_s": 3600, "calm_after_fault": 1, "most_history": 1, "sounding_every": 99}
    rig.restart(controller=f"{__file__}:any_powers", **keys)
    world = rig.nodes = World(rig.settings, rng)
    monkeypatch.setattr(os, "fsync", world.sync)

    def restart():
        if not (tmp_path / "state/ownership.json").exists():
            world.forgotten |= world.not_as_found()
        rig.loop = Loop(rig.settings, world, apply=True)

    def follow_the_faults(entry):
        """Hold what is the operator's, and have the rApp take over what else the faults name."""
        world.is_calm, world.is_disk_full = True, False
        named = {n for n in RADIOS if any(f"--take-over {n}" in f for f in entry["faults"])}
        for name in sorted(named & (world.locked | world.capped)):
            world.command(hold_commands.hold, name, print)
        named -= world.asked
        world.own |= {name: world.settings[name] for name in named}
        rig.loop = Loop(rig.settings, world, apply=True, take_over=named)
        rig.period()

    is_running = False
    for _ in range(STEPS):
        world.is_calm, world.is_disk_full, luck = False, rng.random() < 0.05, rng.random()
        try:
            for _ in range(rng.poisson(0.3 if is_running else 1.5)):
                world.operate()
            if not is_running:
                restart()
            is_running = luck > 0.15
            if is_running:
                entry = rig.period(GAINS_DB if luck < 0.95 else None)
                if not entry["faults"]:
                    world.note_what_the_rapp_has_seen()
                elif not world.is_disk_full and rng.random() < 0.3:
                    follow_the_faults(entry)
            else:
                actions = world.actions
                if not rig.loop.stop(rig.now_s)["faults"] and world.actions == actions:
                    assert world.not_as_found() == set()
        except Killed:
            is_running = False
        assert world.wrong == []

    world.is_calm, world.is_disk_full = True, False
    for name in sorted(world.asked):
        world.command(hold_commands.release, name)
    restart()
    follow_the_faults(rig.loop.stop(rig.now_s))
    assert rig.loop.stop(rig.now_s)["faults"] == []
    assert (world.wrong, world.not_as_found(), world.writes > 0) == ([], set(), True)
