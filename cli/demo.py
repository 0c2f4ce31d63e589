"""The command `demo`, which trains two policies and shows what they have learnt."""

import textwrap
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from iabgym.cli.experiments import RUNS
from iabgym.cli.plans import write_picture
from iabgym.cli.tables import print_table
from iabgym.io.text import check_writable
from iabgym.plumbing.threads import CORES
from iabgym.plumbing.workers import run_tasks

if TYPE_CHECKING:
    import pandas as pd

_WIDTH = 100
_CITY = "city-fr1-nr-crowds"
_UNTRAINED, _TRAINED, _SHIPPED = "yours, untrained", "yours, trained", "generalist, checked"


def demo(out: Annotated[Path, Option(help="Its folder.")] = RUNS / "demo") -> None:
    """Train two policies in about two minutes, and compare them with the baselines.

    \b
    Examples:
      iabgym demo
      iabgym demo --out runs/first
    """
    check_writable(picture := out / "day.png")
    began = time.perf_counter()
    print(
        "Training two policies side by side: one imitates a solver, and one learns to plan ahead."
    )
    done = dict(run_tasks(_learn, [(out, "imitation"), (out, "generalist")], CORES))
    _show_hours(done["imitation"])
    _show_day(done["generalist"], picture)
    print(
        f"\nwrote {picture} and {out / 'hours/report.html'} in {time.perf_counter() - began:.0f} s"
    )


def _learn(task: tuple[Path, str]) -> tuple[str, Any]:
    """Train one of the policies, and return its checkpoints or, after imitation, its study."""
    import torch

    from iabgym.agents import Agent, load_agent, train
    from iabgym.study import run_study

    out, name = task
    trained = train(f"demo-{name}", out / name, progress=name == "generalist")
    torch.manual_seed(0)
    Agent(load_agent(trained).description).save(untrained := out / f"{name}-untrained.safetensors")
    checkpoints = {_UNTRAINED: str(untrained), _TRAINED: str(trained)}
    if name == "generalist":
        return name, checkpoints
    own = [{"name": key, "checkpoint": path} for key, path in checkpoints.items()]
    return name, run_study("demo-nr", out / "hours", methods=own)


def _say(text: str) -> None:
    print(textwrap.fill(text, _WIDTH))


def _show_hours(results: "pd.DataFrame") -> None:
    from iabgym.study.summary import summarise, summary_text

    print(
        "\n1. Solving hours whose users are known, in a city of 7 sites that is new to the policy\n"
    )
    columns = ["method", "served %", "gap to best %", "proved", "median s"]
    print_table(summary_text(results)[columns], width=_WIDTH)
    gap = summarise(results).set_index("method")["gap"]
    _say(
        f"Imitation took the policy from {gap[_UNTRAINED]:.0f}% to {gap[_TRAINED]:.1f}% more awake "
        "power than the best solver's plan."
    )


def _show_day(checkpoints: dict[str, str], picture: Path) -> None:
    import pandas as pd

    from iabgym.agents import controller
    from iabgym.agents.episodes import play_episode, scored_hour
    from iabgym.envs import NetworkEnv
    from iabgym.reports import DAY
    from iabgym.scenarios import SPLITS
    from iabgym.study.day_picture import day_picture

    print("\n2. Planning ahead for a day, in a city of 70 sites whose radios sometimes fail\n")
    seed = SPLITS["validation"][0]
    env = NetworkEnv(ahead=True, scenario=_CITY, city=seed, weeks=seed, radio_outage=0.03)
    agents = {"all-on": controller("all-on", env)}
    agents |= {key: controller("policy", env, checkpoint=one) for key, one in checkpoints.items()}
    agents |= {_SHIPPED: controller("generalist", env), "search": controller("sampled", env)}
    days, rows = {}, {}
    for name, act in agents.items():
        steps = play_episode(env, act, env.reset(seed=0)[0], DAY)
        played = [(scored_hour(env, step), step.decision_s) for step in steps]
        days[name] = hours = [hour for hour, _ in played]
        cost_wh = sum(hour.cost_wh for hour in hours)
        unserved = sum(hour.score.unserved_ues for hour in hours)
        rows[name] = {
            "cost Wh": cost_wh,
            "awake energy Wh": cost_wh - unserved * env.briefing.unserved_wh,
            "unserved %": 100 * unserved / sum(len(hour.instance.ues) for hour in hours),
            "ms an hour": 1000 * sum(seconds for _, seconds in played) / DAY,
        }
    table = pd.DataFrame(rows).T
    cells = table.map("{:,.0f}".format).assign(**table[["unserved %"]].map("{:.2f}".format))
    print_table(cells.reset_index(names="method"), width=_WIDTH)
    saved = 1 - table["cost Wh"] / table["cost Wh"]["all-on"]
    _say(
        f"After a minute in cities of up to 14 sites, your policy costs {saved[_TRAINED]:.0%} less "
        f"than all-on, where `generalist` with its check saves {saved[_SHIPPED]:.0%} and search "
        f"{saved['search']:.0%}."
    )
    del days[_UNTRAINED]
    write_picture(picture, day_picture(days, _SHIPPED))
