"""Playing a plan slot by slot, with random files or a user's own, and the figures of that run."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from iabgym.errors import InputError, located, quoted, unknown, whole_number
from iabgym.instance import Instance
from iabgym.plan import Plan
from iabgym.records import parse
from iabgym.slots import state as s
from iabgym.slots.playing import draw_files, play_all
from iabgym.slots.settings import MAX_FILES, MAX_SECONDS, SLOT_MS, SlotSettings, slots_in

PERCENTILES = (50, 95, 99)
TRACED_MS = 1_000  # at the end of a run, for its picture


@dataclass(frozen=True, eq=False)
class Replay:
    """What happened when a plan was played slot by slot, as `replay` returns it.

    The arrays have an entry for each file, in the order of `arrivals`.

    Attributes:
        settings: The run's `budget_ms`, `file_mbit` and other settings, with its true `seconds`.
        radio_energy_j: The energy above sleep of each radio that the plan keeps awake, by id.
        ue_ids: The ids of the instance's UEs.
        ue: The index in `ue_ids` of each file's UE.
        arrival_ms: The start of the slot in which each file arrived.
        delay_ms: From then to the end of its last slot, or NaN if it is late or unfinished.
        is_late: Whether it was dropped, unfinished at the end of its budget.
        trace: `[slot, radio]` for the last second, with the fields `depth` and `used`, the share of
            the slot in which data was sent. The radios are those of `radio_energy_j`.
    """

    settings: SlotSettings = field(repr=False)
    radio_energy_j: Mapping[str, float] = field(repr=False)
    ue_ids: tuple[str, ...] = field(repr=False)
    ue: np.ndarray = field(repr=False)
    arrival_ms: np.ndarray = field(repr=False)
    delay_ms: np.ndarray = field(repr=False)
    is_late: np.ndarray = field(repr=False)
    trace: np.ndarray = field(repr=False)

    def __repr__(self) -> str:
        files = f"{self.late_files} of {len(self.ue)} files late"
        return f"<Replay of {self.settings.seconds:g} s: {self.awake_energy_j:.1f} J, {files}>"

    @property
    def awake_energy_j(self) -> float:
        """The energy in J that all radios drew above sleep."""
        return float(sum(self.radio_energy_j.values()))

    @property
    def late_files(self) -> int:
        """The number of files that were dropped."""
        return int(self.is_late.sum())

    @property
    def late_share(self) -> float | None:
        """The late files' share of those that were delivered or dropped, or None if none was."""
        return self.totals()["late_share"]

    @property
    def cost_j(self) -> float:
        """The awake energy, plus `late_j` for each late file."""
        return self.awake_energy_j + self.settings.late_j * self.late_files

    def totals(self) -> dict[str, Any]:
        """Return the network's energy and cost, and the figures of `by_ue` over all files."""
        energy = {"awake_energy_j": self.awake_energy_j, "cost_j": self.cost_j}
        energy["awake_power_w"] = self.awake_energy_j / self.settings.seconds
        return energy | self._figures(slice(None))

    @cached_property
    def by_ue(self) -> dict[str, dict[str, Any]]:
        """Each UE's figures, by id. One that has no file to go by is None.

        They are the numbers of `files` and `late_files`, the `late_share`, the delays
        `delay_p50_ms`, `delay_p95_ms` and `delay_p99_ms` of the delivered files, and `upt_mbps`.
        That is the user-perceived throughput: the mean of a file's size over its delay, with 0 for
        a late one.
        """
        order = np.argsort(self.ue, kind="stable")
        ends = np.searchsorted(self.ue[order], np.arange(len(self.ue_ids) + 1))
        return {
            name: self._figures(order[ends[u] : ends[u + 1]]) for u, name in enumerate(self.ue_ids)
        }

    def _figures(self, files: Any) -> dict[str, Any]:
        delay_ms, late = self.delay_ms[files], int(self.is_late[files].sum())
        delivered_ms = delay_ms[~np.isnan(delay_ms)]
        ended = len(delivered_ms) + late
        mbps = 1000 * self.settings.file_mbit / delivered_ms
        figures = {"files": len(delay_ms), "late_files": late}
        figures["late_share"] = late / ended if ended else None  # type: ignore[assignment]
        delays = np.percentile(delivered_ms, PERCENTILES).tolist() if len(mbps) else [None] * 3
        percentiles = {f"delay_p{p}_ms": ms for p, ms in zip(PERCENTILES, delays, strict=True)}
        return figures | percentiles | {"upt_mbps": float(mbps.sum() / ended) if ended else None}


