"""One period: read, decide, apply in a safe order, and fall back towards all awake on any fault."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.errors import InputError, located
from iabgym.io.documents import dump_json, read_json, stamp, unstamp
from iabgym.io.text import write_atomic
from iabgym.rapp.changes import State, Step, after, steps_between, steps_to_wake
from iabgym.rapp.config import Settings
from iabgym.rapp.deciding import Decider
from iabgym.rapp.history import History
from iabgym.rapp.inbox import Inbox
from iabgym.rapp.nodes import MILLIWATT, Fault, Nodes, is_as_asked, run_hook
from iabgym.records import Record, parse
from iabgym.reports import DAY
from iabgym.scenarios.importing.moments import zone_of

Entry = dict[str, Any]  # a period's line of the journal


class _Memory(Record):
    """What no node can tell after a restart."""

    parents: dict[str, str] = {}  # noqa: RUF012
    newest_report_s: float = 0
    calm_periods: int = 0
    hashes: list[str] = []  # noqa: RUF012


class Loop:
    """Without `apply`, nothing is written to the nodes, and the hook is only asked to read."""

    def __init__(
        self, settings: Settings, nodes: Nodes, apply: bool, is_stopping: Callable[[], bool] = bool
    ) -> None:
        self._settings, self._nodes = settings, nodes
        self._apply, self._is_stopping = apply, is_stopping
        self._network = network = settings.network()
        self._path, memory = Path(settings.folder, "state.json"), _Memory()
        if self._path.exists():
            data = read_json(self._path)
            with located(self._path):
                memory = parse(_Memory, unstamp(data, "rapp-state"))
        parents = (memory.parents.get(site.id, "") for site in network.sites)
        self._parent = np.array([network.radio_index.get(radio, -1) for radio in parents])
        self.newest_report_s, self._calm_periods = memory.newest_report_s, memory.calm_periods
        self.history = History(Path(settings.folder, "history"), network, settings.most_history)
        self._inbox = Inbox(settings, network, list(memory.hashes))
        self._decider = Decider(settings, self.history)

    def period(self, now_s: float) -> Entry:
        entry = self._new_entry(now_s)
        try:
            self._carry_out(self._planned(entry, now_s), entry)
        except Exception as error:  # a controller's bug or a full disk must not leave radios asleep
            is_known = isinstance(error, Fault | InputError)
            entry["faults"].append(
                str(error) if is_known else f"{type(error).__name__}: {error}"[:300]
            )
        if entry["faults"]:
            entry["mode"], self._calm_periods = "fail-safe", self._settings.calm_after_fault
            self._wake_all(entry)
        return self._finished(entry)

    def stop(self, now_s: float) -> Entry:
        """Leave the network awake."""
        entry = self._new_entry(now_s) | {"mode": "stopping"}
        self._wake_all(entry)
        return self._finished(entry)

    def _new_entry(self, now_s: float) -> Entry:
        time = self._moment(now_s).isoformat(timespec="seconds")
        lists: Entry = {key: [] for key in ("faults", "planned", "applied")}
        return {
            "time": time,
            "mode": "",
            "dry_run": not self._apply,
            "read": {},
            "decided": {},
        } | lists

    def _moment(self, time_s: float) -> datetime:
        return datetime.fromtimestamp(time_s, zone_of(self._settings.time_zone))

    def _hour(self, time_s: float) -> int:
        return DAY * (moment := self._moment(time_s)).weekday() + moment.hour

    def _present(self, entry: Entry) -> np.ndarray:
        """What the nodes report, with their milliwatts put back on our steps."""
        power_w, faults = self._nodes.read()
        entry["faults"] += [fault for fault in faults if fault not in entry["faults"]]
        for r, levels_w in enumerate(self._network.levels_w):
            power_w[r] = next((w for w in levels_w if is_as_asked(power_w[r], w)), power_w[r])
        return power_w

    def _planned(self, entry: Entry, now_s: float) -> list[Step]:
        settings, history = self._settings, self.history
        power_w = self._present(entry)
        heard, entry["read"] = self._inbox.take(now_s, power_w)
        entry["read"]["power_w"] = self._by_radio(power_w)
        if heard is not None:
            self.newest_report_s = max(self.newest_report_s, heard.newest_s)
            history.add(heard, power_w > 0, self._hour(heard.newest_s))
        if now_s - self.newest_report_s > settings.stale_after * settings.period_s:
            raise Fault(
                "the reports are stale" if self.newest_report_s else "no report has come yet"
            )
        if entry["faults"]:
            return []

        entry["mode"] = self._mode(heard is not None)
        if entry["mode"] == "holding":
            return []
        goal = self._decider.all_awake()
        if entry["mode"] == "deciding":
            goal = self._decider.decide(self._hour(now_s + settings.period_s / 2), power_w)
        entry["decided"] = {
            "power_w": self._by_radio(goal.power_w),
            "parents": self._by_site(goal.parent),
        }
        steps, arrives = steps_between(history.network, State(power_w, self._parent), goal)
        entry["decided"]["reached"] = arrives
        return steps

    def _mode(self, has_news: bool) -> str:
        settings, history = self._settings, self.history
        if self._calm_periods:
            self._calm_periods -= 1
            return "recovering"
        if history.complete_periods < settings.least_history:
            return "learning"
        if history.since_complete + 1 >= settings.sounding_every:
            return "sounding"
        return "deciding" if has_news else "holding"

    def _carry_out(self, steps: list[Step], entry: Entry) -> None:
        entry["planned"] = [step.named(self._network) for step in steps]
        for step in steps if self._apply else ():
            if self._is_stopping():
                return
            self._take(step, entry)

    def _take(self, step: Step, entry: Entry) -> None:
        hook, named = self._settings.hook, step.named(self._network)
        if step.action == "move":
            self._parent[step.target] = -1  # not known, should the hook or this process die
            self._remember()
            if hook:
                run_hook(hook, named)
            self._parent[step.target] = step.value
            self._remember()
        elif step.action == "check":
            self._check(entry)
        else:
            self._nodes.write(step.target, step.value)
        entry["applied"].append(named)

    def _check(self, entry: Entry) -> None:
        """Before anything is lowered: every node answers, and is as loud as it is to be."""
        power_w = self._present(entry)
        wanted_w = np.array(list(entry["decided"]["power_w"].values()))
        if entry["faults"] or (power_w < wanted_w - MILLIWATT).any():
            raise Fault("the check failed, so nothing is lowered")
        if hook := self._settings.hook:
            run_hook(hook, {"action": "check", "parents": self._by_site(self._parent)})

    def _wake_all(self, entry: Entry) -> None:
        """Every radio that answers is tried, whatever the others do."""
        power_w = self._present(entry)
        failed = set(np.flatnonzero(np.isnan(power_w)).tolist())
        state = State(np.nan_to_num(power_w), self._parent.copy())
        # One that cannot be read may well be carrying a site.
        carrying = [r for r in failed if r in self._parent]
        state.power_w[carrying] = self._network.levels_w[carrying, -1]
        may_move = True
        while steps := steps_to_wake(self.history.network, state, failed, may_move):
            entry["planned"].append((step := steps[0]).named(self._network))
            try:
                if self._apply:
                    self._take(step, entry)
                state = after(state, step)
            except Fault as fault:
                entry["faults"] += [str(fault)] * (str(fault) not in entry["faults"])
                if step.action == "move":
                    may_move = False
                else:
                    failed.add(step.target)

    def _finished(self, entry: Entry) -> Entry:
        entry["confirmed"] = {
            "power_w": self._by_radio(self._present(entry)),
            "parents": self._by_site(self._parent),
        }
        self._nodes.close()
        try:
            self._remember()
        except InputError as error:
            entry["faults"].append(str(error))
        return entry

    def _remember(self) -> None:
        memory = _Memory(
            parents=self._by_site(self._parent),
            newest_report_s=self.newest_report_s,
            calm_periods=self._calm_periods,
            hashes=self._inbox.hashes,
        )
        write_atomic(self._path, dump_json(stamp("rapp-state") | memory.model_dump()))

    def _by_radio(self, power_w: np.ndarray) -> dict[str, float | None]:
        watts = (None if np.isnan(w) else w for w in power_w.tolist())
        return dict(zip(self._network.radio_index, watts, strict=True))

    def _by_site(self, parent: np.ndarray) -> dict[str, str]:
        sites, radios = self._network.sites, self._network.radios
        return {sites[s].id: radios[r].id for s, r in enumerate(parent.tolist()) if r >= 0}
