"""A schedule as a Gantt chart. matplotlib loads on the first call."""

from typing import TYPE_CHECKING, Any

from iabgym.drawing import new_figure
from iabgym.instance import Instance
from iabgym.kernels.physics import limits_of
from iabgym.plan import Plan
from iabgym.scheduling import schedule
from iabgym.scoring import Objective

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"access": "#f2a93b", "backhaul": "#2a788e", "silent while its site receives": "#cfcdc7"}
_ROW_INCHES, _MOST_INCHES = 0.28, 60
_LABELLED = 0.025  # of the frame: a shorter interval has no room for a name
_LABEL_STYLE: dict[str, Any] = {"size": 7, "ha": "center", "va": "center", "parse_math": False}


def plot_schedule(instance: Instance, plan: Plan, objective: Objective = "energy") -> "Figure":
    """Draw the plan's `schedule` as a Gantt chart, with a row for each awake radio.

    Args:
        instance: The network.
        plan: The powers and the routing tree.
        objective: "energy" or "throughput", which sets each link's time as in `schedule`.

    Returns:
        The Matplotlib `Figure`, which has been neither shown nor saved.

    Raises:
        InputError: There is no schedule, for a reason that `schedule` lists.
    """
    from matplotlib.patches import Patch

    links = schedule(instance, plan, objective)
    awake = [radio.id for radio in instance.radios if plan.power_w.get(radio.id)]
    row = {instance.radio_index[radio]: n for n, radio in enumerate(awake)}
    figure = new_figure((10, min(1.8 + _ROW_INCHES * len(row), _MOST_INCHES)))
    axes, (access, backhaul, silent) = figure.add_subplot(), _COLOURS.values()
    for receiver, intervals in links.items():
        v, spans = instance.receiver_index[receiver], [(a, b - a) for a, b in intervals]
        r, *silenced = limits_of(instance.arrays, v, instance.radio_index[plan.parent[receiver]])
        is_site = v < len(instance.sites)
        for q, colour in [(r, backhaul if is_site else access), *((q, silent) for q in silenced)]:
            if q in row and spans:
                axes.broken_barh(spans, (row[q] - 0.4, 0.8), fc=colour, ec="white", lw=0.5)
        for start, width in (span for span in spans if span[1] > _LABELLED):
            ink = "white" if is_site else "black"
            axes.text(start + width / 2, row[r], receiver[:8], c=ink, **_LABEL_STYLE)
    axes.set_yticks(range(len(awake)), [name[:24] for name in awake], size=8, parse_math=False)
    axes.set(xlim=(0, 1), xlabel="share of the frame")
    axes.set(ylim=(max(len(row), 1) - 0.4, -0.6), ylabel="radio")
    axes.set_title((instance.name or "")[:80], fontsize=10, parse_math=False)
    handles = [Patch(fc=colour, label=label) for label, colour in _COLOURS.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure
