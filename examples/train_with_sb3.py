"""Train with Stable-Baselines3 directly. Raise the steps for a policy worth keeping."""

import gymnasium
from sb3_contrib import MaskablePPO

from iabgym.agents import GraphPolicy, SB3VecEnv

envs = gymnasium.make_vec("iabgym/EnergyEdit-v0", num_envs=8, scenario="centre-fr1")
model = MaskablePPO(GraphPolicy, SB3VecEnv(envs), n_steps=16, n_epochs=1, seed=0)
model.learn(256)

env = gymnasium.make("iabgym/EnergyEdit-v0", scenario="centre-fr1", weeks="validation")
observation, info = env.reset(seed=0)
while not info.get("committed"):
    action, _ = model.predict(observation, action_masks=env.action_masks())
    observation, reward, _, _, info = env.step(action)
print(f"{info['active_radios']} radios awake, {info['unserved_ues']} UEs unserved")
