"""The `Agent`, which joins a policy to its description, and loading one from a checkpoint."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from iabgym.agents.common.architecture import Architecture, as_arrays
from iabgym.agents.common.checkpoint import (
    SHIPPED,
    Checkpoint,
    Description,
    checkpoint_path,
    read_checkpoint,
    write_checkpoint,
)
from iabgym.agents.common.layers import Logits, Observations
from iabgym.agents.kinds import load_part
from iabgym.errors import InputError, located
from iabgym.instance import check_size
from iabgym.io.text import PathLike
from iabgym.scoring import Objective


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread: the networks are small, and results vary with the thread count."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class Agent:
    """A policy, with the objective and the kind of environment that it was made for.

    Get a trained one from `load_agent`.

    Args:
        description: A checkpoint's header, from which a policy with new weights is built.

    Attributes:
        policy: The SB3 policy, or a plain torch module for the kinds that SB3 does not train.
        description: The objective, the kind of policy and the sizes that it was made for.
        fits_any_size: Whether the weights suit networks of any size.

    Raises:
        InputError: The sizes are too large, or the policy's class or arguments are wrong.
    """

    def __init__(self, description: Description) -> None:
        self.description = description
        self.spec = description.policy
        check_size(description.sites, description.radios, description.ues)
        self.sizes = description.sizes
        self.architecture: Architecture = load_part(description.kind.architecture)(description)
        self.fits_any_size = self.architecture.fits_any_size
        try:
            constructor = self.architecture.constructor()
            self.policy_class, self.policy_kwargs = constructor.func, constructor.keywords
            self.policy: Any = constructor()
        except TypeError as error:
            raise InputError(f"policy.arguments: {error}") from None

    @property
    def env_settings(self) -> dict[str, Any]:
        """The keyword arguments that make an environment of the kind that this agent acts in."""
        return self.description.env_settings(padded=not self.fits_any_size)

    def save(
        self, path: PathLike, tensors: dict[str, torch.Tensor] | None = None, **notes: Any
    ) -> None:
        """Write the policy to a checkpoint file, atomically.

        Args:
            path: The file to write, in the safetensors format.
            tensors: More tensors to store, such as the optimiser's state that a run resumes from.
            notes: Values that JSON can hold, to store in the file's header.
        """
        write_checkpoint(
            checkpoint_of(self)._replace(extras=as_arrays(tensors or {}), notes=notes), path
        )

    def load_weights(self, tensors: Mapping[str, Any]) -> None:
        """Replace the policy's weights with those among a checkpoint file's tensors.

        Args:
            tensors: Arrays or tensors by name. Those whose names start with `policy.` are used.

        Raises:
            InputError: The weights do not fit the policy, or are not finite.
        """
        weights = {
            k.removeprefix("policy."): v for k, v in tensors.items() if k.startswith("policy.")
        }
        set_weights(self, weights)

    @torch.inference_mode()
    def choose(self, observations: Any, masks: np.ndarray | None, sample: bool) -> np.ndarray:
        """Return an action for each of a batch of observations.

        Args:
            observations: A batch from an environment that was made with `env_settings`.
            masks: The allowed actions of each observation, or None to allow all. Only a policy for
                MaskablePPO uses them, and the `pooled` one does not.
            sample: Whether to sample each action, or else to take the likeliest.

        Returns:
            The actions, with the batch on the first axis.
        """
        return self.architecture.choose(self.policy, observations, masks, sample)

    def edit_logits(self, power_steps_db: Sequence[float]) -> Logits:
        """Return a function from a batch of observations to the policy's unmasked logits.

        Args:
            power_steps_db: The environment's power steps, in dB relative to full power.

        Returns:
            A function that returns an array `[batch, action]`. It is valid until the weights next
                change.
        """
        if on_numpy := self.architecture.numpy_logits(self.policy, power_steps_db):
            return on_numpy
        policy = copy.copy(self.policy)
        policy.power_steps_db = tuple(power_steps_db)

        @one_thread()
        @torch.inference_mode()
        def by_torch(observations: Observations) -> np.ndarray:
            return self.architecture.logits(policy, observations).numpy(force=True)

        return by_torch


def logits_of(agent: Agent, observations: Any) -> torch.Tensor:
    """Return a batch's unmasked logits, as `[env, edit]` or `[env, radio * levels + level]`."""
    return agent.architecture.logits(agent.policy, observations)


def checkpoint_of(agent: Agent) -> Checkpoint:
    """Return the agent's description and present weights, as a checkpoint without notes."""
    return Checkpoint(agent.description, as_arrays(agent.policy.state_dict()), {}, {})


def set_weights(agent: Agent, weights: Mapping[str, Any]) -> None:
    """Load `weights` into the policy, or raise InputError unless they fit and are finite."""
    tensors = {key: torch.as_tensor(value, device="cpu") for key, value in weights.items()}
    if not all(torch.isfinite(value).all() for value in tensors.values()):
        raise InputError("the weights hold NaN")
    try:
        agent.policy.load_state_dict(tensors)
    except RuntimeError as error:
        cause = str(error).splitlines()[-1].strip()[:200]
        raise InputError(f"the weights do not fit the policy: {cause}") from None


def likeliest_and_sampled(
    agent: Agent, observations: Observations, masks: np.ndarray | None, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a batch's likeliest actions and sampled ones, preserving torch's random state."""
    with one_thread(), torch.random.fork_rng([]):
        torch.manual_seed(seed)
        return agent.choose(observations, masks, False), agent.choose(observations, masks, True)


def load_agent(
    source: PathLike = SHIPPED,
    objective: Objective = "energy",
    *,
    nr: bool = True,
    policy_class: str | None = None,
) -> Agent:
    """Load a trained policy.

    Args:
        source: A checkpoint, a training run's folder, or "shipped".
        objective: Which of the shipped weights to take.
        nr: Whether to take those for the NR scenarios, or else those for the paper's.
        policy_class: `module:Class` or `file.py:Class`. A checkpoint of your own class loads only
            if you name it here: a file never decides what code is imported.

    Returns:
        The `Agent`, with its policy in evaluation mode.

    Raises:
        InputError: The file is no checkpoint, or its weights do not fit the class.
    """
    path = checkpoint_path(source, objective, nr)
    with located(path):
        return agent_of(read_checkpoint(path), policy_class)


def agent_of(checkpoint: Checkpoint, policy_class: str | None = None) -> Agent:
    """Return the checkpoint's agent in evaluation mode, preserving torch's random state."""
    description = checkpoint.description
    if description.policy.is_own_class:
        if policy_class is None:
            raise InputError(
                f"trained with {description.policy.kind!r}; to import it, give it as policy_class "
                "(`evaluate --policy-class CLASS`, `solve --option policy_class=CLASS`)"
            )
        spec = description.policy.model_copy(update={"kind": policy_class})
        description = description.model_copy(update={"policy": spec})
    with torch.random.fork_rng([]):
        agent = Agent(description)
    set_weights(agent, checkpoint.weights)
    agent.policy.train(False)
    return agent
