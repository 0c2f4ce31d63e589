"""Label hours with a solver, clone it, and use the policy as a solver."""

from iabgym.agents import Labelling, label, train
from iabgym.baselines import solve
from iabgym.scenarios import SPLITS, generate

how = Labelling(solver="fast", options={"iterations": 750}, episodes=4, hours=12)
dataset = label("centre-fr1-nr", "energy", "data/example-v0", how)
settings = {"labels": None, "datasets": [str(dataset)], "cloning": {"steps": 40}}
checkpoint = train("demo-imitation", "runs/example", settings)

unseen = SPLITS["validation"][0]
instance = generate("centre-fr1-nr", hour=19, seed=unseen, city_seed=unseen)
print("policy", solve(instance, "policy", checkpoint=checkpoint).value, "W")
print("fast  ", solve(instance, "fast", iterations=750).value, "W")
