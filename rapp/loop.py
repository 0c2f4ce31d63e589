"""One period: read, decide, apply in a safe order, and fall back towards all awake on any fault."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.errors import InputError, unknown
from iabgym.rapp.changes import State, Step, after, in_commits, raises, steps_between, steps_to_wake
from iabgym.rapp.config import Settings
from iabgym.rapp.deciding import Decider
from iabgym.rapp.history import History
from iabgym.rapp.hook import run_hook
from iabgym.rapp.inbox import Inbox
from iabgym.rapp.journal import warnings_noted
from iabgym.rapp.leaving import loss_of_sites, loss_of_ues
from iabgym.rapp.measurements import Measurements
from iabgym.rapp.memory import read_memory, write_memory
from iabgym.rapp.nodes import MILLIWATT, Fault, Nodes, Reading
from iabgym.rapp.ownership import Ownership
from iabgym.rapp.silence import MANY_UES, silent_sites, usual_ues
from iabgym.rapp.timeline import extended, least_power_w
from iabgym.reports import DAY
from iabgym.scenarios.importing.timestamps import zone_of

Entry = dict[str, Any]  # a period's line of the journal
ALL = "all"  # the radios to take over


def _note(entry: Entry, *faults: str | None) -> None:
    """Add faults to the entry, skipping None and those that it already has."""
    entry["faults"] += [f for f in dict.fromkeys(faults) if f and f not in entry["faults"]]


@contextmanager
def _faults_noted(entry: Entry) -> Iterator[None]:
    """Catch any exception, and note it in the entry as a fault.

    A controller's bug or a full disk must not leave radios asleep.
    """
    try:
        yield
    except (Fault, InputError) as error:
        _note(entry, str(error))
    except Exception as error:
        _note(entry, f"{type(error).__name__}: {error}"[:300])


class Loop:
    """The rApp's control loop, which its caller runs one period at a time.

    Args:
        settings: The rApp's config.
        nodes: How the radios are reached.
        apply: Without it, nothing is written to the nodes, the inbox or the folder.
        is_stopping: Asked before each planned commit. If it is true, the rest are dropped.
        take_over: The ids of the radios whose holds end in the first period, or `ALL`.
    """

    def __init__(
        self,
        settings: Settings,
        nodes: Nodes,
        apply: bool,
        is_stopping: Callable[[], bool] = bool,
        take_over: Collection[str] = (),
    ) -> None:
        self._settings, self._nodes = settings, nodes
        self._apply, self._is_stopping = apply, is_stopping
        self._network = network = settings.network()
        self._node_of = [r.endpoint if settings.endpoint_of(r) else r for r in settings.radios]
        self._saved = self._memory = read_memory(Path(settings.folder))
        parents = (self._memory.parents.get(site.id, "") for site in network.sites)
        self._parent = np.array([network.radio_index.get(radio, -1) for radio in parents])
        self._ownership = Ownership(settings, nodes, may_write=apply)
        self._notes: list[str] = []  # warnings that wait for the next line of the journal
        with warnings_noted(self._notes):
            self.history = History(settings, may_write=apply)
        self._inbox = Inbox(settings, network, list(self._memory.hashes), may_write=apply)
        self._decider = Decider(settings, self.history)
        self._planned_for, self._goal_w = self._freedom(), self._ownership.levels_w[:, -1]
        known = self._ownership.known_ids
        if strays := set(take_over) - {ALL, *known}:
            raise InputError(f"--take-over: {unknown('radio', strays.pop(), known)}")
        self._take_over = known if ALL in take_over and ALL not in known else take_over

    def period(self, now_s: float) -> Entry:
        """Run one period, and return its line of the journal."""
        entry, is_confirmed = self._new_entry(now_s), False
        with _faults_noted(entry), warnings_noted(self._notes):
            self._carry_out(self._planned(entry, now_s), entry)
            if self._apply and not entry["faults"] and self._ownership.to_be_locked.any():
                self._confirm_parents()
                is_confirmed = True
            self._save()
        if entry["faults"]:
            entry["mode"] = "fail-safe"
            self._remember(calm_periods=self._settings.calm_after_fault)
            with _faults_noted(entry):
                self._wake_all(entry, at_any_cost=False)
        self._finish(entry, now_s)
        entry["read"].setdefault("notes", []).extend(self._notes)
        self._notes.clear()
        if self._apply and (is_confirmed or entry["faults"]):
            self._judge_holds(entry)
        # These faults need an operator. The other radios are controlled as usual meanwhile.
        _note(entry, *self._ownership.doubts(), self._ownership.lost_control())
        return entry

    def stop(self, now_s: float) -> Entry:
        """Restore every radio that is not held, and return the journal's line for the stop.

        A radio that cannot be left as it was found is named in a fault.
        """
        entry = self._new_entry(now_s) | {"mode": "stopping"}
        with _faults_noted(entry):
            self._wake_all(entry, at_any_cost=True)
            _note(entry, *self._ownership.restore_departed())
        self._finish(entry, now_s)
        if self._apply:
            _note(entry, *self._ownership.doubts(), *self._ownership.left_changed())
        with _faults_noted(entry):
            self._ownership.forget_restored()
            self._ownership.save()
        return entry

    def _new_entry(self, now_s: float) -> Entry:
        time = self._moment(now_s).isoformat(timespec="seconds")
        entry = {"time": time, "mode": "", "dry_run": not self._apply, "read": {}, "decided": {}}
        return entry | {key: [] for key in ("faults", "planned", "applied")}

    def _moment(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, zone_of(self._settings.time_zone))

    def _hour(self, time_s: float) -> int:
        """Return the local hour of the week, counted from Monday 00:00."""
        return DAY * (moment := self._moment(time_s)).weekday() + moment.hour

    def _read(self, entry: Entry) -> list[Reading]:
        """Read the radios, and note their faults in the entry."""
        readings = self._ownership.read()
        self._forget_sleeping_parents()
        _note(entry, *(reading.fault for reading in readings))
        return readings

    def _state(self) -> State:
        """Return the present state, with powers that nodes rounded to milliwatts back on steps."""
        power_w, levels_w = self._ownership.power_w, self._ownership.levels_w
        nearest_w = levels_w[
            range(len(power_w)), np.abs(levels_w - power_w[:, None]).argmin(axis=1)
        ]
        is_near = (np.abs(nearest_w - power_w) <= MILLIWATT) & (nearest_w > 0) & (power_w > 0)
        return State(np.where(is_near, nearest_w, power_w), self._parent.copy())

    def _planned(self, entry: Entry, now_s: float) -> list[Step]:
        """Read the radios and the reports, and return the steps to take in this period."""
        if not self._apply:  # a live rApp may be at work
            self._ownership.load()
        take_over = self._take_over
        if self._apply:  # a later lock is a hold again
            self._take_over = ()
        sent_w = _sent_w(self._read(entry))
        self._ownership.take_over(take_over)
        _note(entry, *self._ownership.restore_departed())
        self._note_powers(now_s - self._settings.period_s, sent_w)  # if changed from outside
        measured, entry["read"] = self._inbox.take(now_s, lambda at_s: self._sent_w(at_s, at_s))
        entry["read"]["notes"] += self._nodes.notes
        entry["read"]["power_w"] = self._by_radio(sent_w)
        self._count_silence(measured)
        if measured is None:
            self._check_freshness(now_s)
        _note(entry, *self._silences(now_s))
        if measured is not None:
            self._learn(measured, is_sound=not entry["faults"])
        if entry["faults"]:
            return []

        state, levels_w, leaving = self._state(), self._ownership.levels_w, self._ownership.leaving
        entry["mode"] = self._mode(measured is not None or self._freedom() != self._planned_for)
        if entry["mode"] == "holding":
            return []
        if entry["mode"] == "deciding":
            hour = self._hour(now_s + self._settings.period_s / 2)
            goal = self._decider.decide(hour, state.power_w, levels_w, leaving)
        else:
            goal = self._decider.all_awake(levels_w, leaving)
        self._planned_for, self._goal_w = self._freedom(), goal.power_w
        steps, arrives = steps_between(self.history.network, levels_w, state, goal, leaving)
        entry["decided"] = {
            "power_w": self._by_radio(goal.power_w),
            "parents": self._by_site(goal.parent),
            "reached": arrives,
        }
        if entry["mode"] == "sounding" and not arrives and not steps:  # it can get no further
            self._remember(since_sounding_s=0)
        return steps

    def _freedom(self) -> bytes:
        """Return a key for what the radios may do, which every change from outside alters."""
        return self._ownership.levels_w.tobytes() + self._ownership.leaving.tobytes()

    def _note_powers(self, since_s: float, power_w: np.ndarray) -> None:
        kept_s = (self._settings.stale_after + 1) * self._settings.period_s
        self._remember(
            powers=extended(self._memory.powers, since_s, self._by_radio(power_w), kept_s)
        )

    def _sent_w(self, first_s: float, last_s: float) -> np.ndarray:
        """Return the least power `[r]` that each radio sent between two recent times."""
        return least_power_w(self._memory.powers, list(self._network.radio_index), first_s, last_s)

    def _count_silence(self, measured: Measurements | None) -> None:
        """Count the periods in a row without a report at all, from each site, and from any UE."""
        memory = self._memory
        silent = silent_sites(self.history.network, self._ownership.power_w, measured)
        has_ues = measured is not None and len(measured.demand_mbps) > 0
        self._remember(
            newest_report_s=memory.newest_report_s if measured is None else measured.newest_s,
            silent_periods=memory.silent_periods + 1 if measured is None else 0,
            silent_sites={site: memory.silent_sites.get(site, 0) + 1 for site in silent},
            periods_without_ues=0 if has_ues else memory.periods_without_ues + 1,
        )

    def _check_freshness(self, now_s: float) -> None:
        """Raise Fault if no report has come for too long, by the clock or by the periods."""
        settings, memory = self._settings, self._memory
        age_s = now_s - memory.newest_report_s
        is_fresh = -settings.period_s <= age_s <= settings.stale_after * settings.period_s
        if not is_fresh or memory.silent_periods > settings.stale_after:
            raise Fault(
                "the reports are stale" if memory.newest_report_s else "no report has come yet"
            )

    def _silences(self, now_s: float) -> Iterator[str]:
        """Yield a fault if sites, or the UEs of a busy hour, have long been silent."""
        memory, most = self._memory, self._settings.stale_after
        if sites := [site for site, periods in memory.silent_sites.items() if periods > most]:
            yield (
                f"these sites should report and do not: {', '.join(sites)}. Check their backhaul, "
                "and the exporter of the reports"
            )
        if memory.periods_without_ues > most and not self._is_learning():
            usual = usual_ues(self.history, self._hour(now_s))
            if usual >= MANY_UES:
                yield (
                    f"no UE has reported for {memory.periods_without_ues} periods, where the "
                    f"history expects about {usual:.0f}. Check the exporter of the reports"
                )

    def _learn(self, measured: Measurements, is_sound: bool) -> None:
        """Add the period's reports to the history, unless even the sites are missing from them."""
        settings, memory = self._settings, self._memory
        is_empty = not (len(measured.demand_mbps) or np.isfinite(measured.backhaul_db).any())
        if is_empty and memory.silent_sites and not is_sound:
            return
        then_w, now_w = self._sent_w(measured.oldest_s, measured.newest_s), self._state().power_w
        is_other = np.abs(then_w - self._sent_w(np.inf, np.inf)) > 0
        power_w = np.where(is_other, then_w, now_w)
        full_w = self._ownership.levels_w[:, -1] - MILLIWATT * is_other
        complete = is_sound and bool((power_w >= full_w).all())
        since_s = 0 if complete else memory.since_sounding_s + settings.period_s
        self._remember(since_sounding_s=since_s)
        self.history.add(
            measured, power_w, complete, self._hour(measured.newest_s), settings.period_s
        )

    def _is_learning(self) -> bool:
        """Return whether the history is still too short, or too empty of UEs, to decide from."""
        has_ues = any(len(period.reports.demand_mbps) for period in self.history.periods)
        return self.history.full_s.max() < self._settings.learning_s * (1 - 1e-9) or not has_ues

    def _mode(self, has_news: bool) -> str:
        """Return this period's mode, and count down the calm periods after a fault."""
        settings, memory = self._settings, self._memory
        if memory.calm_periods:
            self._remember(calm_periods=memory.calm_periods - 1)
            return "recovering"
        if self._is_learning():
            return "learning"
        if memory.since_sounding_s + settings.period_s >= settings.sounding_every_s * (1 - 1e-9):
            return "sounding"
        return "deciding" if has_news else "holding"

    def _carry_out(self, steps: list[Step], entry: Entry) -> None:
        """Note the steps as planned and, unless this is a dry run, apply them commit by commit."""
        commits = in_commits(self.history.network, self._state(), steps, self._node_of)
        entry["planned"] = [step.named(self._network) for commit in commits for step in commit]
        for commit in commits if self._apply else ():
            if self._is_stopping():
                return
            self._take(commit, entry)

    def _take(self, commit: list[Step], entry: Entry) -> None:
        """Apply one commit, and note its steps as applied."""
        step = commit[0]
        if step.action == "move":
            self._parent[step.target] = -1  # not known, should the hook or this process die
            with suppress(InputError):  # the period's end reports a full disk
                self._save()
            if self._settings.hook:
                run_hook(self._settings.hook, step.named(self._network))
            self._parent[step.target] = step.value
        elif step.action == "check":
            self._check(entry)
        else:
            self._ownership.write({step.target: step.value for step in commit})
        entry["applied"] += [step.named(self._network) for step in commit]

    def _check(self, entry: Entry) -> None:
        """Raise Fault unless it is safe to go on and lower radios.

        Every node must answer and send as much as the goal asks, no hold may have changed, and the
        hook's own check must pass.
        """
        holds = self._ownership.holds
        self._read(entry)
        wanted_w = np.array(list(entry["decided"]["power_w"].values()))
        is_short = (self._ownership.power_w < wanted_w - MILLIWATT).any()
        if entry["faults"] or is_short or self._ownership.holds != holds:
            raise Fault("the check failed, so nothing is lowered")
        self._confirm_parents()

    def _confirm_parents(self) -> None:
        """Have the hook check the sites' parents. If it fails, forget them all and raise Fault."""
        self._forget_sleeping_parents()
        if hook := self._settings.hook:
            try:
                run_hook(hook, {"action": "check", "parents": self._by_site(self._parent)})
            except Fault:
                self._parent[:] = -1
                raise

    def _forget_sleeping_parents(self) -> None:
        """Forget each parent that has stopped sending, as its site may have attached to another."""
        self._parent[self._ownership.sent_w[self._parent] == 0] = -1

    def _wake_all(self, entry: Entry, at_any_cost: bool) -> None:
        """Bring every radio that is the rApp's, and that answers, back to full power.

        Each is tried whatever the others do, until its node stops answering. One whose interference
        would cut a site off is left, unless `at_any_cost` is set.
        """
        unread = [reading.setting is None for reading in self._read(entry)]
        network, state, levels_w = self.history.network, self._state(), self._ownership.levels_w
        levels_w[unread] = state.power_w[unread, None]
        may_move, node_of = True, list[Any](self._node_of)
        while True:
            steps = steps_to_wake(network, levels_w, state, may_move, self._ownership.leaving)
            if not (steps := steps or raises(state, levels_w[:, -1]) * at_any_cost):
                return
            commit = in_commits(network, state, steps, node_of)[0]
            entry["planned"] += [step.named(network) for step in commit]
            try:
                if self._apply:
                    self._take(commit, entry)
                state = reduce(after, commit, state)
            except (Fault, InputError) as fault:
                _note(entry, str(fault))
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
        radios = self._settings.radios
        beside = [q for q, radio in enumerate(radios) if radio.endpoint == radios[r].endpoint]
        readings = self._nodes.read([radios[q] for q in beside])
        return [] if any(reading.setting for reading in readings) else beside

    def _finish(self, entry: Entry, now_s: float) -> None:
        """Read the radios back, store what is known, and note both in the entry."""
        entry["confirmed"] = {"power_w": {}, "parents": self._by_site(self._parent)}
        with _faults_noted(entry):
            entry["confirmed"]["power_w"] = self._by_radio(sent_w := _sent_w(self._read(entry)))
            self._note_powers(now_s, sent_w)
            self._nodes.close()
            self._save()
        entry["holds"] = self._ownership.holds

    def _judge_holds(self, entry: Entry) -> None:
        """Note for each radio under `--hold` that still sends what a lock on it may cost."""
        if to_be_locked := np.flatnonzero(self._ownership.to_be_locked).tolist():
            entry["releases"] = self._ownership.releases
            entry["leaving"] = {
                self._network.radios[r].id: self._loss_from_locking(r, entry) for r in to_be_locked
            }

    def _loss_from_locking(self, r: int, entry: Entry) -> str | None:
        """Return what may be lost if radio `r` is locked, or None if surely nothing."""
        if entry["faults"]:
            return f"the rApp cannot tell what hangs on it during a fault ({entry['faults'][0]})"
        settings, memory, ownership = self._settings, self._memory, self._ownership
        has_hook, net = settings.hook is not None, self._network.arrays
        sending = State(ownership.sent_w, np.where(has_hook, self._parent, -1))
        staying_w = self._state().power_w * ~ownership.to_be_locked
        if cause := loss_of_sites(self.history, r, sending, staying_w, has_hook):
            return cause
        if not staying_w[net.donor[net.site]].any():
            return "no other radio of a donor is awake"
        is_planned = self._planned_for == self._freedom()
        planned_w = self._goal_w if is_planned else ownership.levels_w[:, -1]
        if (ownership.power_w < planned_w - MILLIWATT).any():
            return "the radios that are to take its UEs are not all up yet"
        reports = self.history.periods[-1].reports if self.history.periods else None
        if reports is None or (
            not len(reports.served) and memory.periods_without_ues <= settings.stale_after
        ):
            return "the last reports do not tell which UEs need it"
        was_heard = self._sent_w(memory.newest_report_s, memory.newest_report_s) > 0
        hour = self._decider.instance_of(reports, was_heard | ownership.to_be_locked)
        return loss_of_ues(hour, r, staying_w)

    def _remember(self, **changes: Any) -> None:
        self._memory = self._memory.model_copy(update=changes)

    def _save(self) -> None:
        self._ownership.save()
        self._remember(parents=self._by_site(self._parent), hashes=list(self._inbox.hashes))
        if self._apply and self._memory != self._saved:
            write_memory(Path(self._settings.folder), self._memory)
            self._saved = self._memory

    def _by_radio(self, power_w: np.ndarray) -> dict[str, float | None]:
        watts = (None if np.isnan(w) else w for w in power_w.tolist())
        return dict(zip(self._network.radio_index, watts, strict=True))

    def _by_site(self, parent: np.ndarray) -> dict[str, str]:
        sites, radios = self._network.sites, self._network.radios
        return {sites[s].id: radios[r].id for s, r in enumerate(parent.tolist()) if r >= 0}


def _sent_w(readings: list[Reading]) -> np.ndarray:
    """Return the power `[r]` that each radio transmits, with NaN for one that cannot be read."""
    return np.array([setting.sent_w if setting else np.nan for setting, _ in readings])
