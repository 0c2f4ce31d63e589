"""Cities, channel, rates and load: everything that makes instances."""

from iabgym.scenarios.city import City, build_city, generate
from iabgym.scenarios.conversion import Conversion, convert
from iabgym.scenarios.loading import CROWD_SCENARIOS, NR_SCENARIOS, SCENARIOS, load_scenario
from iabgym.scenarios.settings import Scenario
from iabgym.scenarios.splits import SPLITS
from iabgym.scenarios.tracing import from_sionna

__all__ = [
    "CROWD_SCENARIOS",
    "NR_SCENARIOS",
    "SCENARIOS",
    "SPLITS",
    "City",
    "Conversion",
    "Scenario",
    "build_city",
    "convert",
    "from_sionna",
    "generate",
    "load_scenario",
]
