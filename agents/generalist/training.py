"""The generalist on PyTorch, which only its training needs."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

from iabgym.agents.common.architecture import Architecture
from iabgym.agents.common.torch_layers import TorchNetwork
from iabgym.agents.generalist import counterfactuals, ppo
from iabgym.agents.generalist.deciding import shape_of
from iabgym.agents.generalist.worlds import Counterfactuals, Worlds
from iabgym.agents.training.config import Training
from iabgym.agents.training.trainer import RLMethod, Trainer


class GeneralistArchitecture(Architecture):
    """The layers of `generalist.network`, as a torch module."""

    def constructor(self) -> partial[Any]:
        return partial(TorchNetwork, shape_of(self.description.policy.arguments).layer_sizes)


class GeneralistTrainer(Trainer):
    """The generalist's trainer, which uses RL alone, in many scenarios or in one network's twin."""

    trains_in_twin = True
    rl_methods: ClassVar[Mapping[str, RLMethod]] = {
        "counterfactual": RLMethod(Counterfactuals, counterfactuals.train),
        "group": RLMethod(ppo.GroupPPO, ppo.train),
    }

    def check_config(self, config: Training) -> None:
        if not config.ahead or config.reward or config.policy.actions != "discrete":
            raise ValueError("the generalist needs ahead: true, discrete actions and no reward")
        if config.briefing and isinstance(config.rl, Worlds) and config.rl.varies_the_city:
            raise ValueError("with a briefing, rl.vary takes only keys of dynamics")
