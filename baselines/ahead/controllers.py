"""The one way to start a controller."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iabgym.baselines.registry import Function, controllers, name_of
from iabgym.coverage import max_powers_w
from iabgym.errors import InputError, quoted
from iabgym.kernels.physics import FULL
from iabgym.plumbing.clock import setting_up
from iabgym.reports import Briefing, Situation

Decide = Callable[[Situation], np.ndarray]


def make_controller(controller: str | Function, briefing: Briefing, **options: Any) -> Decide:
    """Start a controller without an environment; return its function from `Situation` to watts.

    Args:
        controller: One of `CONTROLLERS`, a registered name, `file.py:function`, or a function
            that takes the briefing and options, and returns a function like this one's.
        briefing: The network, its history and the costs.
        options: Passed on to the controller; see docs/ahead.md.

    Raises:
        InputError: The name or an option is wrong, or the controller needs a history and has none.
            The returned function raises it if the controller's answer is not a valid set of powers.
    """
    name, max_w = name_of(controller), max_powers_w(briefing.network)
    with setting_up():
        decide = controllers.find(controller)(briefing, **controllers.checked(controller, options))
    if not callable(decide):
        raise InputError(f"controller {name!r}: expected it to return a function")

    def checked(situation: Situation) -> np.ndarray:
        power_w = np.asarray(answer := decide(situation))
        fits = power_w.shape == max_w.shape and power_w.dtype.kind in "iuf"
        if not (fits and ((power_w >= 0) & (power_w <= max_w * FULL)).all()):
            raise InputError(
                f"controller {name!r}: expected watts from 0 to max_w for each of "
                f"{len(max_w)} radios, not {quoted(answer)}"
            )
        return power_w.astype(float)

    return checked
