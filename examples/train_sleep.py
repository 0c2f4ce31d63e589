"""Train one small network that every radio of Sleep-v0 runs. Raise the steps for a strong one."""

import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from iabgym.agents import RadioVecEnv, controller, sb3_agent

task = {"id": "iabgym/Sleep-v0", "num_envs": 64, "budget_ms": (50, 300), "seconds": 3}
radios = VecNormalize(RadioVecEnv(gymnasium.make_vec(city=range(20), **task)), norm_obs=False)
model = PPO("MlpPolicy", radios, 0.002, n_steps=32, batch_size=1024, n_epochs=2, gamma=0.95, seed=0)
model.learn(600_000).save("sleep.zip")

envs = gymnasium.make_vec(city=range(1_000_000, 1_000_008), weeks="validation", **task)
for name in ("awake", "deadline", "mine"):
    act = sb3_agent(model)(envs) if name == "mine" else controller(name, envs)
    observations, cost_j = envs.reset(seed=0)[0], 0
    for _ in range(300):
        observations, _, _, _, info = envs.step(act(observations))
        cost_j += info["cost_j"].mean()
    print(f"{name}: {cost_j / 3:.1f} W")
