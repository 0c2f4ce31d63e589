"""The kind `generalist`, which trains on torch and controls on NumPy."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from iabgym.agents.common.layers import check_shapes
from iabgym.agents.generalist.deciding import Policy, controller_of, shape_of
from iabgym.agents.kinds import Kind, RLMethod

if TYPE_CHECKING:
    from iabgym.agents.common.checkpoint import Checkpoint, Description
    from iabgym.agents.episodes import Act
    from iabgym.agents.training.config import Training
    from iabgym.baselines.ahead.controllers import Decide
    from iabgym.envs.codec import Codec
    from iabgym.instance import Instance
    from iabgym.reports import Briefing


class GeneralistKind(Kind):
    """The kind that sets all radios of any network at once, from the observation "radios"."""

    reads_observations = prepares_from_briefing = trains_in_twin = True

    def constructor(self, description: Description) -> partial[Any]:
        from iabgym.agents.common.torch_layers import TorchNetwork

        return partial(TorchNetwork, shape_of(description.policy.arguments).layer_sizes)

    def check_network(self, checkpoint: Checkpoint, network: Instance) -> None:
        shape = shape_of(checkpoint.description.policy.arguments)
        check_shapes(checkpoint.weights, shape.layer_sizes)

    def controller(self, checkpoint: Checkpoint, briefing: Briefing) -> Decide:
        return controller_of(checkpoint, briefing)

    def actor(self, checkpoint: Checkpoint, codec: Codec, policy_class: str | None) -> Act:
        network = codec.briefing.network
        self.check_network(checkpoint, network)
        policy = Policy(checkpoint, network.levels_w)
        from_reports = codec.wrap(controller_of(checkpoint, codec.briefing))

        def act(observation: Any) -> Any:
            if not codec.is_radios(observation):
                return from_reports(observation)
            levels = policy(observation)[: len(network.radios)]
            return codec.action(network.levels_w[range(len(levels)), levels])

        return act

    def check_config(self, config: Training) -> None:
        if not config.ahead or config.reward or config.policy.actions != "discrete":
            raise ValueError("the generalist needs ahead: true, discrete actions and no reward")

    def rl_methods(self) -> Mapping[str, RLMethod]:
        from iabgym.agents.generalist import counterfactuals, ppo
        from iabgym.agents.generalist.worlds import Counterfactuals

        return {
            "counterfactual": RLMethod(Counterfactuals, counterfactuals.train),
            "group": RLMethod(ppo.GroupPPO, ppo.train),
        }
