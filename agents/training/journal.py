"""A training run's place in its stages, its TensorBoard log, and the checkpoint to resume from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from iabgym.agents.policy.agent import Agent, set_weights
from iabgym.agents.policy.checkpoint import read_checkpoint
from iabgym.errors import located
from iabgym.plumbing.clock import now

SAVE_EVERY_S = 15.0


class Journal:
    """Weights, optimiser and progress share one file, so a kill can never part them."""

    def __init__(self, folder: Path, agent: Agent) -> None:
        self.folder, self.agent = folder, agent
        self.log = SummaryWriter(str(folder / "tensorboard"))
        self._path = folder / "resume.safetensors"
        self._notes: dict[str, Any] = {}
        self._moments: Mapping[str, np.ndarray] = {}
        if self._path.exists():
            _, weights, self._moments, self._notes = read_checkpoint(self._path)
            with located(self._path):
                set_weights(agent, weights)
        self.stage, self.steps = "", 0
        self._began = self._saved = now()

    def enter(self, stage: str) -> bool:
        """Begin a stage where it was left; False if it is finished."""
        note = self._notes.get(stage, {})
        self.stage, self.steps = stage, note.get("steps", 0)
        self._began = now() - note.get("seconds", 0.0)
        return not note.get("done", False)

    @property
    def seconds(self) -> float:
        """Spent in this stage, before any kill too."""
        return now() - self._began

    def restore(self, optimizer: torch.optim.Optimizer) -> None:
        state: dict[int, dict[str, torch.Tensor]] = {}
        for key, value in self._moments.items():
            if key.startswith(f"{self.stage}."):
                _, index, name = key.split(".")
                state.setdefault(int(index), {})[name] = torch.as_tensor(value)
        optimizer.load_state_dict(optimizer.state_dict() | {"state": state})

    def tick(self, optimizer: torch.optim.Optimizer | None) -> None:
        if now() - self._saved > SAVE_EVERY_S:
            self.save(optimizer)

    def save(self, optimizer: torch.optim.Optimizer | None, done: bool = False) -> None:
        self._notes[self.stage] = {"steps": self.steps, "seconds": self.seconds, "done": done}
        state = optimizer.state_dict()["state"] if optimizer else {}
        moments = {f"{self.stage}.{i}.{k}": v for i in state for k, v in state[i].items()}
        if done:
            self.agent.save(self.folder / "checkpoints" / f"{self.stage}.safetensors")
        self.agent.save(self._path, moments, **self._notes)
        self.log.flush()
        self._saved = now()

    def finish(self) -> Path:
        self.agent.save(self.folder / "policy.safetensors", **self._notes)
        return self.folder / "policy.safetensors"
