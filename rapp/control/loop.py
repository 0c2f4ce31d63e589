"""One period: read, decide, apply in a safe order, and fall back towards all awake on any fault."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.errors import InputError, unknown
from iabgym.rapp.config import MILLIWATT, Settings
from iabgym.rapp.control import watchdog
from iabgym.rapp.control.actuator import Actuator
from iabgym.rapp.control.planner import Decision, Planner
from iabgym.rapp.control.safe_to_lock import loss_from_locking
from iabgym.rapp.control.sequencing import Sequencer, Step
from iabgym.rapp.control.state_file import PowerInterval, read_state, write_state
from iabgym.rapp.journal import Entry, note_faults, warnings_noted
from iabgym.rapp.logs.measurements import Measurements
from iabgym.rapp.nodes import Fault, Nodes
from iabgym.rapp.reports.history import History
from iabgym.rapp.reports.inbox import Inbox
from iabgym.reports import DAY
from iabgym.scenarios.importing.timestamps import zone_of

ALL = "all"  # the radios to take over


@contextmanager
def _faults_noted(entry: Entry) -> Iterator[None]:
    """Catch any exception, and note it in the entry as a fault.

    A controller's bug or a full disk must not leave radios asleep.
    """
    try:
        yield
    except (Fault, InputError) as error:
        note_faults(entry, str(error))
    except Exception as error:
        note_faults(entry, f"{type(error).__name__}: {error}"[:300])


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
        self._network = settings.network()
        self._saved = self._state = read_state(Path(settings.folder))
        self._notes: list[str] = []  # warnings that wait for the next line of the journal
        with warnings_noted(self._notes):
            self.history = History(settings, may_write=apply)
        self._actuator = Actuator(
            settings, nodes, self.history, apply, self._state.parents, self._save
        )
        self._ownership = self._actuator.ownership
        self._inbox = Inbox(settings, self._network, list(self._state.hashes), may_write=apply)
        self._planner = Planner(settings, self.history)
        self._planned_for, self._goal_w = self._limits(), self._ownership.levels_w[:, -1]
        known = self._ownership.known_ids
        if strays := set(take_over) - {ALL, *known}:
            raise InputError(f"--take-over: {unknown('radio', strays.pop(), known)}")
        self._take_over = known if ALL in take_over and ALL not in known else take_over

    def period(self, now_s: float) -> Entry:
        """Run one period, and return its line of the journal."""
        entry, is_confirmed = self._new_entry(now_s), False
        with _faults_noted(entry), warnings_noted(self._notes):
            self._actuator.carry_out(self._planned(entry, now_s), entry, self._is_stopping)
            if self._apply and not entry["faults"] and self._ownership.to_be_locked.any():
                self._actuator.confirm_parents()
                is_confirmed = True
            self._save()
        if entry["faults"]:
            entry["mode"] = "fail-safe"
            self._remember(calm_periods=self._settings.calm_after_fault)
            with _faults_noted(entry):
                self._actuator.wake_all(entry, at_any_cost=False)
        self._finish(entry, now_s)
        entry["read"].setdefault("notes", []).extend(self._notes)
        self._notes.clear()
        if self._apply and (is_confirmed or entry["faults"]):
            self._judge_holds(entry)
        # These faults need an operator. The other radios are controlled as usual meanwhile.
        note_faults(entry, *self._ownership.doubts(), self._ownership.lost_control())
        return entry

    def stop(self, now_s: float) -> Entry:
        """Restore every radio that is not held, and return the journal's line for the stop.

        A radio that cannot be left as it was found is named in a fault.
        """
        entry = self._new_entry(now_s) | {"mode": "stopping"}
        with _faults_noted(entry):
            self._actuator.wake_all(entry, at_any_cost=True)
            note_faults(entry, *self._ownership.restore_departed())
        self._finish(entry, now_s)
        if self._apply:
            note_faults(entry, *self._ownership.doubts(), *self._ownership.left_changed())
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

    def _planned(self, entry: Entry, now_s: float) -> list[Step]:
        """Read the radios and the reports, and return the steps to take in this period."""
        if not self._apply:  # a live rApp may be at work
            self._ownership.load()
        take_over = self._take_over
        if self._apply:  # a later lock is a hold again
            self._take_over = ()
        sent_w = self._actuator.read(entry)
        self._ownership.take_over(take_over)
        note_faults(entry, *self._ownership.restore_departed())
        self._note_powers(now_s - self._settings.period_s, sent_w)  # if changed from outside
        measured, entry["read"] = self._inbox.take(now_s, lambda at_s: self._sent_w(at_s, at_s))
        entry["read"]["notes"] += self._nodes.notes
        entry["read"]["power_w"] = self._by_radio(sent_w)
        history, settings = self.history, self._settings
        self._state = watchdog.counted(
            self._state, history.network, self._ownership.power_w, measured
        )
        if measured is None:
            watchdog.check_freshness(settings, self._state, now_s)
        note_faults(entry, watchdog.silence_of_sites(settings, self._state))
        if not self._is_learning():
            hour = self._hour(now_s)
            note_faults(entry, watchdog.silence_of_ues(settings, self._state, history, hour))
        if measured is not None:
            self._learn(measured, is_sound=not entry["faults"])
        if entry["faults"]:
            return []

        start, levels_w = self._actuator.state(), self._ownership.levels_w
        leaving = self._ownership.leaving
        entry["mode"] = self._mode(measured is not None or self._limits() != self._planned_for)
        if entry["mode"] == "holding":
            return []
        if entry["mode"] == "deciding":
            hour = self._hour(now_s + self._settings.period_s / 2)
            decision = self._planner.decide(hour, start.power_w, levels_w, leaving)
            goal, coverage = decision.goal, self._coverage(decision)
        else:
            goal, coverage = self._planner.all_awake(levels_w, leaving), {}
        self._planned_for, self._goal_w = self._limits(), goal.power_w
        steps, arrives = Sequencer(history.network, levels_w, leaving).steps_between(start, goal)
        entry["decided"] = {
            "power_w": self._by_radio(goal.power_w),
            "parents": self._actuator.by_site(goal.parent),
            "reached": arrives,
            **coverage,
        }
        if entry["mode"] == "sounding" and not arrives and not steps:  # it can get no further
            self._remember(since_sounding_s=0)
        return steps

    def _coverage(self, decision: Decision) -> dict[str, Any]:
        """Return the journal's keys on what a decision covers, and on what the floor changed."""
        ids = np.array(list(self._network.radio_index))
        return {
            "kept_awake": ids[decision.kept_awake].tolist(),
            "turned_up": ids[decision.turned_up].tolist(),
            "uncovered_share": decision.uncovered_share,
        }

    def _limits(self) -> bytes:
        """Return a key for the powers that radios may take. If it changes, the plan is outdated."""
        return self._ownership.levels_w.tobytes() + self._ownership.leaving.tobytes()

    def _note_powers(self, since_s: float, power_w: np.ndarray) -> None:
        kept_s = (self._settings.stale_after + 1) * self._settings.period_s
        latest = PowerInterval(since_s=since_s, power_w=self._by_radio(power_w))
        self._state = self._state.with_powers(latest, kept_s)

    def _sent_w(self, first_s: float, last_s: float) -> np.ndarray:
        """Return the least power `[r]` that each radio sent between two recent times."""
        return self._state.least_power_w(self._network.radio_index, first_s, last_s)

    def _learn(self, measured: Measurements, is_sound: bool) -> None:
        """Add the period's reports to the history, unless even the sites are missing from them."""
        settings, state = self._settings, self._state
        is_empty = not (len(measured.demand_mbps) or np.isfinite(measured.backhaul_db).any())
        if is_empty and state.silent_sites and not is_sound:
            return
        then_w = self._sent_w(measured.oldest_s, measured.newest_s)
        is_other = np.abs(then_w - self._sent_w(np.inf, np.inf)) > 0
        power_w = np.where(is_other, then_w, self._actuator.state().power_w)
        full_w = self._ownership.levels_w[:, -1] - MILLIWATT * is_other
        complete = is_sound and bool((power_w >= full_w).all())
        since_s = 0 if complete else state.since_sounding_s + settings.period_s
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
        settings, state = self._settings, self._state
        if state.calm_periods:
            self._remember(calm_periods=state.calm_periods - 1)
            return "recovering"
        if self._is_learning():
            return "learning"
        if state.since_sounding_s + settings.period_s >= settings.sounding_every_s * (1 - 1e-9):
            return "sounding"
        return "deciding" if has_news else "holding"

    def _finish(self, entry: Entry, now_s: float) -> None:
        """Read the radios back, store what is known, and note both in the entry."""
        entry["confirmed"] = {"power_w": {}, "parents": self._actuator.parents}
        with _faults_noted(entry):
            entry["confirmed"]["power_w"] = self._by_radio(sent_w := self._actuator.read(entry))
            self._note_powers(now_s, sent_w)
            self._nodes.close()
            self._save()
        entry["holds"] = self._ownership.holds

    def _judge_holds(self, entry: Entry) -> None:
        """Note for each radio under `--hold` that still sends what a lock on it may cost."""
        if to_be_locked := np.flatnonzero(self._ownership.to_be_locked).tolist():
            entry["releases"] = self._ownership.releases
            is_planned = self._planned_for == self._limits()
            planned_w = self._goal_w if is_planned else self._ownership.levels_w[:, -1]
            known = entry["faults"], planned_w, self._actuator, self._state
            radios = self._network.radios
            entry["leaving"] = {radios[r].id: loss_from_locking(r, *known) for r in to_be_locked}

    def _remember(self, **changes: Any) -> None:
        self._state = self._state.but(**changes)

    def _save(self) -> None:
        self._ownership.save()
        self._remember(parents=self._actuator.parents, hashes=list(self._inbox.hashes))
        if self._apply and self._state != self._saved:
            write_state(Path(self._settings.folder), self._state)
            self._saved = self._state

    def _by_radio(self, power_w: np.ndarray) -> dict[str, float | None]:
        watts = (None if np.isnan(w) else w for w in power_w.tolist())
        return dict(zip(self._network.radio_index, watts, strict=True))
