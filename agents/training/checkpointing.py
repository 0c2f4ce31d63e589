"""A training run's place in its stages, its TensorBoard log, and the checkpoint to resume from."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from iabgym.agents.common.agent import Agent, set_weights
from iabgym.agents.common.checkpoint import VALIDATED, read_checkpoint
from iabgym.agents.training.config import STAGES, Budget, Training
from iabgym.agents.training.validation import Validated
from iabgym.errors import located
from iabgym.plumbing.clock import now, setting_up
from iabgym.plumbing.sharing import begin_run, spared_s

SAVE_EVERY_S = 15.0

Update = Callable[[float], None]  # is told the share of a stage that is done


class TrainingRun:
    """A training run's progress through its stages, with its validation, log and checkpoints.

    Weights, optimiser and progress share one file, so a killed run never resumes with a mismatch.
    """

    def __init__(
        self,
        folder: Path,
        agent: Agent,
        config: Training,
        notes: dict[str, Any],
        measure: Callable[[], Validated] | None,
    ) -> None:
        self.folder, self.agent, self._config = folder, agent, config
        self._measure = measure
        self._all_checks = config.validation.checks if config.validation else 0  # in each stage
        self.log = SummaryWriter(str(folder / "tensorboard"))
        self._path = folder / "resume.safetensors"
        self._notes: dict[str, Any] = {}
        self._moments: Mapping[str, np.ndarray] = {}
        if self._path.exists():
            _, weights, self._moments, self._notes = read_checkpoint(self._path)
            with located(self._path):
                set_weights(agent, weights)
        self._notes |= notes
        begin_run()
        self._cpu_began_s = time.process_time() + spared_s() - self._notes.get("cpu_s", 0.0)
        self.stage, self.steps, self._checks = "", 0, 0
        self._began = self._saved = now()

    def enter(self, stage: str) -> bool:
        """Resume a stage where it was left, and return whether it has work left to do."""
        note = self._notes.get(stage, {})
        self.stage, self.steps = stage, note.get("steps", 0)
        self._began = now() - note.get("seconds", 0.0)
        self._checks = int(self.spent * self._all_checks)
        return not note.get("done", False) or self.spent < 1

    @property
    def spent(self) -> float:
        """The share of the stage's budget that is used up."""
        budget: Budget = getattr(self._config, self.stage)
        return budget.spent(self.steps, self.seconds)

    @property
    def seconds(self) -> float:
        """The seconds spent in this stage, including those before the run was resumed."""
        return now() - self._began

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the stage's clock for work that is not its own, such as labelling.

        Unlike `setting_up`, this leaves the clock of an expert's time limit running.
        """
        began = now()
        yield
        self._began += now() - began

    def count_labelling(self, cpu_s: float) -> None:
        """Add to the run's CPU time the `cpu_s` that other processes spent on labelling for it.

        A resumed run adds nothing, as its saved total includes that time.
        """
        if "cpu_s" not in self._notes:
            self._cpu_began_s -= cpu_s

    def restore(self, optimizer: torch.optim.Optimizer) -> None:
        """Load the optimiser's saved state for this stage, if there is one."""
        state: dict[int, dict[str, torch.Tensor]] = {}
        for key, value in self._moments.items():
            if key.startswith(f"{self.stage}."):
                _, index, name = key.split(".")
                state.setdefault(int(index), {})[name] = torch.as_tensor(value)
        optimizer.load_state_dict(optimizer.state_dict() | {"state": state})

    def tick(self, optimizer: torch.optim.Optimizer | None) -> None:
        """Validate and save if either is due. Training calls this after each step."""
        if self._checks < (due := int(self.spent * self._all_checks)) < self._all_checks:
            self._checks = due
            self._validate()
        if now() - self._saved > SAVE_EVERY_S:
            self.save(optimizer)

    def validate_start(self) -> None:
        """Validate the weights that a new run starts from, to tell what its first stage gains."""
        if self._measure and VALIDATED not in self._notes:
            self._notes[VALIDATED] = {"start": self._measured()._asdict()}

    def _measured(self) -> Validated:
        """Measure the present weights, without using the stage's time or torch's random state."""
        assert self._measure
        training = self.agent.policy.training
        with setting_up(), torch.random.fork_rng([]):
            result = self._measure()
        self.agent.policy.train(training)
        return result

    def _validate(self) -> None:
        """Validate, log the result as the stage's latest, and keep the best weights."""
        missed, gap, _ = result = self._measured()
        self._notes[VALIDATED][self.stage] = result._asdict()
        self.log.add_scalar(f"{self.stage}/validation_gap", gap, self.steps)
        self.log.add_scalar(f"{self.stage}/validation_missed", missed, self.steps)
        message = f"{self.stage}, step {self.steps}: validation gap {gap:.1%}"
        logging.getLogger("iabgym").info(
            message + f", {missed:.0%} of hours leave UEs out" * (missed > 0)
        )
        if [missed, gap] <= self._notes.get("best", [math.inf]):
            self._notes["best"] = [missed, gap]
            self.agent.save(self.folder / "best.safetensors", **self._notes)

    def save(self, optimizer: torch.optim.Optimizer | None, done: bool = False) -> None:
        """Write the checkpoint that a killed run resumes from, with the optimiser's state.

        With `done`, the stage has ended: the weights are also validated, if the config asks, and
        written to `checkpoints/STAGE.safetensors`.
        """
        self._notes[self.stage] = {"steps": self.steps, "seconds": self.seconds, "done": done}
        self._notes["cpu_s"] = time.process_time() + spared_s() - self._cpu_began_s
        if done and self._config.validation:
            self._validate()
        state = optimizer.state_dict()["state"] if optimizer else {}
        moments = {f"{self.stage}.{i}.{k}": v for i in state for k, v in state[i].items()}
        if done:
            self.agent.save(
                self.folder / "checkpoints" / f"{self.stage}.safetensors", **self._notes
            )
        self.agent.save(self._path, moments, **self._notes)
        self.log.flush()
        self._saved = now()

    def finish(self) -> None:
        """Write the run's final checkpoint, `policy.safetensors`."""
        self.agent.save(self.folder / "policy.safetensors", **self._notes)

    @property
    def is_finished(self) -> bool:
        """Whether the final checkpoint exists and no stage has budget left.

        Reading this calls `enter` on the stages, and so may change the current stage.
        """
        stages = (stage for stage in STAGES if getattr(self._config, stage))
        return (self.folder / "policy.safetensors").exists() and not (
            self._path.exists() and any(map(self.enter, stages))
        )
