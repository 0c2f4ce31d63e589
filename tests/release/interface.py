"""What a release promises, as plain data: names, arguments, flags and fingerprints.

The `record*.py` scripts stored these for each release, and the tests take them again today.
"""

import hashlib
import importlib
import inspect
import json
import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import typer.main

import iabgym
import iabgym.cli
from iabgym.baselines import solve
from iabgym.scenarios import generate

STORED = Path(__file__).with_name("stored")  # by 0.1.0
STORED_0_2 = STORED.with_name("stored-0.2.0")
STORED_0_3 = STORED.with_name("stored-0.3.0")
STORED_0_4 = STORED.with_name("stored-0.4.0")
PACKAGES = ("", ".scenarios", ".baselines", ".envs", ".agents", ".study", ".cli")
SCENARIOS = ("centre-fr1", "centre-fr3", "station-fr1", "station-fr3")
ENV_IDS = [f"iabgym/{name}-v0" for name in ("Energy", "Throughput", "EnergyEdit", "ThroughputEdit")]
ENV_VARIANTS = {
    "plain": {},
    "dynamics": {"stay": 0.7, "wake_cost_wh": 10, "radio_outage": 0.1, "link_outage": 0.1},
    "padded": {"scenario": "station-fr3", "pad_to": (13, 40, 120)},
}
SMALL = {"base": "centre-fr1", "area_km2": 0.02, "sites": {"count": 3}}
CHECKPOINTS = ("graph", "mlp")
AHEAD_ID = "iabgym/EnergyAhead-v0"
CROWD_VARIANTS = {
    "crowds": {"scenario": "station-fr1-crowds"},
    "log": {"scenario": "centre-fr3-crowds", "reward": "log"},
}
CROWD = SMALL | {"base": "centre-fr3-crowds", "ues": {"density_per_km2": 300}}
NR_VARIANTS = {
    "nr": {"scenario": "centre-fr1-nr"},
    "pooled": {"scenario": "station-fr2-nr", "observation": "pooled"},
}
OUTAGES = {"radio_outage": 0.1, "outage_hours": 3}
OUTAGE_VARIANTS = {"failures": {"scenario": "centre-fr1-nr-crowds"} | OUTAGES}
VARIANTS = ENV_VARIANTS | CROWD_VARIANTS | NR_VARIANTS | OUTAGE_VARIANTS
TWIN_SCENARIOS = {
    "7 sites": "centre-fr1-nr-crowds",
    "16 sites": {"base": "station-fr3-crowds", "sites": {"count": 16, "donors": 2}},
}
SMALL_NR = SMALL | {"base": "centre-fr1-nr"}
DYNAMICS = {"history_weeks": 1, "report_hours": 2}


def arguments(function):
    """Each parameter's name, kind and default; None for what is not a function of ours."""
    if not str(getattr(function, "__module__", "")).startswith("iabgym"):
        return None
    if hasattr(function, "model_rebuild"):
        function.model_rebuild()  # pydantic makes the signature on first use
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, _default(p.default)]
        for p in parameters
        if not p.name.startswith("_")  # only `build_city` fills a City's own fields
    ]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, str | int | float | None) else "object"


