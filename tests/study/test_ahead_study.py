import re

import pandas as pd
import pytest
import yaml
from support import TOWN

import iabgym
from iabgym.study import run_study
from iabgym.study.ahead import summarise

OWN = """
def half(briefing):
    return lambda situation: briefing.network.levels_w[:, -2]
"""


@pytest.mark.slow
def test_controllers_the_oracle_and_a_users_own_meet_the_same_weeks(tmp_path, cli):
    (tmp_path / "own_controller.py").write_text(OWN)
    quick = {"options": {"iterations": 30}}
    study = {"base": "ahead", "scenarios": [TOWN], "hours": {"start": 6, "stop": 12}}
    study["prices_wh"] = [5]
    study["methods"] = ["all-on", "random", "oracle", {"controller": "own_controller.py:half"}]
    study["methods"] += [{"controller": name} | quick for name in ("fixed", "sampled")]
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    code, out, _ = cli(
        "evaluate", "--config", tmp_path / "study.yaml", "--out", tmp_path / "out", "--jobs", 1
    )
    assert code == 0 and "oracle (sees the hour)" in out and "6-hour runs" in out
    page = (tmp_path / "out/report.html").read_text().partition("<details>")[0]
    assert "Brackets hold 95%" in page and not re.search(r"\bweeks?\b", page)
    assert {path.name for path in (tmp_path / "out/figures").glob("*.png")} == {
        "energy-against-unserved.png",
        "timeline.png",
    }
    rows = pd.read_csv(tmp_path / "out/results.csv")
    assert len(rows) == 6 * 6 * 2 * 2 and set(rows["week"]) == {2_000_000, 2_000_001}
    charged = (
        rows["awake_power_w"] + 10 * rows["woken_radios"] + rows["price_wh"] * rows["unserved_ues"]
    )
    assert rows["cost_wh"].tolist() == pytest.approx(charged.tolist())
    summary = summarise(rows).query("price_wh == 50").set_index("method")
    cost = summary["cost_wh"].str[0]
    assert cost.idxmin() == "oracle (sees the hour)"
    assert summary["saving"]["fixed"] == (0, 0, 0)
    assert summary["saving"]["half"][0] == pytest.approx(100 * (1 - cost["half"] / cost["fixed"]))


@pytest.mark.parametrize(
    ("config", "settings", "cause"),
    [
        ("ahead", {"methods": [{"solver": "fast"}]}, "controllers, not solvers"),
        ("ahead", {"methods": ["milp"]}, "unknown controller 'milp'"),
        ("default", {"methods": [{"controller": "fixed"}]}, "need play: ahead"),
    ],
)
def test_a_method_of_the_wrong_kind_is_named(tmp_path, config, settings, cause):
    with pytest.raises(iabgym.InputError, match=cause):
        run_study(config, tmp_path, settings)
