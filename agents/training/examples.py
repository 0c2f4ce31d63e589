"""Labelled hours, and batches of states drawn from them for imitation."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from iabgym.agents.common.agent import Agent
from iabgym.agents.common.lineage import OTHER_CITIES, TRUE_CITY, Origin
from iabgym.agents.training.labelling import CPU_S
from iabgym.envs.pooling import pooled_from
from iabgym.envs.settings import Dynamics
from iabgym.envs.simulator import Simulator
from iabgym.envs.view import city_name
from iabgym.errors import InputError, located
from iabgym.instance import Instance
from iabgym.io.documents import unstamp
from iabgym.kernels.evaluate import AWAKE_W, DISCONNECTED, MIN_RATE, UNSERVED, evaluate_plan
from iabgym.kernels.router import route_powers
from iabgym.plan import watts_at
from iabgym.scoring import Objective

_BUCKET = 256  # hours of like size, which share a simulator and so a padding
_ENV_KEYS = ("objective", "ahead", "scenario", *Dynamics.model_fields)
_TOLERANCE = {"energy": 1e-9, "throughput": 4e-3}


class Example(NamedTuple):
    """One labelled hour, in which all levels are arrays by radio."""

    instance: Instance
    last: np.ndarray  # levels in the hour before
    target: np.ndarray  # the expert's levels
    visited: np.ndarray  # [state, r]: levels that the learner passed through, if it played


def cost(instance: Instance, objective: Objective, levels: np.ndarray) -> float:
    """Return the cost of these levels once routed, which is infinite if a UE is left out.

    The cost is the awake power in W, or 1 over the minimum rate in Mbps.
    """
    net, energy = instance.arrays, objective == "energy"
    power_w = watts_at(instance, levels)
    totals = evaluate_plan(net, power_w, route_powers(net, power_w, energy)).totals
    if totals[UNSERVED if energy else DISCONNECTED]:
        return np.inf
    return float(totals[AWAKE_W] if energy else 1 / totals[MIN_RATE])


def nearest_equal(
    instance: Instance, objective: Objective, target: np.ndarray, towards: np.ndarray
) -> np.ndarray:
    """Return an expert's levels `target`, moved towards the levels `towards` at no extra cost.

    Many plans are equally good. Taking one near `towards` as the label keeps the labels of similar
    states from contradicting each other.
    """
    target = target.copy()
    allowed = cost(instance, objective, target) * (1 + _TOLERANCE[objective])
    if cost(instance, objective, towards) <= allowed < np.inf:
        return towards.copy()
    for r in np.flatnonzero(target != towards) if allowed < np.inf else ():
        level, target[r] = target[r], towards[r]
        if not cost(instance, objective, target) <= allowed:
            target[r] = level
    return target


def replay(
    simulator: Simulator, city_seed: int, ue_seed: int, hour: int, rng: np.random.Generator
) -> Instance:
    """Return the instance of these seeds and this hour, by resetting sub-environment 0 to it."""
    simulator.begin(0, rng, {"city_seed": city_seed, "ue_seed": ue_seed, "hour": hour})
    return simulator.instance(0)


@contextmanager
def _opened(folder: Path) -> Iterator[Any]:
    """Yield a folder's Minari dataset, and turn a fault in reading it into an InputError."""
    from minari import MinariDataset

    with located(folder):
        try:
            dataset = MinariDataset((folder / "data").absolute())
            if "iabgym" in dataset.storage.metadata:  # Minari drops it when it combines datasets
                unstamp(dataset.storage.metadata["iabgym"], "demonstrations")
            yield dataset
        except (OSError, ValueError, KeyError, AttributeError, TypeError) as error:
            raise InputError(f"not a finished dataset from `iabgym label` ({error})") from None


