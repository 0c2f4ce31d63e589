"""What the search aims at when it finds no plan that meets every UE's demand."""

from enum import Enum, auto

import numpy as np

from iabgym.baselines.run import Run
from iabgym.baselines.search.subproblem import Subproblem

_BALANCE_FROM, _ADMISSION_FROM = 0.7, 0.5  # shares of the budget that are left
_ENERGY_WEIGHT = 0.02  # of a typical awake radio under admission control, where a UE counts 1


class Aim(Enum):
    """What the search optimises in a round."""

    OBJECTIVE = auto()  # the run's own
    BALANCE = auto()  # the lowest peak occupancy with every UE connected
    ADMISSION = auto()  # the most UEs served, and then the least energy


def aim_for(run: Run, share_left: float) -> Aim:
    """Return the aim for the next round, given the share of the budget that is left."""
    if run.objective != "energy" or run.value is not None or share_left > _BALANCE_FROM:
        return Aim.OBJECTIVE
    return Aim.BALANCE if share_left > _ADMISSION_FROM else Aim.ADMISSION


def problem_for(whole: Subproblem, aim: Aim) -> Subproblem:
    """Return the whole network's problem with the rules and the costs of an aim."""
    if aim is Aim.BALANCE:  # the search for throughput, but with the UEs' own demands as loads
        return whole._replace(
            rules=whole.rules._replace(energy=False),
            price=np.zeros_like(whole.price),
            emphasis=whole.emphasis.copy(),
        )
    if aim is Aim.ADMISSION:
        return whole._replace(
            rules=whole.rules._replace(admission=True),
            price=_ENERGY_WEIGHT * whole.price,
            idle=_ENERGY_WEIGHT * whole.idle,
        )
    return whole
