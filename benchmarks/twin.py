"""The figures of the digital twin, and of the policy that is trained in it.

    python benchmarks/twin.py speed                        # steps and memory, at 7 and 70 sites
    python benchmarks/twin.py track FOLDER TRACK [SEEDS]   # ahead-twin in each city of a track
    python benchmarks/twin.py ablations FOLDER             # on the track failures, one seed
    python benchmarks/twin.py generalist FOLDER            # generalist-twin, likewise
    python benchmarks/twin.py rapp FOLDER                  # the whole loop, from a cold start

Each resumes in its FOLDER. Those on a track leave a results.csv for `freeze_v2.py ahead`.
"""

import gc
import shutil
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import gymnasium
import pandas as pd
from steps import step_times_s

import iabgym
from iabgym.agents import train
from iabgym.rapp import simulation
from iabgym.rapp.briefings import stored_briefing
from iabgym.rapp.config import parse_settings
from iabgym.reports import WEEK
from iabgym.scenarios import SPLITS, build_city, load_scenario
from iabgym.study import run_study
from iabgym.study.config import load_study
from iabgym.study.entering import TRACKS

AHEAD, SCENARIO = "iabgym/EnergyAhead-v0", "centre-fr1-nr-crowds"
LARGE = {"base": SCENARIO, "area_km2": 0.92, "sites": {"count": 70, "donors": 10}}
GATHERING_HOURS, RAPP_CITIES = 4 * WEEK, 3


def speed() -> None:
    """Print the twin's steps a second and its memory, beside those of its scenario.

    Memory is what one more environment holds. The city and the fitted twin are shared by all
    environments of a process, and are given apart.
    """
    for scenario, steps in ((SCENARIO, 20 * WEEK), (LARGE, WEEK)):
        gymnasium.make(AHEAD).reset()  # loads the compiled code
        _, city_mb = traced(build_city, scenario, 1)
        city, env_mb = traced(started, scenario=scenario, city=1)
        briefing, history_mb = traced(getattr, city, "briefing")
        _, first_twin_mb = traced(started, briefing=briefing)
        twin, twin_mb = traced(started, briefing=briefing)
        turns = [[step_times_s(env, steps).mean() for env in (city, twin)] for _ in range(3)]
        city_s, twin_s = pd.DataFrame(turns).min()
        print(
            f"{len(briefing.network.sites)} sites: {1 / twin_s:,.0f} steps a second against "
            f"{1 / city_s:,.0f} ({city_s / twin_s:.0%}); {twin_mb:.1f} MB against {env_mb:.1f}. "
            f"Shared: the history {history_mb:.1f} MB and its model {first_twin_mb - twin_mb:.1f}, "
            f"against the city's {city_mb:.1f}",
            flush=True,
        )


def started(**settings: object) -> gymnasium.Env:
    env = gymnasium.make(AHEAD, **settings)
    env.reset(seed=0)
    return env


def traced(function, *arguments, **keywords) -> tuple:
    """Return a call's result, and the MB that are still held after it."""
    tracemalloc.start()
    result = function(*arguments, **keywords)
    gc.collect()
    held_mb = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    return result, held_mb


def trained(folder: Path, track: str, name: str, settings: dict, seeds: int = 1) -> pd.DataFrame:
    """Train a config with these settings in each city of a track, and play the track.

    `name` is the config's, and may go on after a comma. With recorded demand, each week has its
    own history and so its own policy.
    """
    study, parts = load_study(TRACKS[track].config), []
    dynamics = study.dynamics.model_dump()
    for date in study.dates or [None]:
        own = folder / (date or "")
        for scenario in study.scenarios:
            for city in SPLITS["test"][: study.cities]:
                place = f"{scenario.name}-{city}"
                env = gymnasium.make(AHEAD, scenario=scenario, city=city, weeks="test", **dynamics)
                env.reset(seed=0, options={"date": date} if date else None)
                iabgym.write_briefing(env.briefing, briefing := own / f"{place}.npz")
                data = {"briefing": briefing, "comparison": {"weeks": 2}}  # the track compares
                if name.endswith("in the true city"):
                    data = {"scenarios": [scenario], "city": city, "dynamics": dynamics}
                train(name.partition(",")[0], own / name / place, data | settings, seeds=seeds)
        method = {"name": name, "checkpoint": str(own / name / "{scenario}-{city}")}
        parts.append(played(own / f"{name}-{seeds}", track, method, date))
    return pd.concat(parts)


