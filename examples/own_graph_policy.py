"""Train a graph network of your own on the observation "radios", and enter it in a track.

    python examples/own_graph_policy.py [STEPS]

The policy keeps each radio asleep or at full power. After each hour, it replays that hour with one
radio switched, and so learns what each radio is worth.
"""

import sys
from pathlib import Path

import gymnasium
import numpy as np
import torch
from safetensors.torch import load_file, save_file

from iabgym.envs import EDGE_COLUMNS, RADIO_COLUMNS
from iabgym.study import run_benchmark

WEIGHTS = Path("runs/own-graph-policy.safetensors")
WIDTH, ENVS, REPLAYS = 48, 8, 10
UNSERVED_WH, WAKE_WH, KEEP_WH, TEMPERATURE_WH = 50, 4, 1.5, 2  # what it minimises


class Network(torch.nn.Module):
    """An encoder and one round of message passing, which give each radio's log-odds of waking."""

    def __init__(self):
        super().__init__()
        self.encode = torch.nn.Linear(len(RADIO_COLUMNS), WIDTH)
        self.message = torch.nn.Linear(WIDTH + len(EDGE_COLUMNS), WIDTH)
        self.hidden, self.head = torch.nn.Linear(2 * WIDTH, WIDTH), torch.nn.Linear(WIDTH, 1)

    def forward(self, observations):
        radios, edges = (torch.as_tensor(observations[key]).asinh() for key in ("radios", "edges"))
        state = self.encode(radios).relu()  # [env, radio, WIDTH]
        of_neighbours = state[np.arange(len(state))[:, None, None], observations["neighbours"]]
        heard = self.message(torch.cat([of_neighbours, edges], -1)).relu().mean(2)
        return self.head(self.hidden(torch.cat([state, heard], -1)).relu())[..., 0]


def cost_of_being_awake(env, awake, top, rng):
    """Return the Wh that some radios added to the last hour by being awake, and 0 for the rest."""
    tried = rng.permutation(len(awake))[:REPLAYS]
    plans = np.vstack([awake, awake ^ np.eye(len(awake), dtype=bool)[tried]])
    _, infos = env.simulate_batch(plans * top)
    cost_wh = np.array([one["awake_power_w"] + UNSERVED_WH * one["unserved_ues"] for one in infos])
    added_wh = np.zeros(len(awake))
    added_wh[tried] = np.where(awake[tried], -1, 1) * (cost_wh[1:] - cost_wh[0])
    return added_wh * len(awake) / REPLAYS


def train(steps):
    torch.manual_seed(0)
    torch.set_num_threads(1)
    network, rng = Network(), np.random.default_rng(0)
    optimizer = torch.optim.Adam(network.parameters(), 3e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    task = {"scenario": "centre-fr1-nr-crowds", "radio_outage": 0.03, "start_hour": None}
    envs = gymnasium.make_vec("iabgym/EnergyAhead-v0", ENVS, city=range(16), **task, **env_settings)
    observations, _ = envs.reset(seed=0)
    top = envs.single_action_space.nvec[0] - 1
    for _ in range(steps):
        choice = torch.distributions.Bernoulli(logits=network(observations))
        awake = choice.sample().numpy() > 0
        was_awake = observations["radios"][..., RADIO_COLUMNS.index("awake")] > 0
        observations, *_ = envs.step(awake * top)
        added_wh = [cost_of_being_awake(envs.member(m), awake[m], top, rng) for m in range(ENVS)]
        added_wh = torch.as_tensor(added_wh + np.where(was_awake, -KEEP_WH, WAKE_WH))
        optimizer.zero_grad()
        (choice.probs * added_wh - TEMPERATURE_WH * choice.entropy()).mean().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 10)
        optimizer.step()
        schedule.step()
    WEIGHTS.parent.mkdir(exist_ok=True)
    save_file(network.state_dict(), WEIGHTS)


def agent(env):
    """Return the trained policy as a function from an observation to an action."""
    network = Network()
    network.load_state_dict(load_file(WEIGHTS))

    def act(observation):
        log_odds = network({key: value[None] for key, value in observation.items()})[0]
        return (log_odds > 0).numpy() * (env.action_space.nvec - 1)

    return act


# A study makes the agent's environment with these arguments.
env_settings = agent.env_settings = {"observation": "radios"}

if __name__ == "__main__":
    train(int(sys.argv[1]) if len(sys.argv) > 1 else 3000)
    table, rows = run_benchmark("failures", agent=f"{__file__}:agent", only="city2000000")
    print(table[["method", "cost Wh", "unserved %"]].to_string(index=False))
