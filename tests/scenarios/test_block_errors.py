"""What `benchmarks/block_errors.py` shows, and that it can fail."""

import runpy

import pytest
from support import ROOT

from iabgym.scenarios import SPLITS, generate, load_scenario

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(ROOT / "benchmarks/block_errors.py"))


def hour_of(scenario):
    seed = SPLITS["validation"][0]
    return generate(scenario, 10, seed, city_seed=seed), load_scenario(scenario).band


@pytest.mark.parametrize("scenario", ["centre-fr1-nr", "station-fr2-nr"])
def test_nr_plans_survive_an_sinr_error_only_if_their_links_back_off(script, scenario):
    share = {
        (row["error dB"], row["margin dB"], row["MCS"]): row["satisfied"] / row["UEs"]
        for row in script["nr_rows"](*hour_of(scenario), [2], [0, 4])
    }
    assert max(share[2, 0, "backed off"], share[2, 4, "as scored"]) < 0.6
    assert share[2, 4, "backed off"] > 0.9


def test_the_papers_plans_fail_because_their_layers_must_share_the_power(script):
    split, whole = script["paper_rows"](*hour_of("centre-fr1"))
    assert split["satisfied"] < 0.5 * split["UEs"] < whole["satisfied"]
