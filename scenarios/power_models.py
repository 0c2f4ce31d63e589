"""The power that a scenario's radios draw: the EARTH model, or the categories of 3GPP TR 38.864.

A sleeping radio draws `sleep_w`. An awake one that transmits at p watts draws

    idle_w + (busy_w + slope * p) * min(airtime, 1).

With `busy_w` = 0 this is the linear EARTH model (Auer et al., 2011). For TR 38.864, `sleep_w` is
deep sleep, `idle_w` is micro sleep, and the rest is what downlink load adds to micro sleep.
"""

from typing import Any

from iabgym.instance import Radio
from iabgym.scenarios.settings import Scenario
from iabgym.scenarios.spectrum import FR2_GHZ
from iabgym.slots.settings import TR38864

BUSY_SHARE = 0.4  # of what full load adds to micro sleep; the rest follows the transmit power


def radio_keys(scenario: Scenario) -> dict[str, Any]:
    """Return the keyword arguments of `Radio` that the scenario sets, which are its power model.

    A setting goes to the field of the same name, unless it is worked out here.

    TR 38.864's relative units are scaled so that a radio which transmits all the time draws what
    the EARTH radio does. Rates already include the downlink's share of the TDD frame, so an
    airtime of 1 is only that share of the time, and `busy_w` and `slope` are multiplied by it.
    """
    radios = scenario.radios
    idle_w, sleep_w = radios.idle_w * radios.rf_chains, radios.sleep_w * radios.rf_chains
    busy_w, slope = radios.busy_w, radios.slope
    if radios.power_model != "earth":
        category = TR38864[radios.power_model, scenario.band.carrier_ghz >= FR2_GHZ]
        micro, full = category.micro, category.full
        unit_w = (idle_w + busy_w + slope * radios.max_w) / full
        sleep_w, idle_w = unit_w, unit_w * micro
        load_w = unit_w * (full - micro) * scenario.band.downlink_share
        busy_w, slope = BUSY_SHARE * load_w, (1 - BUSY_SHARE) * load_w / radios.max_w
    drawn = {"idle_w": idle_w, "sleep_w": sleep_w, "busy_w": busy_w, "slope": slope}
    return radios.model_dump(include=set(Radio.model_fields)) | drawn