def dataset_origin(folder: Path) -> Origin:
    """Return the city of a dataset's hours, and the CPU time of its labels if it records that."""
    with _opened(folder) as dataset:
        made_in, cpu_s = dataset.spec.env_spec.kwargs, dataset.storage.metadata.get(CPU_S, 0)
        if isinstance(made_in["city"], str):  # a split
            return Origin(data=OTHER_CITIES, cpu_s=cpu_s)
        city = city_name([made_in["scenario"]["name"]], made_in["city"])
        return Origin(data=TRUE_CITY, city=city, cpu_s=cpu_s)


def open_dataset(
    folder: Path, agent: Agent, observations: Sequence[str] = ("dict",)
) -> tuple[list[Any], dict[str, Any]]:
    """Return the episodes of a dataset from `iabgym label`, and their environment's arguments.

    Raises InputError unless it has the agent's task, discrete actions, and one of `observations`.
    """
    description = agent.description
    with _opened(folder) as dataset:
        episodes, arguments = list(dataset.iterate_episodes()), dataset.spec.env_spec.kwargs
        made_in = {key: value for key, value in arguments.items() if key in _ENV_KEYS}
    with located(folder):
        if not all(episode.infos and "status" in episode.infos for episode in episodes):
            raise InputError("holds episodes that `iabgym label` did not write")
        theirs = "planning ahead" if made_in.get("ahead") else made_in.get("objective")
        ours = "planning ahead" if description.report_hours else description.objective
        if theirs != ours:
            raise InputError(f"holds labels for {theirs}, not {ours}")
        for key, default, forms in (
            ("actions", "discrete", ["discrete"]),
            ("observation", "dict", observations),
        ):
            if (form := arguments.get(key, default)) not in forms:
                needed = " or ".join(forms)
                raise InputError(f"was labelled with --{key} {form}; this policy needs {needed}")
        if Simulator(1, made_in).sizes.levels != agent.sizes.levels:
            raise InputError("has other power steps than the policy")
    return episodes, made_in


