import subprocess
import sys
from dataclasses import replace

import gymnasium
import minari
import numpy as np
import pytest
import torch
from support import OBJECTIVES, ROOT

import iabgym
from iabgym import InputError
from iabgym.agents import Labelling, journal, label, labelling, load_agent, rollout, train
from iabgym.agents.agent import checkpoint_path
from iabgym.baselines import solve
from iabgym.baselines.result import gap
from iabgym.scenarios import SPLITS, build_city, generate

SMALL = {"base": "centre-fr1", "area_km2": 0.02, "sites": {"count": 3}}
LABELS = {"episodes": 3, "hours": 4, "options": {"iterations": 250}}
QUICK = {"scenarios": [SMALL], "labels": LABELS, "cloning": {"steps": 12}}


def weights(path):
    return torch.cat([p.flatten() for p in load_agent(path).policy.parameters()])


def interrupt_at(monkeypatch, owner, name, call):
    real, calls = getattr(owner, name), []

    def failing(*arguments):
        calls.append(0)
        if len(calls) == call:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)
    return calls


def test_labels_open_in_minari_and_a_killed_run_resumes(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    how = Labelling(solver="milp", episodes=3, hours=2)
    label(SMALL, "energy", tmp_path / "whole-v0", how)
    calls = interrupt_at(monkeypatch, labelling, "_play", 3)
    with pytest.raises(KeyboardInterrupt):
        label(SMALL, "energy", tmp_path / "cut-v0", how)
    label(SMALL, "energy", tmp_path / "cut-v0", how)
    assert len(calls) == 4
    whole, cut = minari.load_dataset("whole-v0"), minari.load_dataset("cut-v0")
    assert cut.total_steps == 6
    assert all(np.array_equal(a.actions, b.actions) for a, b in zip(whole, cut, strict=True))
    episode, env = cut[1], cut.recover_environment()
    info = episode.infos
    assert (info["solver"][0], info["status"][0]) == (b"milp", b"optimal")
    env.reset(options={key: int(info[key][0]) for key in ("city_seed", "ue_seed", "hour")})
    assert (
        info["bound"][0]
        <= info["value"][0]
        == pytest.approx(env.step(episode.actions[0])[4]["awake_power_w"])
    )
    with pytest.raises(InputError, match="holds a run with another 'objective'"):
        label(SMALL, "throughput", tmp_path / "cut-v0", how)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_stage_runs_and_the_seed_decides_the_weights(tmp_path, objective):
    stages = {
        "objective": objective,
        "dagger": {"steps": 4, "rounds": 2, "cities": 2, "hours": 2},
        "rl": {"steps": 32, "envs": 2, "arguments": {"n_steps": 8, "batch_size": 16}},
    }
    one, same = (train("demo", tmp_path / name, QUICK | stages) for name in "ab")
    assert torch.equal(weights(one), weights(same))
    assert not torch.equal(weights(one), weights(tmp_path / "a/checkpoints/dagger.safetensors"))
    assert (tmp_path / "a/provenance.json").exists() and list(
        tmp_path.glob("a/tensorboard/events*")
    )


def test_killed_cloning_resumes_to_the_same_weights(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "SAVE_EVERY_S", 0)
    whole = train("cloning", tmp_path / "whole", QUICK)
    calls = interrupt_at(monkeypatch, journal.Journal, "tick", 8)
    with pytest.raises(KeyboardInterrupt):
        train("cloning", tmp_path / "cut", QUICK)
    assert torch.equal(weights(train("cloning", tmp_path / "cut", QUICK)), weights(whole))
    assert len(calls) == 13


@pytest.mark.parametrize(
    ("config", "settings"),
    [
        ("ppo-mlp", {"labels": LABELS, "cloning": {"steps": 3}}),
        (
            "sac",
            {"rl": {"steps": 40, "envs": 2, "arguments": {"learning_starts": 8, "batch_size": 8}}},
        ),
        (
            "ppo",
            {
                "scenarios": [SMALL, SMALL | {"sites": {"count": 2}}],
                "dynamics": {"wake_cost_wh": 5},
            },
        ),
    ],
)
def test_other_algorithms_train_and_solve(tmp_path, config, settings):
    rl = {"steps": 32, "envs": 2, "arguments": {"n_steps": 8, "batch_size": 16}}
    path = train(config, tmp_path / "run", {"scenarios": [SMALL], "rl": rl} | settings)
    assert solve(generate(SMALL, 8), "policy", checkpoint=path).status == "feasible"


def test_a_users_policy_class_loads_only_when_named(tmp_path):
    (tmp_path / "my_policy.py").write_text(
        "from iabgym.agents import GraphPolicy\nclass Mine(GraphPolicy):\n    pass\n"
    )
    kind = f"{tmp_path / 'my_policy.py'}:Mine"
    path = train("cloning", tmp_path / "run", QUICK | {"policy": {"kind": kind}})
    with pytest.raises(InputError, match="give it as policy_class"):
        load_agent(path)
    assert type(load_agent(path, policy_class=kind).policy).__name__ == "Mine"


def test_a_damaged_checkpoint_is_bad_input(tmp_path):
    content = checkpoint_path("shipped", "energy").read_bytes()
    assert len(content) < 2_000_000
    (tmp_path / "cut.safetensors").write_bytes(content[:5000])
    with pytest.raises(InputError, match="cut off"):
        load_agent(tmp_path / "cut.safetensors")


def test_the_policy_is_indifferent_to_order_and_padding():
    instance, rng = generate("centre-fr3", 6), np.random.default_rng(0)
    radios, sites, ues = (
        rng.permutation(len(x)) for x in (instance.radios, instance.sites, instance.ues)
    )
    shuffled = replace(
        instance,
        radios=[instance.radios[r] for r in radios],
        sites=[instance.sites[s] for s in sites],
        ues=[instance.ues[u] for u in ues],
        gain_db=instance.gain_db[radios][:, np.r_[sites, 7 + ues]],
    )

    def logits(instance, **settings):
        env = gymnasium.make_vec(
            "iabgym/EnergyEdit-v0", instances=[instance], edit_from="asleep", **settings
        )
        return (
            load_agent()
            .policy.logits(env.reset()[0])[0]
            .detach()
            .numpy()[0, : 21 * 7]
            .reshape(21, 7)
        )

    assert logits(shuffled, pad_to=(9, 25, 40)) == pytest.approx(logits(instance)[radios], abs=1e-3)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_compiled_network_equals_the_torch_one(objective):
    agent = load_agent(objective=objective)
    settings = agent.env_settings | {"start_hour": None, "pad_to": (8, 23, 90), "wake_cost_wh": 9}
    envs = gymnasium.make_vec("iabgym/EnergyEdit-v0", 6, **settings)
    envs.action_space.seed(0)
    observations, _ = envs.reset(seed=0)
    for _ in range(20):
        expected = agent.policy.logits(observations)[0].detach().numpy()
        assert rollout._logits_of(agent)(observations) == pytest.approx(expected, abs=2e-3)
        observations = envs.step(envs.action_space.sample())[0]


@pytest.mark.parametrize(("objective", "limit"), [("energy", 0.1), ("throughput", 0.1)])
def test_the_shipped_policy_is_near_the_search(objective, limit):
    city, gaps = build_city("centre-fr3", SPLITS["validation"][0]), []
    for hour in (4, 6, 7, 19, 21):
        instance = city.instance(hour, SPLITS["validation"][0])
        best = solve(instance, "fast", objective, iterations=4000)
        gaps.append(gap(objective, solve(instance, "policy", objective).value, best.value))
    assert np.mean(gaps) < limit


def test_a_time_limit_stops_the_policys_edits():
    instance = generate("centre-fr3", 12)
    assert solve(instance, "policy", time_limit=1e-9).score.active_radios <= 1
    assert solve(instance, "policy").status == "feasible"


def test_a_policys_plan_starts_the_exact_solver(tiny):
    start = solve(tiny, "policy", "throughput")
    result = solve(tiny, "milp", "throughput", start=start.plan)
    assert result.trace[0].value == iabgym.score(tiny, start.plan).min_rate_mbps <= result.value


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_examples_run(example, tmp_path):
    done = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
