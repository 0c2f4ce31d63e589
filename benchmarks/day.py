"""The picture in the README: a day of crowds moving, and `sampled` following them.

python benchmarks/day.py docs/day.png
"""

import sys

import gymnasium
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Wedge

import iabgym
from iabgym.agents import controller
from iabgym.drawing import through_side_lobe

SCENARIO, CITY, WEEK_SEED = "centre-fr1-nr-crowds", 1, 16  # a day on which the crowds move far
SHOWN_HOURS = (3, 9, 12, 15, 18)
AWAKE, UE, BACKHAUL, BUILDING = "#e08214", "#1f4e79", "#555555", "#e8e8e8"
DONOR = {"marker": "*", "ms": 14, "color": "black", "mec": "white", "zorder": 4}  # as in plot_plan
RELAY = {"marker": "s", "ms": 5, "color": "black", "zorder": 4}
SECTOR_M, SECTOR_DEG = 30, 55


def draw_hour(axes: Axes, instance: iabgym.Instance, plan: iabgym.Plan) -> None:
    outlines = [building.rings[0] for building in instance.buildings]
    axes.add_collection(PolyCollection(outlines, color=BUILDING, linewidths=0))
    place = {site.id: (site.x, site.y) for site in instance.sites}
    site_of = {radio.id: radio.site for radio in instance.radios}
    awake = [radio for radio in instance.radios if plan.power_w.get(radio.id)]
    for radio in awake:
        middle = 90 - radio.azimuth_deg
        sector = (place[radio.site], SECTOR_M, middle - SECTOR_DEG, middle + SECTOR_DEG)
        axes.add_patch(Wedge(*sector, color=AWAKE, alpha=0.85, linewidth=0))
    for site in {radio.site for radio in awake} & plan.parent.keys():
        ends = np.array([place[site], place[site_of[plan.parent[site]]]])
        link = instance.radio_index[plan.parent[site]], instance.receiver_index[site]
        dashes = "--" if through_side_lobe(instance, *link) else "-"
        axes.plot(*ends.T, dashes, color=BACKHAUL, linewidth=1.2)
    for site in instance.sites:
        axes.plot(site.x, site.y, **DONOR if site.donor else RELAY)
    axes.plot([ue.x for ue in instance.ues], [ue.y for ue in instance.ues], ".", color=UE, ms=5)
    shown_m = (-SECTOR_M / 2, np.vstack(outlines).max() + SECTOR_M / 2)
    axes.set(aspect="equal", xlim=shown_m, ylim=shown_m, xticks=[], yticks=[], frame_on=False)


def main(path: str) -> None:
    env = gymnasium.make("iabgym/EnergyAhead-v0", scenario=SCENARIO, city=CITY, weeks=WEEK_SEED)
    act, (observation, _) = controller("sampled", env), env.reset(seed=0)
    figure = Figure(figsize=(12, 4.4), dpi=100, layout="constrained")
    panels = figure.subplot_mosaic([SHOWN_HOURS, ["day"] * len(SHOWN_HOURS)], height_ratios=(2, 1))
    awake = []
    for hour in range(24):
        observation, _, _, _, info = env.step(act(observation))
        awake.append(info["active_radios"])
        if hour in SHOWN_HOURS:
            draw_hour(panels[hour], *env.unwrapped.last_hour)
            served = info["ues"] - info["unserved_ues"]
            panels[hour].set_title(f"{hour}:00, {served} of {info['ues']} users served", size=10)
    day, radios = panels["day"], env.action_space.shape[0]
    day.bar(range(24), awake, color=AWAKE)
    day.set(xlabel="hour", ylabel=f"radios awake\nof {radios}", ylim=(0, radios), xticks=range(24))
    day.spines[["top", "right"]].set_visible(False)
    marks = {
        "user": Line2D([], [], marker=".", color=UE, linewidth=0),
        "donor": Line2D([], [], linewidth=0, **DONOR),
        "relay": Line2D([], [], linewidth=0, **RELAY),
        "awake radio": Patch(color=AWAKE),
        "backhaul": Line2D([], [], color=BACKHAUL),
        "backhaul through a side lobe": Line2D([], [], color=BACKHAUL, linestyle="--"),
    }
    day.legend(marks.values(), marks.keys(), ncols=len(marks), frameon=False, loc="upper left")
    figure.savefig(path)


if __name__ == "__main__":
    main(sys.argv[1])