def recorded(
    folders: Sequence[Path], agent: Agent, pooled: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the datasets' observations, which are flat unless `pooled`, and their actions."""
    layout = agent.description.layout
    forms, observations, actions = ["dict", "flat", *["pooled"] * pooled], [], []
    for folder in folders:
        episodes, made_in = open_dataset(folder, agent, forms)
        theirs = Simulator(1, made_in).layout
        if (theirs.sizes, theirs.report_hours) != (layout.sizes, layout.report_hours):
            raise InputError("datasets: their networks or report_hours differ from the policy's")
        for episode in episodes:
            seen = episode.observations
            if isinstance(seen, dict):
                seen = np.hstack([seen[key] for key in layout.slices])
            if pooled and seen.shape[1] == layout.length:
                seen = np.array([pooled_from(layout, flat) for flat in seen])
            observations.append(seen[:-1])
            actions.append(episode.actions)
    return np.vstack(observations), np.vstack(actions)


def draw_rows(data: tuple[np.ndarray, np.ndarray], size: int, rng: np.random.Generator) -> tuple:
    """Return `size` random rows of (observations, actions) as a batch, with empty masks."""
    rows = rng.integers(len(data[0]), size=size)
    return data[0][rows], np.empty(0), data[1][rows]


def read_dataset(folder: Path, agent: Agent) -> list[Example]:
    """Return the labelled hours of a dataset from `iabgym label`, rebuilt from their seeds.

    Hours without UEs or without a feasible plan are left out.

    Raises:
        InputError: The dataset does not suit the agent, or its seeds now give other hours.
    """
    objective, rng = agent.description.objective, np.random.default_rng(0)
    episodes, made_in = open_dataset(folder, agent)
    with located(folder):
        simulator = Simulator(1, made_in)
        examples, top = [], agent.sizes.levels - 1
        for episode in episodes:
            info: Any = episode.infos
            last = full = np.full(episode.actions.shape[1], top)
            for t, target in enumerate(episode.actions):
                seeds = (int(info[key][t]) for key in ("city_seed", "ue_seed", "hour"))
                instance = replay(simulator, *seeds, rng)  # type: ignore[call-arg, arg-type]
                seen = simulator.layout.parts(simulator.look())["gain"][0]
                if not np.allclose(seen, episode.observations["gain"][t], atol=1e-3):
                    raise InputError("its scenario no longer gives the hours that it recorded")
                if info["status"][t] in (b"optimal", b"feasible") and instance.ues:
                    tidy = target
                    if objective == "throughput":
                        tidy = nearest_equal(instance, objective, target, full)
                    examples.append(Example(instance, last, tidy, np.empty((0, len(last)), int)))
                last = target
    return examples


class Batches:
    """A sampler of imitation batches: labelled states on or near the way to an expert's plan."""

    def __init__(
        self, examples: Sequence[Example], agent: Agent, size: int, wake_cost_wh: float
    ) -> None:
        if not examples:
            raise InputError("no hour has a label: the expert found no plan, or there are no UEs")
        ordered = sorted(examples, key=lambda e: (len(e.last), len(e.instance.ues)))
        self._size, self._buckets = size, []
        for start in range(0, len(ordered), _BUCKET):
            bucket = ordered[start : start + _BUCKET]
            arguments = agent.env_settings | {"wake_cost_wh": wake_cost_wh}
            arguments["instances"] = [example.instance for example in bucket]
            self._buckets.append((Simulator(size, arguments), bucket))
        # Hours that the learner played count double: they show where it goes wrong.
        self._weights = [
            np.array([1.0 + (len(e.visited) > 0) for e in b]) for _, b in self._buckets
        ]

    def draw(
        self, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        """Return a batch of observations, their action masks, and the right actions.

        The right actions are a mask `[batch, action]` for edits, or else levels `[batch, radio]`.
        """
        totals = np.array([weights.sum() for weights in self._weights])
        n = rng.choice(len(totals), p=totals / totals.sum())
        simulator, bucket = self._buckets[n]
        hours = rng.choice(len(bucket), self._size, p=self._weights[n] / totals[n])
        _, radios, _, levels = simulator.sizes
        state, last, target = np.zeros((3, self._size, radios), int)
        for m, hour in enumerate(hours.tolist()):
            example = bucket[hour]
            unpadded = slice(len(example.last))
            last[m, unpadded], target[m, unpadded] = example.last, example.target
            state[m, unpadded] = _state(example, simulator, rng) if simulator.edit else example.last
        observations = simulator.layout.parts(simulator.place(hours, state, last))
        observations["time"][:] = rng.random((self._size, 4))  # a list's hours are not the clock's
        if not simulator.edit:
            return observations, simulator.action_masks(), target
        edits = (target[..., None] == np.arange(levels)) & (target != state)[..., None]
        right = np.column_stack([edits.reshape(self._size, -1), (target == state).all(axis=1)])
        return observations, simulator.action_masks(), right


def _state(example: Example, simulator: Simulator, rng: np.random.Generator) -> np.ndarray:
    """Draw the radios' levels of one training state for a labelled hour.

    They are levels that the learner visited, or the expert's plan partly carried out, at times with
    one wrong level to correct.
    """
    if len(example.visited) and rng.random() < 0.75:
        # Its last state matters most: that is where it stopped.
        back = 0 if rng.random() < 0.25 else rng.integers(len(example.visited))
        return np.asarray(example.visited[-1 - back])
    state = np.full(len(example.target), simulator.opening_level)
    todo = np.flatnonzero(example.target != state)
    urgency = rng.random(len(todo))
    if simulator.energy:  # a tree grows from its donors
        net = example.instance.arrays
        urgency -= 0.7 * net.donor[net.site[todo]]
    done = todo[np.argsort(urgency)[: rng.integers(len(todo) + 1)]]
    state[done] = example.target[done]
    if len(done) and rng.random() < 0.25:  # a slip to correct
        r = done[rng.integers(len(done))]
        state[r] = np.clip(state[r] + rng.choice([-2, -1, 1, 2]), 1, simulator.sizes.levels - 1)
    return state
