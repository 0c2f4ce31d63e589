import re

import pandas as pd
import pytest
import yaml
from support import TOWN

import iabgym
from iabgym.study import run_study
from iabgym.study.ahead import energy_at, summarise, summary_text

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
    saving = summary["cost_saving"]["half"][0]
    assert saving == pytest.approx(100 * (1 - cost["half"] / cost["fixed"]))


def played(**methods):
    """A study's rows, from each method's (price, awake Wh, UEs unserved of 1,000) in one hour."""
    same = {"source": "town", "demand_mbps": float("nan"), "city_seed": 0, "hour": 0, "ues": 1000}
    same |= {"sees_the_hour": False, "status": "played", "runtime_s": 0.0, "setup_s": 0.0}
    return pd.DataFrame(
        same
        | {"method": method, "run": f"{method}{price}{week}", "week": week, "price_wh": price}
        | {"cost_wh": wh + price * unserved, "unserved_ues": unserved}
        for method, points in methods.items()
        for price, wh, unserved in points
        for week in (0, 1)
    )


def test_the_saving_of_energy_leaves_out_the_price_of_unserved_ues():
    text = summary_text(played(wasteful=[(50, 1000, 4)], thrifty=[(50, 340, 0)])).iloc[1]
    assert text["saving %"].startswith("66.0 ") and text["cost saving %"].startswith("71.7 ")


def test_a_method_that_stays_under_the_share_needs_at_most_its_least_energy():
    rows = played(
        under=[(5, 300, 9), (50, 400, 1)],
        touching=[(5, 300, 10), (50, 400, 1)],
        across=[(5, 300, 15), (50, 400, 5)],
        over=[(5, 900, 35), (50, 900, 35)],
    )
    found = energy_at(rows, 0.01)["awake energy Wh"].tolist()
    assert found == ["at most 300", "300", "350", "not reached"]


def test_a_method_gains_nothing_by_failing_in_a_costly_week():
    rows = played(steady=[(50, 400, 0)], failing=[(50, 300, 0)])
    rows.loc[3, ["status", "cost_wh", "unserved_ues"]] = "crashed", None, None
    text = summary_text(rows).set_index("method")
    figures = ["cost Wh", "awake energy Wh", "unserved %", "saving %", "cost saving %"]
    assert set(text.loc["failing", figures]) == {"n/a"}
    assert energy_at(rows, 0.01)["awake energy Wh"].tolist() == ["at most 400", "n/a"]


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
