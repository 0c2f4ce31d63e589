"""Put an agent and a solver of your own into a study."""

import numpy as np

import iabgym
from iabgym.study import run_study


def donors_only(env):
    """An agent takes the env, and returns a function from observation to action."""

    def act(observation):
        site_of = observation["radio_site"].reshape(-1, len(observation["donor"]))
        return np.where(site_of @ observation["donor"], env.action_space.nvec - 1, 0)

    return act


def same_power(run):
    """A solver offers plans. The best is kept, as judged by `iabgym.score`."""
    for watts in run.instance.levels_w[0, 1:]:
        power_w = dict.fromkeys(run.instance.radio_index, watts)
        run.offer(iabgym.route(run.instance, power_w, run.objective))


if __name__ == "__main__":
    methods = [{"agent": f"{__file__}:donors_only"}, {"solver": f"{__file__}:same_power"}, "greedy"]
    settings = {"methods": methods, "cities": 1, "hours": [3, 20]}
    results = run_study("default", "runs/own", settings, report=False)
    print(results.groupby("method")[["served", "gap"]].mean())
    assert results["error"].isna().all()
