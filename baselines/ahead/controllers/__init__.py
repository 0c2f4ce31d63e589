"""Controllers, which decide each hour's powers, and the one way to start any of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iabgym.baselines.registry import Function, controllers, name_of
from iabgym.errors import InputError, quoted
from iabgym.kernels.physics import FULL
from iabgym.links import max_powers_w
from iabgym.plumbing.clock import setting_up
from iabgym.reports import Briefing, Situation, private_copy

MEASURED_SITES = 12  # `shortlist`: the most for which a repertoire is known to work well
Decide = Callable[[Situation], np.ndarray]


def make_controller(controller: str | Function, briefing: Briefing, **options: Any) -> Decide:
    """Start a controller without an environment, and return its function for deciding an hour.

    Args:
        controller: One of `CONTROLLERS`, a registered name, `file.py:function`, or a function
            that takes the briefing and options, and returns a function like this one's.
        briefing: The network, its history and the costs.
        options: Passed on to the controller; see docs/ahead.md.

    Returns:
        A function from a `Situation` to the coming hour's transmit powers in watts, `[radio]`.

    Raises:
        InputError: The name or an option is wrong, or the controller needs a history and has none.
            The returned function raises it if the situation is of another network, or if the
            controller's answer is not a valid set of powers.

    Example:
        In the last hour, one UE reported a strong signal from the first of two radios. So
        `last-hour` turns that radio down, and puts the other to sleep.

        >>> import numpy as np
        >>> from iabgym import Briefing, Instance, Radio, Rate, Reports, Site, Situation
        >>> from iabgym.baselines import make_controller
        >>> watts = dict(max_w=10, idle_w=50, sleep_w=10, slope=4)
        >>> network = Instance(
        ...     sites=[Site(id="donor", donor=True, main_dbi=20, side_dbi=0)],
        ...     radios=[Radio(id=name, site="donor", **watts) for name in ("north", "south")],
        ...     ues=[],
        ...     gain_db=[[-np.inf], [-np.inf]],
        ...     rates=[Rate(sinr_db=10, mbps=100)],
        ...     noise_dbm=-90,
        ...     power_steps_db=[-10, 0],
        ... )
        >>> briefing = Briefing(network, history=(), ue_main_dbi=0, ue_side_dbi=0)
        >>> decide = make_controller("last-hour", briefing)
        >>> reports = Reports(8, np.array([[-100], [-140]]), np.array([50.0]), np.array([True]))
        >>> situation = Situation(
        ...     hour=9,
        ...     expected_ues=1,
        ...     power_w=np.array([10.0, 10.0]),
        ...     reports=(reports,),
        ...     backhaul_db=network.gain_db,
        ...     working=np.array([True, True]),
        ... )
        >>> decide(situation).round(1).tolist()
        [1.0, 0.0]
    """
    if not isinstance(briefing, Briefing):
        raise InputError(f"expected a Briefing (see read_briefing), not {quoted(briefing)}")
    name, max_w = name_of(controller), max_powers_w(briefing.network)
    with setting_up():
        start = controllers.find(controller)
        # Our own controllers change nothing, and share what they prepare for one briefing.
        is_ours = getattr(start, "__module__", "").startswith("iabgym.")
        shown = briefing if is_ours else private_copy(briefing)
        decide = start(shown, **controllers.checked(controller, options))
    if not callable(decide):
        raise InputError(f"controller {name!r}: expected it to return a function")

    def checked(situation: Situation) -> np.ndarray:
        _check_fit(situation, briefing)
        power_w = np.asarray(answer := decide(situation if is_ours else private_copy(situation)))
        fits = power_w.shape == max_w.shape and power_w.dtype.kind in "iuf"
        if not (fits and ((power_w >= 0) & (power_w <= max_w * FULL)).all()):
            raise InputError(
                f"controller {name!r}: expected watts from 0 to max_w for each of "
                f"{len(max_w)} radios, not {quoted(answer)}"
            )
        return power_w.astype(float)

    return checked


def _check_fit(situation: Situation, briefing: Briefing) -> None:
    """Raise InputError unless the situation has the radios and sites of the briefing's network."""
    if not isinstance(situation, Situation):
        raise InputError(f"expected a Situation, not {quoted(situation)}")
    found, expected = situation.backhaul_db.shape, briefing.network.gain_db.shape
    if found != expected:
        raise InputError(
            f"the situation has {found[0]} radios and {found[1]} sites, "
            f"and the briefing's network has {expected[0]} and {expected[1]}"
        )
