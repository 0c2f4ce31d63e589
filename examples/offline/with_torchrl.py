"""TorchRL clones a controller from our labels, and enters the benchmark's track `ahead`.

It needs `pip install torchrl`. Run this file to train, and then, from the same folder:

    iabgym benchmark ahead --only centre-fr1 --agent "path/to/with_torchrl.py:city_{city}"
"""

from pathlib import Path

import minari
import numpy as np
import torch
from tensordict import TensorDict
from torchrl.data import LazyTensorStorage, TensorDictReplayBuffer
from torchrl.modules import MLP, Actor
from torchrl.objectives import BCLoss

from iabgym.agents import Labelling, label

SCENARIO, CITIES = "centre-fr1-crowds", (2_000_000, 2_000_001)  # the track's
TEACHER = Labelling(solver="shortlist", episodes=40, hours=168, split="train")
FORM = {"observation": "pooled", "actions": "continuous"}
FOLDER = Path("runs/torchrl")


def new_network(env):
    """Return a network from the pooled observation to a continuous action for each radio."""
    [entries], [radios] = env.observation_space.shape, env.action_space.shape
    return MLP(entries, radios, num_cells=[128, 128], activation_class=torch.nn.ReLU)


def agent_for(city):
    """Return an agent that plays with the weights which `train` saved for this city."""

    def agent(env):
        network = new_network(env)
        network.load_state_dict(torch.load(FOLDER / f"{city}.pt", weights_only=True))
        network.requires_grad_(False)
        return lambda observation: network(torch.as_tensor(observation)).clamp(-1, 1).numpy()

    agent.env_settings = FORM
    return agent


city_2000000, city_2000001 = map(agent_for, CITIES)


def train(city, teacher=TEACHER, steps=1500):
    """Label training weeks of the city, clone them, and return the score on validation weeks."""
    folder = FOLDER.absolute() / f"city{city}-v0"
    label(SCENARIO, "energy", folder, teacher, ahead=True, city=city, **FORM)
    dataset = minari.MinariDataset(folder / "data")
    env = dataset.recover_environment(eval_env=True)

    torch.manual_seed(0)
    # TorchRL 0.15's MinariExperienceReplay fills its buffer with zeros, so we fill it here.
    labels = TensorDictReplayBuffer(storage=LazyTensorStorage(dataset.total_steps), batch_size=128)
    for episode in dataset:
        steps_taken = {"observation": episode.observations[:-1], "action": episode.actions}
        labels.extend(TensorDict(steps_taken, [len(episode)]))
    network = new_network(env)
    loss = BCLoss(Actor(network), loss_function="mse")
    optimiser = torch.optim.Adam(loss.parameters(), 2e-3)
    for _ in range(steps):
        optimiser.zero_grad()
        loss(labels.sample())["loss_bc"].backward()
        optimiser.step()
    torch.save(network.state_dict(), FOLDER / f"{city}.pt")

    act, returns = agent_for(city)(env), np.zeros(4)
    for week in range(len(returns)):
        observation, _ = env.reset(seed=week)
        for _ in range(teacher.hours):
            observation, reward, *_ = env.step(act(observation))
            returns[week] += reward
    return minari.get_normalized_score(dataset, returns).mean()


if __name__ == "__main__":
    for city in CITIES:
        print(f"city {city}: {train(city):.3f}, where random powers score 0 and the teacher 1")
