"""A user's program, written against 0.1.0, that uses every public name. It never changes."""

import dataclasses
import warnings

import gymnasium
import numpy as np

import iabgym
from iabgym import agents, baselines, cli, envs, scenarios, study

SMALL = {"base": "centre-fr1", "area_km2": 0.02, "sites": {"count": 3}}


def by_hand():
    lobes = {"main_dbi": 0, "side_dbi": -20}
    instance = iabgym.Instance(
        sites=[iabgym.Site(id="s", donor=True, x=0, y=0, **lobes)],
        radios=[iabgym.Radio(id="r", site="s", max_w=1, idle_w=56, sleep_w=39, slope=2)],
        ues=[iabgym.UE(id="u", demand_mbps=10, x=20, y=5, **lobes)],
        gain_db=[[-np.inf, -100]],
        rates=[iabgym.Rate(sinr_db=15, mbps=100)],
        noise_dbm=-90,
        power_steps_db=[-10, 0],
        buildings=[iabgym.Building(rings=[[(1, 1), (5, 1), (5, 5)]], height_m=9)],
        origin=iabgym.Origin(longitude=9, latitude=45),
    )
    objective: iabgym.Objective = "energy"
    plan = iabgym.route(instance, {"r": 1.0}, objective)
    assert plan == iabgym.Plan({"r": 1}, {"u": "r"})
    score = iabgym.score(instance, plan)
    assert isinstance(score, iabgym.Score) and isinstance(score.links["u"], iabgym.Link)
    assert round(score.value(objective), 6) == 17.2 and score.missed(objective) == 0
    iabgym.write_instance(instance, "instance.json")
    iabgym.write_plan(plan, "plan.json")
    assert iabgym.read_instance("instance.json") == instance
    assert iabgym.read_plan("plan.json") == plan
    iabgym.export_plan(instance, plan, "plan.geojson")
    assert iabgym.to_networkx(instance, plan).has_node("u")
    assert iabgym.plot_plan(instance, plan).axes
    try:
        dataclasses.replace(instance, rates=[])
    except iabgym.InputError as error:
        assert isinstance(error, ValueError)
    else:
        raise AssertionError("an instance needs rates")
    return instance


def make_instances():
    assert {"centre-fr1", "station-fr3"} <= set(scenarios.SCENARIOS)
    scenario = scenarios.load_scenario(SMALL, {"ues": {"indoor_share": 0.5}})
    city = scenarios.build_city(scenario, seed=scenarios.SPLITS["validation"][0])
    assert isinstance(scenario, scenarios.Scenario) and isinstance(city, scenarios.City)
    assert city.instance(9, 1) == scenarios.generate(scenario, 9, 1, city_seed=city.seed)
    with open("reports.csv", "w") as file:  # noqa: PTH123
        file.write("radio,site,receiver,gain_db\nr,s0,u0,-90\nr,s0,u1,-95\n")
    with warnings.catch_warnings(action="ignore", category=iabgym.InputWarning):
        measured = scenarios.convert("reports.csv", donors=["s0"])
    assert isinstance(measured, scenarios.Conversion) and len(measured.instance.ues) == 2


def solve(instance):
    def mine(run: baselines.Run, *, watts):
        run.offer(baselines.route_exactly(run.instance, {"r": watts}, run.objective))
        run.prove(17.2)
        assert run.settled and run.remaining_s > 0 and run.value is not None

    baselines.register_solver("mine", mine)
    result = baselines.solve(instance, "mine", "energy", 60, 0, None, watts=1.0)
    assert isinstance(result, baselines.Result) and result.status == "optimal"
    assert result.gap < 1e-9 and result.trace[-1].value == result.value
    for solver in baselines.SOLVERS:
        assert round(baselines.solve(instance, solver).value, 6) == 17.2, solver
    baselines.write_model(instance, "model.lp", "throughput")


def play(instance):
    env = gymnasium.make("iabgym/Energy-v0", instances=[instance])
    assert isinstance(env.unwrapped, envs.NetworkEnv)
    env.reset(seed=0)
    [action] = env.unwrapped.plan_to_actions(iabgym.Plan({"r": 1}))
    assert env.unwrapped.simulate(action)[0] == env.step(action)[1]
    many = gymnasium.make_vec("iabgym/EnergyEdit-v0", 2, scenario=SMALL)
    assert isinstance(many, envs.NetworkVectorEnv)
    adapter = agents.SB3VecEnv(many)
    agent = agents.load_agent("shipped", "energy")
    assert isinstance(agent, agents.Agent) and isinstance(agent.policy, agents.GraphPolicy)
    assert agent.policy.logits(adapter.reset())[0].shape == (2, many.single_action_space.n)


def learn_and_compare():
    how = agents.Labelling(episodes=1, hours=3, options={"iterations": 100})
    dataset = agents.label(SMALL, "energy", "labels-v0", how)
    settings = {"scenarios": [SMALL], "labels": None, "datasets": [str(dataset)]}
    checkpoint = agents.train("cloning", "run", settings | {"cloning": {"steps": 2}})
    methods = ["greedy", {"checkpoint": str(checkpoint)}]
    settings = {"scenarios": [SMALL], "hours": [9], "objectives": ["energy"], "methods": methods}
    table = study.run_study("default", "study", settings, report=False)
    assert table["served"].all()
    case = study.load_benchmark()[0]
    assert isinstance(case, study.BenchmarkCase)
    assert abs(case.gap(case.plan["energy"], "energy")) < 1e-9


if __name__ == "__main__":
    network = by_hand()
    make_instances()
    solve(network)
    play(network)
    learn_and_compare()
    cli.main(["score", "instance.json", "plan.json"])
