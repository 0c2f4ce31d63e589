"""Training the `pooled` policy, on labels from datasets or from a twin, and by PPO."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from iabgym.agents.common.inventory import INVENTORY, inventory_of
from iabgym.agents.controlling import controller
from iabgym.agents.episodes import play_episode
from iabgym.agents.training.checkpointing import TrainingRun
from iabgym.agents.training.config import Training
from iabgym.agents.training.examples import recorded
from iabgym.agents.training.labelling import CPU_S
from iabgym.agents.training.sb3_trainer import SB3Trainer
from iabgym.agents.training.trainer import Imitator, RLMethod
from iabgym.baselines.ahead.controllers.shortlist import warn_if_unmeasured
from iabgym.envs import NetworkEnv
from iabgym.envs.pooling import pooled_from
from iabgym.envs.subenv import view_of
from iabgym.instance import Instance
from iabgym.io.arrays import pack_arrays, read_arrays
from iabgym.io.text import write_atomic
from iabgym.plumbing.progress import progress_bar
from iabgym.reports import Briefing


class PooledTrainer(Imitator):
    """The `pooled` policy's trainer, which trains in one city or its twin and notes the radios."""

    trains_in_twin, label_observation = True, "pooled"
    rl_methods: ClassVar[Mapping[str, RLMethod]] = {"group": SB3Trainer.rl_methods["group"]}

    def check_config(self, config: Training) -> None:
        if not config.ahead:
            raise ValueError("the pooled policy needs ahead: true")
        for source in config.sources if config.briefing else ():
            assert isinstance(source, Briefing)
            warn_if_unmeasured(source, "`ahead-twin`", "`generalist-twin`")

    def notes(self, networks: Sequence[Instance]) -> dict[str, Any]:
        return {INVENTORY: inventory_of(networks[0])} if len(networks) == 1 else {}

    def labelled_hours(
        self, config: Training, run: TrainingRun, datasets: Sequence[Path], progress: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        if config.briefing:
            return _taught_in_twin(config, run, progress)
        return recorded(datasets, run.agent, pooled=True)


def _taught_in_twin(
    config: Training, run: TrainingRun, progress: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Let the expert of `config.labels` play the twin; return its observations and actions.

    The observations are pooled, as `[hour, entry]`, and the actions are levels `[hour, radio]`. It
    plays in this process, so that the final comparison need not prepare the expert again. Each
    episode is saved on its own, so that a resumed run plays only those that it lacks.
    """
    labels = config.labels
    assert labels
    settings = config.env_settings(config.sources[0]) | run.agent.env_settings
    env = NetworkEnv(**settings | {"observation": "flat", "weeks": labels.split})
    (name, options), layout = labels.as_controller, view_of(env).simulator.layout
    teach, episodes = controller(name, env, **options), []
    with progress_bar("labelling", labels.episodes, progress) as update:
        for n in range(labels.episodes):
            # Each reset draws the next week, so a saved episode needs its reset too.
            observation, _ = env.reset(seed=None if n else config.seed)
            path = run.folder / "twin-labels" / f"episode-{n}.npz"
            if path.exists():
                episodes.append(read_arrays(path))
                run.count_labelling(float(episodes[-1][CPU_S]))
            else:
                began_s = time.process_time()
                steps = list(play_episode(env, teach, observation, labels.hours))
                seen = np.array([pooled_from(layout, step.observation) for step in steps])
                episodes.append({"seen": seen, "actions": np.array([s.action for s in steps])})
                write_atomic(
                    path, pack_arrays(episodes[-1] | {CPU_S: time.process_time() - began_s})
                )
            update(n + 1)
    seen, actions = (np.vstack([one[key] for one in episodes]) for key in ("seen", "actions"))
    return seen, actions
