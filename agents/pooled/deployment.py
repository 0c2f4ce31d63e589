"""A trained `pooled` policy as a controller, which needs no environment and so runs in the rApp."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from iabgym.agents.common.inventory import INVENTORY, inventory_of, radios_in
from iabgym.baselines.ahead.controllers import Decide
from iabgym.envs.codec import pooled_observation
from iabgym.plan import levels_at_least, watts_at
from iabgym.reports import Briefing, Situation

if TYPE_CHECKING:
    from iabgym.agents.common.agent import Agent

_LEAST_POWER_SHARE = 0.5  # of its power in training, below which a radio counts as out


def pooled_controller(briefing: Briefing, agent: "Agent", notes: Mapping[str, Any]) -> Decide:
    """Return the controller that plays the agent's likeliest action.

    A radio that may now send far less than in training, as one that an operator holds at a low
    power, is shown to the policy as being in an outage.
    """
    from iabgym.agents.common.agent import one_thread

    network, description = briefing.network, agent.description
    trained = radios_in(notes.get(INVENTORY) or inventory_of(network))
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
