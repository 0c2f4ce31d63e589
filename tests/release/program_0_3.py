"""A user's program, written against 0.3.0, that uses every name new in it. It never changes."""

import datetime
from dataclasses import replace

import gymnasium

import iabgym
from iabgym import baselines, cli, scenarios, study

AHEAD = "iabgym/EnergyAhead-v0"


def equipment():
    assert {"centre-fr1-nr", "station-fr2-nr"} <= set(scenarios.NR_SCENARIOS)
    instance = scenarios.generate("centre-fr1-nr", 19, 1)
    net = instance.arrays
    assert net.busy_w.min() > 0 and len(net.limits) == len(instance.sites)
    result = baselines.solve(instance, "fast", iterations=2_000)
    assert max(result.score.radio_occupancy.values()) <= 1 <= min(result.score.hops.values())
    frame = iabgym.schedule(instance, result.plan, objective="energy")
    assert all(0 <= start < end <= 1 for own in frame.values() for start, end in own)
    iabgym.plot_schedule(instance, result.plan, "throughput").savefig("frame.png")
    iabgym.export_schedule(instance, result.plan, "frame.csv")
    sites = [site.model_copy(update={"half_duplex": False}) for site in instance.sites]
    radios = [radio.model_copy(update={"busy_w": 0}) for radio in instance.radios]
    simpler = replace(instance, sites=sites, radios=radios)
    assert iabgym.score(simpler, result.plan).awake_power_w < result.value


def recorded_demand():
    noon = scenarios.generate("auckland", 12, date="2024-03-04")
    assert noon == scenarios.build_city("auckland").instance(12, date="2024-03-04")
    env = gymnasium.make(AHEAD, scenario="auckland", observation="pooled")
    observation, _ = env.reset(seed=0, options={"date": "2024-03-04"})
    assert observation.ndim == 1 and env.unwrapped.date == datetime.date(2024, 3, 4)
    assert "shortlist" in baselines.CONTROLLERS


if __name__ == "__main__":
    equipment()
    recorded_demand()
    case = study.load_benchmark("nr")[0]
    cli.main(["benchmark", "nr", "--only", case.name, "--solver", "greedy"])
