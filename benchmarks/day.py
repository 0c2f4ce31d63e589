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

SHOWN_HOURS = (3, 8, 12, 16, 20)
AWAKE, UE, BACKHAUL, BUILDING = "#e08214", "#1f4e79", "#555555", "#e8e8e8"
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
        axes.plot(*ends.T, color=BACKHAUL, linewidth=1.2)
    for site in instance.sites:
        axes.plot(site.x, site.y, "s" if site.donor else "o", color="black", mfc="white", ms=6)
    axes.plot([ue.x for ue in instance.ues], [ue.y for ue in instance.ues], ".", color=UE, ms=5)
    axes.set(aspect="equal", xticks=[], yticks=[], frame_on=False)


def main(path: str) -> None:
    env = gymnasium.make("iabgym/EnergyAhead-v0", scenario="centre-fr3-crowds", city=5, hours=24)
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
        "donor": Line2D([], [], marker="s", color="black", mfc="white", linewidth=0),
        "relay": Line2D([], [], marker="o", color="black", mfc="white", linewidth=0),
        "awake radio": Patch(color=AWAKE),
        "backhaul": Line2D([], [], color=BACKHAUL),
    }
    day.legend(marks.values(), marks.keys(), ncols=len(marks), frameon=False, loc="upper left")
    figure.savefig(path)


if __name__ == "__main__":
    main(sys.argv[1])
