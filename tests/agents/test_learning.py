import re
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
from iabgym.agents import GraphPolicy, Labelling, SB3VecEnv, label, load_agent, train
from iabgym.agents.common.checkpoint import checkpoint_path, read_checkpoint
from iabgym.agents.training import checkpointing, labelling
from iabgym.agents.training.config import STAGES, load_training
from iabgym.baselines import solve
from iabgym.baselines.result import gap
from iabgym.scenarios import SPLITS, build_city, generate

SMALL = {"base": "centre-fr1", "area_km2": 0.02, "sites": {"count": 3}}
LABELS = {"episodes": 3, "hours": 4, "options": {"iterations": 250}}
QUICK = {"scenarios": [SMALL], "labels": LABELS, "cloning": {"steps": 12}, "validation": None}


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


@pytest.mark.parametrize(("resume", "episodes_played"), [(False, 4), (True, 3)])
def test_labels_of_a_users_solver_start_afresh(tmp_path, monkeypatch, resume, episodes_played):
    (tmp_path / f"idle_{resume}.py").write_text(
        "import iabgym\ndef none(run): return iabgym.Plan()"
    )
    how = Labelling(solver=f"{tmp_path}/idle_{resume}.py:none", episodes=2, hours=1)
    calls = interrupt_at(monkeypatch, labelling, "_play", 2)
    with pytest.raises(KeyboardInterrupt):
        label(SMALL, "energy", tmp_path / "mine-v0", how)
    label(SMALL, "energy", tmp_path / "mine-v0", how, resume=resume)
    assert len(calls) == episodes_played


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
    monkeypatch.setattr(checkpointing, "SAVE_EVERY_S", 0)
    whole = train("demo-imitation", tmp_path / "whole", QUICK)
    calls = interrupt_at(monkeypatch, checkpointing.TrainingRun, "tick", 8)
    with pytest.raises(KeyboardInterrupt):
        train("demo-imitation", tmp_path / "cut", QUICK)
    assert torch.equal(weights(train("demo-imitation", tmp_path / "cut", QUICK)), weights(whole))
    assert len(calls) == 13