def played(out: Path, track: str, method: dict, date: str | None = None) -> pd.DataFrame:
    settings = {"methods": [method]} | ({"dates": [date]} if date else {})
    return run_study(TRACKS[track].config, out, settings, report=False)


def show(track: str, hours: pd.DataFrame) -> None:
    names, rows = TRACKS[track].names(), TRACKS[track].rows_of(hours)
    print(TRACKS[track].table("energy", names, rows).to_string())


def on_track(folder: Path, track: str, seeds: str = "1", config: str = "ahead-twin") -> None:
    hours = trained(folder, track, config, {}, int(seeds))
    hours.to_csv(folder / "results.csv", index=False)
    show(track, hours)


def ablations(folder: Path) -> None:
    variants = {
        "imitation only": {"rl": None},
        "without reports": {"policy": {"arguments": {"reports": False}}},
        "in the true city": {},
    }
    hours = pd.concat(
        trained(folder, "failures", f"ahead-twin, {name}", settings)
        for name, settings in variants.items()
    )
    hours.to_csv(folder / "results.csv", index=False)
    show("failures", hours)


def rapp(folder: Path) -> None:
    """Gather four weeks at full power, train on them, and let each controller run the fifth."""
    scenario = load_scenario(SCENARIO)
    for seed in SPLITS["test"][:RAPP_CITIES]:
        own = folder / str(seed)
        how = {"scenario": scenario, "seed": seed, "cold_start": True}
        gathering = simulation.Run(hours=GATHERING_HOURS, changes={"controller": "all-on"}, **how)
        simulation.simulate(gathering, own / "gathered", lambda hours: None)
        briefing = stored_briefing(parse_settings(own / "gathered" / simulation.CONFIG_NAME))
        iabgym.write_briefing(replace(briefing, radio_outage=0), own / "city.npz")
        policy = train("ahead-twin", own / "run", {"briefing": own / "city.npz"})
        for name, options in (("policy", {"checkpoint": str(policy)}), ("sampled", {})):
            shutil.rmtree(own / name, ignore_errors=True)
            shutil.copytree(own / "gathered", own / name)
            changes = {"controller": name, "options": options, "coverage_floor": 0, "headroom": 1}
            settings = parse_settings(own / name / simulation.CONFIG_NAME)
            settings = settings.model_copy(update=changes | {"hook": None})
            week = simulation.Run(hours=WEEK, start_hour=GATHERING_HOURS, changes=changes, **how)
            network = simulation.SimulatedNetwork(scenario, seed)
            nodes = simulation.MemoryNodes(settings.radios)
            periods = simulation.play(week, network, settings, nodes, lambda hours: None)
            print(
                f"city {seed}, {name}: {simulation.saved_share(periods):.1%} saved, "
                f"{simulation.unserved_share(periods):.2%} unserved; "
                f"{periods['mode'].value_counts().to_dict()}",
                flush=True,
            )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["speed"]:
            speed()
        case ["track", folder, track, *seeds]:
            on_track(Path(folder).absolute(), track, *seeds)
        case ["ablations", folder]:
            ablations(Path(folder).absolute())
        case ["generalist", folder]:
            on_track(Path(folder).absolute(), "failures", config="generalist-twin")
        case ["rapp", folder]:
            rapp(Path(folder).absolute())
        case _:
            sys.exit(__doc__)
