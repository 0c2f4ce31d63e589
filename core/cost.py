"""The cost of an hour, which environments, studies, training and the rApp all work out here."""

from typing import TypeVar

import numpy as np

from iabgym.kernels.jit import formula

Figure = TypeVar("Figure", float, np.ndarray)


@formula
def hour_cost_wh(
    awake_wh: Figure,
    woken_radios: Figure,
    unserved_ues: Figure,
    wake_cost_wh: float,
    unserved_wh: float,
) -> Figure:
    """Return an hour's awake energy, plus its costs of waking radios and of unserved UEs, in Wh.

    The three figures are numbers, or arrays with an entry for each hour. With an `unserved_wh` of
    0, this is the energy alone.
    """
    return awake_wh + woken_radios * wake_cost_wh + unserved_ues * unserved_wh
