"""A user's program, written against 0.4.0, that uses every name new in it. It never changes."""

from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np

import iabgym
from iabgym import baselines, cli, scenarios, study

AHEAD = "iabgym/EnergyAhead-v0"
AGENT = """
import numpy as np
def agent(env):
    return lambda observation: np.ones(env.action_space.shape)
agent.env_settings = {"observation": "pooled", "actions": "continuous"}
"""


def twin():
    city = gymnasium.make(AHEAD, scenario="centre-fr1-nr-crowds", radio_outage=0.03)
    told = city.unwrapped.briefing
    assert (told.radio_outage, told.link_outage, told.outage_hours) == (0.03, 0, 4)
    history = tuple(replace(reports, imputed=True) for reports in told.history[:168])
    iabgym.write_briefing(replace(told, history=history), "city.npz")
    briefing = iabgym.read_briefing("city.npz")
    assert briefing.history[0].imputed
    env = gymnasium.make(AHEAD, briefing=briefing, actions="continuous", round_to_steps=True)
    env.reset(seed=0)
    assert env.step(np.ones(env.action_space.shape, np.float32))[4]["cost_wh"] > 0


def coverage_and_overload():
    city = scenarios.build_city("centre-fr1-nr")
    result = baselines.solve(city.instance(3, coverage=50), "fast", iterations=2_000)
    assert city.uncovered(result.plan) < 0.2 and result.overload is None
    peak = scenarios.generate("centre-fr1-nr", 12)
    ues = [ue.model_copy(update={"demand_mbps": 500}) for ue in peak.ues]
    assert baselines.solve(replace(peak, ues=ues), "fast", iterations=500).overload is not None


if __name__ == "__main__":
    twin()
    coverage_and_overload()
    Path("mine.py").write_text(AGENT)
    table, rows = study.run_benchmark("recorded", agent="mine.py:agent", only="2021-08")
    assert rows["value"].item() > 0 and rows["data"].item() == "not known"
    mine = table.iloc[-1]
    assert float(mine["unserved %"]) == 0 and float(mine["below timetable %"]) < 0
    assert float(mine["ms an hour"]) >= 0 <= float(mine["prepared s"]) and mine["data seen"]
    cli.main(["briefing", "--scenario", "auckland", "--date", "2024-03-04", "--out", "b.npz"])
