"""Stock PPO learns to plan ahead from the pooled observation. More steps teach it more."""

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

from iabgym.agents import SB3VecEnv

task = {"id": "iabgym/EnergyAhead-v0", "observation": "pooled"}
envs = SB3VecEnv(gymnasium.make_vec(num_envs=64, start_hour=None, threads=1, **task))
model = PPO("MlpPolicy", envs, 0.002, n_steps=16, batch_size=256, n_epochs=3, gamma=0.6, seed=0)
for steps in (0, 100_000):
    model.learn(steps)
    reward, _ = evaluate_policy(model, gymnasium.make(weeks=1_000_000, **task), 1, warn=False)
    print(f"after {steps:,} steps, a validation week's reward is {reward:.0f}")
