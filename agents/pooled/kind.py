"""The kind `pooled`, which runs from an environment's pooled observations or from reports."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from iabgym.agents.common.inventory import INVENTORY, check_inventory, inventory_of
from iabgym.agents.kinds import Kind, RLMethod
from iabgym.agents.observing import ObservingKind, check_spaces
from iabgym.agents.pooled.deployment import pooled_controller
from iabgym.baselines.ahead.shortlist import warn_if_unmeasured
from iabgym.reports import Briefing

if TYPE_CHECKING:
    from pathlib import Path

    from torch import Tensor

    from iabgym.agents.common.agent import Agent
    from iabgym.agents.common.checkpoint import Checkpoint, Description, PolicySpec
    from iabgym.agents.episodes import Act
    from iabgym.agents.training.checkpointing import TrainingRun
    from iabgym.agents.training.config import Training
    from iabgym.baselines.ahead.controllers import Decide
    from iabgym.envs.codec import Codec
    from iabgym.instance import Instance


class PooledKind(ObservingKind):
    """The kind of `PooledPolicy`, whose weights fit only the radios that it was trained with."""

    trains_in_twin = True
    label_observation = "pooled"

    def check_spec(self, spec: PolicySpec) -> None:
        if spec.actions != "discrete":
            raise ValueError("the pooled policy needs actions: discrete")

    def policy_class(self, spec: PolicySpec) -> Any:
        from iabgym.agents.pooled.network import PooledPolicy

        return PooledPolicy

    def env_settings(self, description: Description, padded: bool) -> dict[str, Any]:
        return super().env_settings(description, padded) | {"observation": "pooled"}

    def logits(self, agent: Agent, inputs: Any) -> Tensor:
        return Kind.logits(self, agent, inputs)

    def choose(
        self, agent: Agent, observations: Any, masks: np.ndarray | None, sample: bool
    ) -> np.ndarray:
        from iabgym.agents.pooled.network import chosen_levels

        logits = self.logits(agent, observations).unflatten(1, (agent.sizes.radios, -1))
        return chosen_levels(logits, sample).numpy(force=True)

    def check_network(self, checkpoint: Checkpoint, network: Instance) -> None:
        check_inventory(checkpoint, network)

    def controller(self, checkpoint: Checkpoint, briefing: Briefing) -> Decide:
        from iabgym.agents.common.agent import agent_of

        return pooled_controller(briefing, agent_of(checkpoint), checkpoint.notes)

    def actor(self, checkpoint: Checkpoint, codec: Codec, policy_class: str | None) -> Act:
        from iabgym.agents.common.agent import agent_of, one_thread

        agent = agent_of(checkpoint)
        check_inventory(checkpoint, codec.briefing.network)
        # From the reports it works out its own observation, whatever the padding.
        from_reports = codec.wrap(pooled_controller(codec.briefing, agent, checkpoint.notes))

        @one_thread()
        def act(observation: Any) -> np.ndarray:
            if not codec.is_pooled(observation):
                return from_reports(observation)
            check_spaces(agent, codec)
            return np.asarray(agent.choose(observation[None], None, sample=False)[0])

        return act

    def study_settings(self, description: Description) -> dict[str, Any]:
        return {"report_hours": description.report_hours}  # it reads reports, as in the rApp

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
        from iabgym.agents.pooled.twin_labels import taught_in_twin
        from iabgym.agents.training.examples import recorded

        if config.briefing:
            return taught_in_twin(config, run, progress)
        return recorded(datasets, run.agent, pooled=True)

    def rl_methods(self) -> Mapping[str, RLMethod]:
        return {"group": super().rl_methods()["group"]}