def replay(
    instance: Instance,
    plan: Plan,
    seconds: float | None = None,
    seed: int = 0,
    *,
    arrivals: Iterable[tuple[float, str]] | None = None,
    depths: ArrayLike | None = None,
    budget_ms: float = 100,
    ssb_ms: float = 160,
    step_ms: float = 10,
    file_mbit: float = 4,
    late_j: float = 20,
    states: Sequence[Sequence[float]] | None = None,
) -> Replay:
    """Play a plan slot by slot, with files that queue at every hop. docs/sleep.md has the rules.

    Args:
        instance: The network.
        plan: The powers and the routing tree, which stay fixed.
        seconds: The length of the run. By default it is that of `depths`, or else long enough for
            all `arrivals` to end, or else 10.
        seed: Picks the random files, which arrive at each UE's demand as a Poisson process.
        arrivals: Files to play in place of those, each as its time in ms and its UE's id.
        depths: `[step, radio]`, the wanted sleep depth of every radio of the instance in each
            step. By default, no radio that the plan keeps awake ever sleeps.
        budget_ms: The delay after which a file is late, and is dropped.
        ssb_ms: The period of the synchronisation signal blocks, for which a radio has to be on.
        step_ms: The time for which a row of `depths` holds.
        file_mbit: The size of a file.
        late_j: What a late file adds to the cost.
        states: The sleep depths, each as (power, transition_ms, extra_ms). By default, those of
            the instance's category of TR 38.864.

    Returns:
        The `Replay`, with the energy and each file's delay.

    Raises:
        InputError: An argument is wrong, or the run is past a limit on seconds or files.

    Example:
        A file of 4 Mbit takes 40 ms at 100 Mbps. The second one waits for the first.

        >>> from iabgym import UE, Instance, Plan, Radio, Rate, Site, replay
        >>> instance = Instance(
        ...     sites=[Site(id="s", donor=True, main_dbi=0, side_dbi=0)],
        ...     radios=[Radio(id="r", site="s", max_w=10, idle_w=50, sleep_w=10, slope=2)],
        ...     ues=[UE(id="u", demand_mbps=25, main_dbi=0, side_dbi=0)],
        ...     gain_db=[[float("-inf"), -100]],
        ...     rates=[Rate(sinr_db=0, mbps=100)],
        ...     noise_dbm=-90,
        ...     power_steps_db=[0],
        ... )
        >>> plan = Plan(power_w={"r": 10}, parent={"u": "r"})
        >>> replay(instance, plan, arrivals=[(0, "u"), (10, "u")]).delay_ms.tolist()
        [40.0, 70.0]
    """
    if not (isinstance(instance, Instance) and isinstance(plan, Plan)):
        raise InputError("expected an Instance and a Plan (see read_instance and read_plan)")
    times = {"budget_ms": budget_ms, "ssb_ms": ssb_ms, "step_ms": step_ms}
    given = times | {"file_mbit": file_mbit, "late_j": late_j, "states": states}
    settings = parse(SlotSettings, given | ({} if seconds is None else {"seconds": seconds}))
    slots = s.planned(instance, plan, settings)
    files = None if arrivals is None else _given_files(instance, arrivals)
    steps, step_slots = settings.steps, slots_in(settings.step_ms)
    wanted = np.zeros((1, len(instance.radios)), np.int64)
    if depths is not None:
        wanted = _checked_depths(depths, len(instance.radios), len(slots.depths))
        if seconds is not None and steps != len(wanted):
            raise InputError(f"depths: has {len(wanted)} steps, where seconds asks for {steps}")
        steps = len(wanted)
    elif files is not None and seconds is None:
        last = int(files["slot"].max(initial=0)) + slots_in(settings.budget_ms)
        steps = math.ceil(last / step_slots)
    length_s = steps * step_slots * SLOT_MS / 1000
    if seconds is None and length_s > MAX_SECONDS:
        raise InputError(f"the run would last {length_s:,.0f} s, past the limit of {MAX_SECONDS:,}")
    if files is None:
        files = _random_files(slots, whole_number("seed", seed), steps * step_slots)
    as_played = {"seconds": length_s, "states": settings.states_of(instance)}
    return _played(instance, slots, settings.model_copy(update=as_played), files, wanted)


