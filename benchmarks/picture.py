"""The README's picture of both time scales: python benchmarks/picture.py docs/scales.png"""

import sys
from functools import partial

from matplotlib.figure import Figure

from iabgym import replay
from iabgym.agents import controller
from iabgym.agents.episodes import play_episode, scored_hour
from iabgym.agents.sleeping import chosen_depths, sleep_controller
from iabgym.envs import NetworkEnv
from iabgym.reports import DAY
from iabgym.scenarios import SPLITS
from iabgym.slots.drawing import draw_radios
from iabgym.study.day_picture import draw_hours

CITY = {"base": "city-fr1-nr-crowds", "radios": {"power_model": "tr38864-1"}}
HOUR, RADIOS, SEED = 21, 8, SPLITS["validation"][0]

if __name__ == "__main__":
    env = NetworkEnv(ahead=True, scenario=CITY, city=SEED, weeks=SEED)
    first, _ = env.reset(seed=0)
    steps = play_episode(env, controller("generalist", env), first, DAY)
    day = [scored_hour(env, step) for step in steps]
    hour = day[HOUR].instance, day[HOUR].plan
    depths, _ = chosen_depths(partial(sleep_controller, "deadline"), *hour, 0, seconds=0.5)
    run = replay(*hour, seed=0, depths=depths)

    figure = Figure(figsize=(12, 5.8), dpi=100, layout="constrained")
    hours, slots = figure.subfigures(2, height_ratios=(3, 2))
    hours.supylabel("Each hour", weight="bold")
    draw_hours(hours, hours.add_gridspec(1, 4), day, "generalist")
    slots.supylabel("Each 10 ms", weight="bold")
    names, axes = list(run.radio_energy_j)[:RADIOS], slots.subplots()
    draw_radios(axes, run.trace[:, :RADIOS], names, len(run.settings.states), 500)
    axes.set_xlabel(f"ms at {HOUR}:00, for {RADIOS} of the awake radios under the rule deadline")
    figure.savefig(sys.argv[1])
