"""A user's program, written against 0.2.0, that uses every name new in it. It never changes."""

import gymnasium
import numba
import numpy as np
from stable_baselines3 import PPO

import iabgym
from iabgym import agents, baselines, cli, envs, scenarios, study

AHEAD = "iabgym/EnergyAhead-v0"
SMALL = {"base": "centre-fr3-crowds", "area_km2": 0.02, "sites": {"count": 3}}
SETTINGS = {"scenario": SMALL | {"ues": {"density_per_km2": 200}}, "history_weeks": 1}


@numba.njit
def idle_w(net):
    return (net.idle_w - net.sleep_w).sum()


def arrays():
    net = scenarios.generate(SMALL, 9).arrays
    links = net.gain, net.main, net.side, net.demand, net.donor, net.site
    radios = net.idle_w, net.sleep_w, net.slope
    own = iabgym.Network(*links, *radios, net.threshold, net.mbps, net.noise_w)
    assert idle_w(net) == idle_w(own._replace(noise_w=1.0)) == 9 * 17
    assert "centre-fr3-crowds" in scenarios.CROWD_SCENARIOS and callable(scenarios.from_sionna)


def control():
    env = gymnasium.make(AHEAD, **SETTINGS)
    observation, _ = env.reset(seed=0, options={"hour": 9})
    briefing, history = env.unwrapped.briefing, env.unwrapped.history
    assert isinstance(briefing, iabgym.Briefing) and isinstance(history[0], iabgym.Reports)
    assert len(briefing.instance(history[9]).ues) == briefing.weekly_ues[9]
    assert len(env.unwrapped.peek_at_coming_hour().ues) == briefing.weekly_ues[9]

    def steady(briefing, watts):
        return lambda situation: np.full(len(situation.power_w), watts)

    baselines.register_controller("steady", steady)
    network = briefing.network
    now = iabgym.Situation(9, 3, np.zeros(9), history[8:9], network.gain_db, np.ones(9, bool))
    assert baselines.make_controller("steady", briefing, watts=2)(now).tolist() == [2] * 9
    released = ("all-on", "last-hour", "fixed", "timetable", "sampled", "policy")
    assert set(released) <= set(baselines.CONTROLLERS)
    for name in released:
        options = {"iterations": 50} if name in ("fixed", "timetable", "sampled") else {}
        observation, *_, info = env.step(agents.controller(name, env, **options)(observation))
        assert info["cost_wh"] > 0


def other_libraries():
    sites = envs.parallel_env(AHEAD, **SETTINGS)
    sites.reset(seed=0)
    assert set(sites.step({agent: [6, 0, 0] for agent in sites.agents})[1]) == {"s0", "s1", "s2"}
    many = gymnasium.make_vec(AHEAD, 2, **SETTINGS)
    many.reset(seed=0)
    assert many.member(1).history
    env = gymnasium.make("iabgym/Energy-v0", scenario=SMALL, observation="flat")
    act = agents.sb3_agent(PPO("MlpPolicy", env, n_steps=8, batch_size=8))(env.unwrapped)
    assert env.action_space.contains(act(env.reset(seed=0)[0]))


def compete():
    case = study.load_benchmark("v2")[0]
    result = baselines.solve(case.instance, "fast", iterations=2_000, threads=2, margin_db=0)
    assert case.track == "districts" and result.setup_s >= 0
    assert case.gap(case.plan["energy"], "energy") < 1e-9


if __name__ == "__main__":
    arrays()
    control()
    other_libraries()
    compete()
    cli.main(["benchmark", "districts", "--only", "fr3-crowds"])