def _given_files(instance: Instance, arrivals: Iterable[tuple[float, str]]) -> np.ndarray:
    """Return a user's arrivals as `ARRIVAL` records, in the order given."""
    ues = {ue.id: u for u, ue in enumerate(instance.ues)}
    rows: list[tuple[int, int, int]] = []
    for n, arrival in enumerate(arrivals):
        if n == MAX_FILES:
            raise InputError(f"arrivals: past the limit of {MAX_FILES:,} files")
        try:
            ms, name = arrival
            if not (isinstance(ms, Real) and 0 <= float(ms) <= 1000 * MAX_SECONDS):
                raise ValueError
            rows.append((int(float(ms) // SLOT_MS), ues[name], 0))
        except KeyError:
            raise InputError(f"arrivals[{n}]: {unknown('UE', name, ues)}") from None
        except (TypeError, ValueError):
            raise InputError(
                f"arrivals[{n}]: expected ms from 0 to {1000 * MAX_SECONDS:,} and a UE's id, "
                f"not {quoted(arrival)}"
            ) from None
    return np.array(rows, s.ARRIVAL)


def _random_files(slots: s.Slots, seed: int, end_slot: int) -> np.ndarray:
    """Return the Poisson arrivals of a seed, which are those that `Sleep-v0` draws from it."""
    mean = float(slots.run["files_per_slot"][0]) * end_slot
    if mean > MAX_FILES:
        raise InputError(
            f"the run would have {mean:,.0f} files, past the limit of {MAX_FILES:,}; "
            "lower seconds or raise file_mbit"
        )
    files, run = np.zeros(s.poisson_room(mean), s.ARRIVAL), slots.run.copy()
    run["key"] = seed
    return files[: draw_files(slots._replace(run=run), end_slot, files)]


def _checked_depths(depths: ArrayLike, radios: int, count: int) -> np.ndarray:
    with located("depths"):
        try:
            rows = np.asarray(depths)
        except ValueError:
            raise InputError("its rows differ in length") from None
        if rows.ndim != 2 or rows.shape[1] != radios or not len(rows):
            raise InputError(f"expected rows of {radios} radios, not the shape {rows.shape}")
        if rows.dtype.kind not in "iuf" or not np.isin(rows, range(count)).all():
            raise InputError(f"expected whole numbers from 0 to {count - 1}")
    return np.ascontiguousarray(rows, np.int64)


def _played(
    instance: Instance,
    slots: s.Slots,
    settings: SlotSettings,
    files: np.ndarray,
    wanted: np.ndarray,
) -> Replay:
    """Play these files, in any order, through a plan's `slots`."""
    order, budget_slots = np.argsort(files["slot"], kind="stable"), slots_in(settings.budget_ms)
    in_order, total_slots = files[order], slots_in(1000 * settings.seconds)
    gone = np.searchsorted(in_order["slot"], in_order["slot"] - budget_slots, side="right")
    capacity = int((np.arange(len(files)) + 1 - gone).max(initial=1))
    s.check_in_flight(capacity)
    slots.run[["capacity", "budget_slots", "files_per_slot"]] = capacity, budget_slots, 0
    slots = slots._replace(
        files=np.zeros(capacity, s.FILE),
        progress=np.zeros((capacity, slots.paths.shape[1]), s.PROGRESS),
        arrivals=in_order,
        trace=np.zeros((min(slots_in(TRACED_MS), total_slots), len(slots.radios)), s.TRACE),
    )
    energy_j = play_all(slots, wanted, settings.steps)
    files[order] = in_order
    names = [instance.radios[column].id for column in slots.radios["column"]]
    return Replay(
        settings=settings,
        radio_energy_j=dict(zip(names, energy_j.tolist(), strict=True)),
        ue_ids=tuple(ue.id for ue in instance.ues),
        ue=files["ue"].copy(),
        arrival_ms=files["slot"] * SLOT_MS,
        delay_ms=np.where(files["delay_slots"] > 0, files["delay_slots"] * SLOT_MS, np.nan),
        is_late=files["delay_slots"] == s.NONE,
        trace=np.roll(slots.trace, -total_slots, axis=0),
    )
