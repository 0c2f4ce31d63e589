"""Applying steps to radios and sites, commit by commit, and the fail-safe that wakes all."""

from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from iabgym.errors import InputError
from iabgym.rapp.config import MILLIWATT, Settings
from iabgym.rapp.control.ownership import Ownership
from iabgym.rapp.control.sequencing import Sequencer, State, Step, after, in_commits, raises
from iabgym.rapp.journal import Entry, note_faults
from iabgym.rapp.nodes import Fault, Nodes
from iabgym.rapp.nodes.hook import run_hook
from iabgym.rapp.reports.history import History


class Actuator:
    """The reader and writer of the radios' powers and the sites' parents.

    Unless it may `apply`, it only notes steps as planned. `parents` are the ids of the known
    parents by site, and `save` stores them, before a move that could leave them wrong.
    """

    def __init__(
        self,
        settings: Settings,
        nodes: Nodes,
        history: History,
        apply: bool,
        parents: dict[str, str],
        save: Callable[[], None],
    ) -> None:
        self.settings, self._nodes, self.history = settings, nodes, history
        self._apply, self._save = apply, save
        self._node_of = [r.endpoint if settings.endpoint_of(r) else r for r in settings.radios]
        index, sites = history.network.radio_index, history.network.sites
        self.parent = np.array([index.get(parents.get(site.id, ""), -1) for site in sites])
        self.ownership = Ownership(settings, nodes, may_write=apply)

    @property
    def parents(self) -> dict[str, str]:
        """The id of each site's parent, as far as it is known, by the site's id."""
        return self.by_site(self.parent)

    def read(self, entry: Entry) -> np.ndarray:
        """Return the power `[r]` that each radio sends, or NaN, and note faults in the entry."""
        readings = self.ownership.read()
        self._forget_sleeping_parents()
        note_faults(entry, *(reading.fault for reading in readings))
        return np.array([setting.sent_w if setting else np.nan for setting, _ in readings])

    def state(self) -> State:
        """Return the present state, with powers that nodes rounded to milliwatts back on steps."""
        power_w, levels_w = self.ownership.power_w, self.ownership.levels_w
        nearest_w = levels_w[
            range(len(power_w)), np.abs(levels_w - power_w[:, None]).argmin(axis=1)
        ]
        is_near = (np.abs(nearest_w - power_w) <= MILLIWATT) & (nearest_w > 0) & (power_w > 0)
        return State(np.where(is_near, nearest_w, power_w), self.parent.copy())

    def carry_out(self, steps: list[Step], entry: Entry, is_stopping: Callable[[], bool]) -> None:
        """Note the steps as planned and, unless this is a dry run, apply them commit by commit."""
        commits = in_commits(self.history.network, self.state(), steps, self._node_of)
        entry["planned"] = [
            step.named(self.history.network) for commit in commits for step in commit
        ]
        for commit in commits if self._apply else ():
            if is_stopping():
                return
            self._take(commit, entry)

    def _take(self, commit: list[Step], entry: Entry) -> None:
        """Apply one commit, and note its steps as applied."""
        step = commit[0]
        if step.action == "move":
            self.parent[step.target] = -1  # not known, should the hook or this process die
            with suppress(InputError):  # the period's end reports a full disk
                self._save()
            if self.settings.hook:
                run_hook(self.settings.hook, step.named(self.history.network))
            self.parent[step.target] = step.value
        elif step.action == "check":
            self._check(entry)
        else:
            self.ownership.write({step.target: step.value for step in commit})
        entry["applied"] += [step.named(self.history.network) for step in commit]

    def _check(self, entry: Entry) -> None:
        """Raise Fault unless it is safe to go on and lower radios.

        Every node must answer and send as much as the goal asks, no hold may have changed, and the
        hook's own check must pass.
        """
        holds = self.ownership.holds
        self.read(entry)
        wanted_w = np.array(list(entry["decided"]["power_w"].values()))
        is_short = (self.ownership.power_w < wanted_w - MILLIWATT).any()
        if entry["faults"] or is_short or self.ownership.holds != holds:
            raise Fault("the check failed, so nothing is lowered")
        self.confirm_parents()

    def confirm_parents(self) -> None:
        """Have the hook check the sites' parents. If it fails, forget them all and raise Fault."""
        self._forget_sleeping_parents()
        if hook := self.settings.hook:
            try:
                run_hook(hook, {"action": "check", "parents": self.parents})
            except Fault:
                self.parent[:] = -1
                raise

    def _forget_sleeping_parents(self) -> None:
        """Forget each parent that has stopped sending, as its site may have attached to another."""
        self.parent[self.ownership.sent_w[self.parent] == 0] = -1

    def wake_all(self, entry: Entry, at_any_cost: bool) -> None:
        """Bring every radio that is the rApp's, and that answers, back to full power.

        Each is tried whatever the others do, until its node stops answering. One whose interference
        would cut a site off is left, unless `at_any_cost` is set.
        """
        unread = np.isnan(self.read(entry))
        network, state, levels_w = self.history.network, self.state(), self.ownership.levels_w
        levels_w[unread] = state.power_w[unread, None]
        may_move, node_of = True, list[Any](self._node_of)
        while True:
            steps = Sequencer(network, levels_w, self.ownership.leaving).steps_to_wake(
                state, may_move
            )
            if not (steps := steps or raises(state, levels_w[:, -1]) * at_any_cost):
                return
            commit = in_commits(network, state, steps, node_of)[0]
            entry["planned"] += [step.named(network) for step in commit]
            try:
                if self._apply:
                    self._take(commit, entry)
                state = reduce(after, commit, state)
            except (Fault, InputError) as fault:
                note_faults(entry, str(fault))
                targets = [step.target for step in commit]
                if commit[0].action == "move":
                    may_move = False
                elif silent := self._silent_beside(targets[0]):  # each try would time out
                    levels_w[silent] = state.power_w[silent, None]
                elif len(set(targets)) > 1:  # one radio may have spoilt it, so each goes alone
                    node_of = [r if r in targets else node for r, node in enumerate(node_of)]
                else:
                    levels_w[targets] = state.power_w[targets, None]

    def _silent_beside(self, r: int) -> list[int]:
        """Return all radios of the endpoint of radio `r` if none of them can be read any more."""
        radios = self.settings.radios
        beside = [q for q, radio in enumerate(radios) if radio.endpoint == radios[r].endpoint]
        readings = self._nodes.read([radios[q] for q in beside])
        return [] if any(reading.setting for reading in readings) else beside

    def by_site(self, parent: np.ndarray) -> dict[str, str]:
        """Return the id of each site's known parent `parent[site]`, by the site's id."""
        sites, radios = self.history.network.sites, self.history.network.radios
        return {sites[s].id: radios[r].id for s, r in enumerate(parent.tolist()) if r >= 0}