def public_names():
    """The arguments of each name in an `__all__`, and of each member that we gave a class."""
    names = {}
    for package in (importlib.import_module(f"iabgym{part}") for part in PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            names[f"{package.__name__}:{name}"] = arguments(thing)
            for owner in inspect.getmro(thing) if inspect.isclass(thing) else ():
                for member in vars(owner) if owner.__module__.startswith("iabgym") else ():
                    if not member.startswith("_"):
                        found = getattr(thing, member, None)
                        names[f"{package.__name__}:{name}.{member}"] = arguments(found)
    return names


def flags():
    """Each command's arguments and flags, with their defaults."""
    return {
        name: {
            option: "required" if p.required else _default(getattr(p.default, "value", p.default))
            for p in command.params
            for option in p.opts
            if option != "--jobs"  # its default is the machine's
        }
        for name, command in typer.main.get_command(iabgym.cli.app).commands.items()
    }


def instance_hash(scenario):
    """Return a hash of the files of a night hour and a peak hour, with their numbers rounded."""
    digest = hashlib.sha256()
    with tempfile.TemporaryDirectory() as folder:
        for hour, seed in ((3, 0), (35, 1)):
            iabgym.write_instance(generate(scenario, hour, seed), Path(folder, "i.json"))
            data = json.loads(Path(folder, "i.json").read_text())
            data["noise_dbm"] = round(data["noise_dbm"], 6)
            for radio in data["radios"]:
                radio |= {key: round(radio[key], 9) for key in {"busy_w", "slope"} & radio.keys()}
            digest.update(json.dumps(data, sort_keys=True).encode())
    return digest.hexdigest()


def episode(env_id, variant, **changes):
    """The spaces, and for each step a weighted sum of the observation, and the reward."""
    env = gymnasium.make(env_id, start_hour=5, **VARIANTS[variant] | changes)
    weights = 1 + np.sin(np.arange(gymnasium.spaces.flatdim(env.observation_space)))
    rng, space = np.random.default_rng(0), env.action_space
    steps = [(env.reset(seed=7)[0], 0.0)]
    for n in range(24):
        if "Edit" in env_id:
            action = space.n - 1 if n % 3 == 2 else rng.integers(space.n - 1)
        else:
            action = rng.integers(space.nvec)
        steps.append(env.step(action)[:2])
    flat = [gymnasium.spaces.flatten(env.observation_space, seen) for seen, _ in steps]
    boxes = getattr(env.observation_space, "spaces", {"": env.observation_space})
    return {
        "actions": np.atleast_1d(space.n if "Edit" in env_id else space.nvec).tolist(),
        "shapes": {key: list(box.shape) for key, box in boxes.items()},
        "observations": [float(weights @ row) for row in flat],
        "rewards": [reward for _, reward in steps],
    }


def decision(checkpoint, folder=STORED):
    """The powers that a stored checkpoint's network sets on the stored instance."""
    instance = replace(iabgym.read_instance(folder / "instance.json"), name=None)
    path = folder / f"{checkpoint}.safetensors"
    return dict(solve(instance, "policy", checkpoint=path, mode="network").plan.power_w)


def history():
    """For each day of a city's history, sums of its reports."""
    hours = gymnasium.make(AHEAD_ID, history_weeks=1).unwrapped.history
    sums = [[h.gain_db.sum(), h.demand_mbps.sum(), h.served.sum()] for h in hours]
    return np.reshape(sums, (7, 24, 3)).sum(axis=1).ravel().tolist()


def sites_episode():
    """For each step of the PettingZoo env, a weighted sum of all views, and the reward."""
    env, rng, figures = iabgym.envs.parallel_env(observation="flat"), np.random.default_rng(0), []
    env.reset(seed=7)
    for _ in range(12):
        actions = {agent: rng.integers(env.action_space(agent).nvec) for agent in env.agents}
        views, rewards, *_ = env.step(actions)
        flat = np.concatenate(list(views.values()))
        figures += [float(flat @ (1 + np.sin(np.arange(len(flat))))), rewards["s0"]]
    return figures


def ahead_actions(checkpoint, folder=STORED_0_2):
    """What a stored checkpoint does in six hours of the city that it was trained in."""
    env = gymnasium.make(AHEAD_ID, scenario=CROWD, start_hour=8, **DYNAMICS)
    path = folder / f"{checkpoint}.safetensors"
    act, actions = iabgym.agents.controller("policy", env, checkpoint=path), []
    observation, _ = env.reset(seed=0)
    for _ in range(6):
        actions.append(act(observation).tolist())
        observation, *_ = env.step(actions[-1])
    return actions


def write_counts(folder):
    """Write the ten weeks of counts at two places that the scenario stored by 0.3.0 names."""
    times = pd.date_range("2024-01-01", periods=10 * 168, freq="h")
    gate = 10 + 7 * np.minimum(times.hour, 24 - times.hour) + times.day
    table = pd.DataFrame({"time": times, "Gate": gate, "Market": gate // 4 + times.day_of_week})
    table.to_csv(folder / "counts.csv", index=False)
    (folder / "places.csv").write_text("name,x,y\nGate,0,100\nMarket,50,0\n")


def recorded_week(scenario):
    """Return the number of UEs and the sum of their gains in every fifth hour of a test week."""
    hours = (generate(scenario, hour, date="2024-03-04") for hour in range(0, 168, 5))
    return [x for h in hours for x in (len(h.ues), float(h.gain_db[:, len(h.sites) :].sum()))]


def write_reports(folder, time_s):
    """For the stored rApp, from the radios that are awake. Only `d1` and `a1` are needed."""
    awake = json.loads((folder / "radios.json").read_text())
    stamp = datetime.fromtimestamp(time_s, UTC).isoformat()
    gains = [("d1", 7, -80), ("d2", 7, -110), ("a1", "ue", -80), ("a2", "ue", -110)]
    rows = "".join(f"{stamp},{radio},{to},{db}\n" for radio, to, db in gains if awake[radio])
    (folder / "inbox").mkdir(exist_ok=True)
    (folder / f"inbox/{time_s:.0f}.csv").write_text("time,radio,receiver,gain_db\n" + rows)


def briefing_of(scenario):
    """Return the briefing of a city with outages and one week of history."""
    return gymnasium.make(AHEAD_ID, scenario=scenario, **DYNAMICS, **OUTAGES).unwrapped.briefing


def twin_weeks(name):
    """For each day of two weeks of a twin, sums of the UEs, their gains and the rewards."""
    given = STORED_0_4 / "briefing.npz" if name == "stored" else briefing_of(TWIN_SCENARIOS[name])
    env, sums = gymnasium.make(AHEAD_ID, briefing=given), []
    for seed in (0, 1):
        env.reset(seed=seed)
        for _ in range(168):
            observation, reward, _, _, info = env.step(env.action_space.nvec - 1)
            sums.append([info["ues"], observation["gain"].sum(dtype=float), reward])
    return np.reshape(sums, (14, 24, 3)).sum(axis=1).ravel().tolist()


def coverage():
    """Return the sum of the gains to 20 coverage points, and the share that one site uncovers."""
    city = iabgym.scenarios.build_city("centre-fr1-nr")
    instance = city.instance(3, coverage=20)
    donor = next(site.id for site in instance.sites if site.donor)
    plan = iabgym.Plan({radio.id: 0.1 for radio in instance.radios if radio.site == donor})
    return [float(instance.gain_db[:, -20:].sum()), city.uncovered(plan)]


def first_row(rows):
    """Return the first of a benchmark entry's rows, with 0 for its times."""
    row = json.loads(rows.iloc[0].to_json())
    return {key: 0 if key.endswith("_s") else value for key, value in row.items()}
