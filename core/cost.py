"""The cost of an hour when planning ahead, which the compiled environment states once more."""

from typing import TypeVar

import numpy as np

Figure = TypeVar("Figure", float, np.ndarray)


def hour_cost_wh(
    awake_power_w: Figure,
    woken_radios: Figure,
    unserved_ues: Figure,
    *,
    wake_cost_wh: float,
    unserved_wh: float,
) -> Figure:
    """Return an hour's awake energy, plus its costs of waking radios and of unserved UEs, in Wh.

    The three figures are numbers, or arrays with an entry for each hour.
    """
    return awake_power_w + woken_radios * wake_cost_wh + unserved_ues * unserved_wh
