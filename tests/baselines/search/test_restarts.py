"""Ray-traced networks have backhaul trees that one annealing run cannot leave."""

import json

import pytest

import iabgym
from iabgym.baselines import solve


@pytest.mark.parametrize("name", ["etoile-20ue-5mbps-out", "etoile-69ue-5mbps-mix"])
def test_fast_finds_the_better_tree_for_throughput(shared, name):
    best = json.loads((shared / "benchmark/traced-best.json").read_text())[name]["throughput"]
    instance = iabgym.read_instance(shared / f"benchmark/traced/{name}.json")
    assert solve(instance, "fast", "throughput").value >= 0.97 * best["value"]
