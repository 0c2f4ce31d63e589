"""A trained `pooled` policy as a controller, which needs no environment and so runs in the rApp."""

from dataclasses import replace
from typing import Any

import numpy as np

from iabgym.agents.common.agent import Agent, agent_of, one_thread
from iabgym.agents.common.checkpoint import Checkpoint
from iabgym.agents.common.inventory import INVENTORY, check_inventory, inventory_of, radios_in
from iabgym.agents.controlling import Controller
from iabgym.agents.episodes import Act
from iabgym.agents.observing import check_spaces
from iabgym.baselines.ahead.controllers import Decide
from iabgym.envs.codec import Codec, pooled_observation
from iabgym.instance import Instance
from iabgym.plan import levels_at_least, watts_at
from iabgym.reports import Briefing, Situation

_LEAST_POWER_SHARE = 0.5  # of its power in training, below which a radio counts as out


class PooledController(Controller):
    """The `pooled` policy as a controller, which builds its observation from each hour's reports.

    The radios are matched to those of training by id, so their order does not matter.
    """

    def check_network(self, network: Instance) -> None:
        check_inventory(self.checkpoint, network)

    def start(self, briefing: Briefing) -> Decide:
        return _from_reports(self.checkpoint, agent_of(self.checkpoint), briefing)


def pooled_actor(checkpoint: Checkpoint, codec: Codec, policy_class: str | None) -> Act:
    """Return the `pooled` policy as a function from an environment's observation to an action.

    A pooled observation goes straight to the policy. Any other form is first decoded into reports,
    from which the pooled one is built.
    """
    agent = agent_of(checkpoint)
    check_inventory(checkpoint, codec.briefing.network)
    from_reports = codec.wrap(_from_reports(checkpoint, agent, codec.briefing))

    @one_thread()
    def act(observation: Any) -> np.ndarray:
        if not codec.is_pooled(observation):
            return from_reports(observation)
        check_spaces(agent, codec)
        return np.asarray(agent.choose(observation[None], None, sample=False)[0])

    return act


def _from_reports(checkpoint: Checkpoint, agent: Agent, briefing: Briefing) -> Decide:
    """Return the function that plays the likeliest action of the checkpoint's agent.

    A radio that may now send far less than in training, as one that an operator holds at a low
    power, is shown to the policy as being in an outage.
    """
    network, description = briefing.network, agent.description
    trained = radios_in(checkpoint.notes.get(INVENTORY) or inventory_of(network))
    order = np.array([network.radio_index[radio.id] for radio in trained])
    max_w = np.array([network.radios[r].max_w for r in order])
    is_able = max_w >= _LEAST_POWER_SHARE * np.array([radio.max_w for radio in trained])
    step_shares = np.append(0, 10 ** (np.array(description.power_steps_db) / 10))
    as_trained = replace(
        network, radios=tuple(network.radios[r] for r in order), gain_db=network.gain_db[order]
    )
    seen_as = replace(briefing, network=as_trained)

    @one_thread()
    def decide(situation: Situation) -> np.ndarray:
        working = situation.working[order] & is_able
        reports = tuple(
            replace(hour, gain_db=np.where(is_able[:, None], hour.gain_db[order], -np.inf))
            for hour in situation.reports
        )
        seen = replace(
            situation, power_w=situation.power_w[order] * working, reports=reports, working=working
        )
        pooled = pooled_observation(seen_as, seen, description.sizes, description.report_hours)
        levels = agent.choose(pooled[None], None, sample=False)[0, : len(order)]
        power_w = np.zeros(len(order))
        power_w[order] = max_w * step_shares[levels]
        return watts_at(network, levels_at_least(network, power_w))

    return decide