@pytest.mark.parametrize(
    ("config", "settings"),
    [
        ("ppo-mlp", {"labels": LABELS, "cloning": {"steps": 3}}),
        (
            "ppo-mlp",
            {
                "policy": {"algorithm": "sac", "actions": "continuous"},
                "rl": {
                    "steps": 20,
                    "envs": 2,
                    "arguments": {"learning_starts": 8, "batch_size": 8},
                },
            },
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
    brief = {"scenarios": [SMALL], "rl": rl, "validation": {"hours": 2}}
    path = train(config, tmp_path / "run", brief | settings)
    assert solve(generate(SMALL, 8), "policy", checkpoint=path).status == "feasible"


def test_a_users_policy_class_loads_only_when_named(tmp_path):
    (tmp_path / "my_policy.py").write_text(
        "from iabgym.agents import GraphPolicy\nclass Mine(GraphPolicy):\n    pass\n"
    )
    kind = f"{tmp_path / 'my_policy.py'}:Mine"
    own = {"policy": {"kind": kind}, "scenarios": [SMALL | {"base": "centre-fr1-nr"}]}
    path = train("demo-imitation", tmp_path / "run", QUICK | own)
    with pytest.raises(InputError, match="give it as policy_class"):
        load_agent(path)
    assert type(policy := load_agent(path, policy_class=kind).policy).__name__ == "Mine"
    assert policy.nr  # as its parent class would be in this scenario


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
def test_the_network_is_the_same_on_numpy_and_on_torch(objective):
    agent = load_agent(objective=objective)
    settings = agent.env_settings | {"start_hour": None, "pad_to": (8, 23, 90), "wake_cost_wh": 9}
    envs = gymnasium.make_vec("iabgym/EnergyEdit-v0", 6, **settings)
    envs.action_space.seed(0)
    observations, _ = envs.reset(seed=0)
    for _ in range(20):
        expected = agent.policy.logits(observations)[0].detach().numpy()
        assert agent.edit_logits(agent.policy.power_steps_db)(observations) == pytest.approx(
            expected, abs=2e-3
        )
        observations = envs.step(envs.action_space.sample())[0]


@pytest.mark.parametrize("scenario", ["centre-fr3", "centre-fr1-nr"])
@pytest.mark.parametrize("objective", ["energy", "throughput"])
def test_the_shipped_policy_is_near_the_search(objective, scenario):
    city, gaps = build_city(scenario, SPLITS["validation"][0]), []
    for hour in (4, 6, 7, 19, 21):
        instance = city.instance(hour, SPLITS["validation"][0])
        best = solve(instance, "fast", objective, iterations=4000)
        gaps.append(gap(objective, solve(instance, "policy", objective).value, best.value))
    assert np.mean(gaps) < 0.1


@pytest.mark.parametrize("path", sorted(ROOT.glob("agents/weights/*")), ids=lambda path: path.stem)
def test_each_shipped_policy_has_a_recipe_that_makes_it_from_scratch(path):
    name = path.stem if path.stem in ("generalist", "sleep") else f"shipped-{path.stem}"
    recipe, made = load_training(name), read_checkpoint(path)
    assert (recipe.start, recipe.datasets) == (None, ())
    assert (made.description.objective, made.description.policy) == (
        recipe.objective,
        recipe.policy,
    )
    for stage in STAGES:
        budget = getattr(recipe, stage)
        steps = made.notes.get(stage, {}).get("steps", 0)
        assert steps == (pytest.approx(budget.steps, rel=0.01) if budget else 0)


def test_a_time_limit_stops_the_policys_edits():
    instance = generate("centre-fr3", 12)
    assert solve(instance, "policy", time_limit=1e-9, mode="network").score.active_radios <= 1
    cut_short = solve(instance, "policy", time_limit=1e-9)  # it falls back on all-on
    assert solve(instance, "policy").value < cut_short.value <= solve(instance, "all-on").value
    assert solve(instance, "policy").status == "feasible"


def test_a_policys_plan_starts_the_exact_solver(tiny):
    start = solve(tiny, "policy", "throughput")
    result = solve(tiny, "milp", "throughput", start=start.plan)
    assert result.trace[0].value == iabgym.score(tiny, start.plan).min_rate_mbps <= result.value


# test_generalist.py runs the one that is left out, and checks what it has learnt.
EXAMPLES = sorted(set(ROOT.glob("examples/*.py")) - {ROOT / "examples/own_graph_policy.py"})


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_examples_run(example, tmp_path):
    if example.stem == "traced_city":
        pytest.importorskip("sionna.rt")
    done = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()


def test_minaris_standard_replay_gives_the_rewards_and_combined_datasets_train(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for seed in (0, 1):
        label(SMALL, "energy", tmp_path / f"part-v{seed}", Labelling(**LABELS), seed=seed)
    parts = [minari.load_dataset(f"part-v{seed}") for seed in (0, 1)]
    env, stored = parts[1].recover_environment(), parts[1].storage.get_episode_metadata(range(3))
    for episode, start in zip(parts[1], stored, strict=True):
        env.reset(seed=int(start["seed"]), options=start["options"])
        assert [env.step(action)[1] for action in episode.actions] == list(episode.rewards)
    minari.combine_datasets(parts, "both-v0")
    settings = QUICK | {"labels": None, "datasets": [str(tmp_path / "both-v0")]}
    assert weights(train("demo-imitation", tmp_path / "run", settings)).isfinite().all()


def test_the_shipped_policy_predicts_on_any_edit_env():
    policy = load_agent().policy
    env = gymnasium.make("iabgym/EnergyEdit-v0", start_hour=19, edit_from="asleep")
    observation, info = env.reset(seed=0)
    while not info["committed"]:
        action, _ = policy.predict(observation, deterministic=True, action_masks=env.action_masks())
        observation, _, _, _, info = env.step(action)
    assert info["unserved_ues"] == 0 and info["active_radios"] < 8
    env.observation_space.seed(0)
    assert env.action_space.contains(policy.predict(env.observation_space.sample())[0])
    with pytest.raises(InputError, match="needs an Edit environment"):
        policy.predict(gymnasium.make("iabgym/Energy-v0").reset()[0])


def test_the_graph_policy_takes_objective_and_steps_from_the_env():
    from sb3_contrib import MaskablePPO

    scenario = SMALL | {"radios": {"power_steps_db": [-6, 0]}}
    for objective in OBJECTIVES:
        name = f"iabgym/{objective.title()}Edit-v0"
        envs = SB3VecEnv(gymnasium.make_vec(name, 2, scenario=scenario))
        for env in (gymnasium.make(name, scenario=scenario), envs):
            policy = MaskablePPO(GraphPolicy, env).policy
            assert (policy.objective, policy.power_steps_db) == (objective, (-6, 0))


CLOCK_WATCHER = """
from iabgym.agents import GraphPolicy
from watcher_notes import SEEN
class Watcher(GraphPolicy):
    def logits(self, observation):
        SEEN.append(observation["time"][0].tolist())
        return super().logits(observation)
"""


@pytest.mark.slow
def test_a_users_class_sees_the_clock_is_evaluated_and_is_retrained_after_an_edit(
    tmp_path, cli, monkeypatch
):
    (tmp_path / "watcher.py").write_text(CLOCK_WATCHER)
    (notes := tmp_path / "watcher_notes.py").write_text("SEEN = []\n")
    kind = f"{tmp_path / 'watcher.py'}:Watcher"
    settings = QUICK | {"policy": {"kind": kind}}
    path = train("demo-imitation", tmp_path / "run", settings)
    for options, hour in (({}, 43), ({"hour": 7}, 7)):
        solve(generate(SMALL, 43), "policy", checkpoint=path, policy_class=kind, **options)
        observation, _ = gymnasium.make("iabgym/Energy-v0", start_hour=hour).reset()
        assert sys.modules["watcher_notes"].SEEN[-1] == observation["time"].tolist()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "g").symlink_to(path.parent)  # a name with which `greedy` begins
    study = ["evaluate", "--checkpoint", "g", "--out", tmp_path / "study", "--jobs", 1]
    study += ["--set", "methods=[greedy]", "--set", "hours=[3]", "--objective", "energy"]
    code, _, error = cli(*study)
    assert code == 2 and "--policy-class" in error and not (tmp_path / "study").exists()
    code, out, _ = cli(*study, "--policy-class", kind)
    assert code == 0 and "failed 1 times" not in out
    assert re.findall(r"yours: (.*?)  ", out) == ["g (network)", "g"]

    notes.write_text("SEEN = [0]\n")
    with pytest.raises(InputError, match=r"watcher_notes\.py has changed"):
        train("demo-imitation", tmp_path / "run", settings)
