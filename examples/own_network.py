"""Clone a plain torch module, fine-tune it by RL, and compare it with the solvers."""

import torch

from iabgym.agents import train
from iabgym.study import run_study


class Net(torch.nn.Module):
    """From a batch of dict observations to a logit for each radio and level."""

    def __init__(self, observation_space, action_space, width=32):
        super().__init__()
        self.radios, levels = len(action_space.nvec), int(action_space.nvec[0])
        self.ues = observation_space["ue_mask"].shape[0]
        self.ue = torch.nn.Sequential(torch.nn.Linear(self.radios, width), torch.nn.ReLU())
        self.head = torch.nn.Linear(width, self.radios * levels)

    def forward(self, observation):
        gain = observation["gain"].unflatten(1, (-1, self.radios))[:, -self.ues :]
        present = observation["ue_mask"][..., None]
        return self.head((self.ue(gain) * present).amax(dim=1))


if __name__ == "__main__":
    net = f"{__file__}:Net"
    settings = {
        "policy": {"kind": net, "arguments": {"width": 64}, "actions": "discrete"},
        "labels": {"options": {"iterations": 1000}, "episodes": 4, "hours": 8},
        "cloning": {"steps": 100},
        "rl": {"steps": 2000},
        "validation": {"hours": 4, "checks": 1},
    }
    checkpoint = train("group", "runs/own-network", settings)

    mine = {"name": "mine", "checkpoint": str(checkpoint), "options": {"policy_class": net}}
    study = {"methods": [mine, "greedy", "policy"], "objectives": ["energy"], "hours": [3, 20]}
    results = run_study("default", "runs/own-network-study", study, report=False)
    print(results.groupby("method")[["served", "gap"]].mean())
    assert results["error"].isna().all()
