"""Instances, plans and their score. Importing this registers the Gymnasium environments."""

from importlib.metadata import version

from iabgym.drawing import plot_plan
from iabgym.errors import InputError, InputWarning
from iabgym.instance import UE, Building, Instance, Origin, Radio, Rate, Site
from iabgym.io.briefings import read_briefing, write_briefing
from iabgym.io.exports import export_plan, export_schedule
from iabgym.io.graph import to_networkx
from iabgym.io.instances import read_instance, write_instance
from iabgym.io.json_files import read_plan, write_plan
from iabgym.kernels.network import Network
from iabgym.plan import Plan
from iabgym.plumbing.plugins import lazy_names
from iabgym.plumbing.registration import register_envs
from iabgym.reports import Briefing, Reports, Situation
from iabgym.routing import route
from iabgym.schedule_drawing import plot_schedule
from iabgym.scheduling import schedule
from iabgym.scoring import Link, Objective, Score, score
from iabgym.slots.drawing import plot_replay
from iabgym.slots.replaying import Replay, replay

__version__ = version("iabgym")
__all__ = [
    "UE",
    "Briefing",
    "Building",
    "InputError",
    "InputWarning",
    "Instance",
    "Link",
    "Network",
    "Objective",
    "Origin",
    "Plan",
    "Radio",
    "Rate",
    "Replay",
    "Reports",
    "Score",
    "Site",
    "Situation",
    "export_plan",
    "export_schedule",
    "plot_plan",
    "plot_replay",
    "plot_schedule",
    "read_briefing",
    "read_instance",
    "read_plan",
    "replay",
    "route",
    "schedule",
    "score",
    "to_networkx",
    "write_briefing",
    "write_instance",
    "write_plan",
]

# `import iabgym` is enough to write `iabgym.agents.controller`, yet loads none of these.
__getattr__ = lazy_names(__name__, {}, ("agents", "baselines", "envs", "scenarios", "study"))

register_envs()
