"""The command that makes a briefing file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import iabgym
from iabgym.cli import options as o
from iabgym.errors import InputError, located
from iabgym.reports import OUTAGE_HOURS

_SCENARIO = "With --scenario: "


def briefing(
    out: Annotated[Path, Option(help="The briefing to write, such as city.npz.")],
    reports: Annotated[
        list[Path] | None,
        Argument(help="With --config: report files or folders, in place of the rApp's history."),
    ] = None,
    config: Annotated[Path | None, Option(help="An rApp's config, with the inventory.")] = None,
    scenario: Annotated[str | None, Option(help="A scenario's name or YAML file.")] = None,
    city: Annotated[int | None, Option(min=0, help=_SCENARIO + "its seed. Default: 0.")] = None,
    date: Annotated[
        str | None, Option(help=_SCENARIO + "with recorded demand, the day after the history.")
    ] = None,
    settings: o.Settings = None,
    radio_outage: Annotated[
        float | None,
        Option(
            min=0,
            max=1,
            help="The share of the time for which a radio is out. Default: 0.03 with --config, "
            "so that a policy learns to do without a held radio, and otherwise 0.",
        ),
    ] = None,
    link_outage: Annotated[float, Option(min=0, max=1, help="The same for a link.")] = 0,
    outage_hours: Annotated[int, Option(min=1, help="How long an outage lasts.")] = OUTAGE_HOURS,
) -> None:
    """Write a network and its history of reports to one file, to train a policy on.

    \b
    Examples:
      iabgym briefing --scenario centre-fr1-nr-crowds --city 5 --radio-outage 0.03 --out city.npz
      iabgym briefing --config testbed.yaml --out city.npz
      iabgym briefing --config testbed.yaml --out city.npz exports/*.csv
    """
    from iabgym.envs.twin import check_enough_history

    if (config is None) == (scenario is None):
        raise InputError("give either --config FILE or --scenario NAME")
    o.spare(out, config, scenario, *reports or ())
    account: list[str] = []
    if scenario is not None:
        if reports:
            raise InputError("report files need --config, which lists their radios")
        made = _of_city(scenario, o.settings_of(settings), city or 0, date)
    elif city is not None or date or settings:
        raise InputError("--city, --date and --set are for --scenario")
    else:
        made, account = _of_config(config or Path(), reports or [])
    with located(config or scenario):
        check_enough_history(made)
    radio_outage = made.radio_outage if radio_outage is None else radio_outage
    made = replace(
        made, radio_outage=radio_outage, link_outage=link_outage, outage_hours=outage_hours
    )
    iabgym.write_briefing(made, out)
    network, ues = made.network, sum(len(hour.demand_mbps) for hour in made.history)
    print(
        f"wrote {out}: {len(network.sites)} sites, {len(network.radios)} radios, "
        f"and {len(made.history)} hours with {ues:,} reports of UEs"
    )
    for line in account:
        print(f"  {line}")


def _of_config(config: Path, reports: list[Path]) -> tuple[iabgym.Briefing, list[str]]:
    """Return the briefing of report files or else of the rApp's history, and its account."""
    from iabgym.rapp.briefings import briefing_of_log, stored_briefing
    from iabgym.rapp.config import parse_settings
    from iabgym.rapp.logs import summary
    from iabgym.rapp.logs.archive import Archive

    settings = parse_settings(config)
    log = Archive(settings, reports) if reports else None
    made = briefing_of_log(settings, log) if log else stored_briefing(settings)
    lines = summary.rows_and_dates(log) if log else []
    return made, lines + (summary.contents(settings, made) if made.history else [])


def _of_city(name: str, changes: dict[str, Any], seed: int, date: str | None) -> iabgym.Briefing:
    """Return the briefing that an environment gives its controllers in this city."""
    from iabgym.envs import NetworkEnv
    from iabgym.scenarios import load_scenario
    from iabgym.scenarios.recording import start_of

    scenario = load_scenario(name, changes)
    if scenario.recorded and date is None:
        raise InputError(f"{name} has recorded demand, so give the day after the history as --date")
    env = NetworkEnv(ahead=True, scenario=scenario, city=seed)
    if date is not None:
        week, midnight = start_of(scenario, date, 0)
        env.reset(options={"ue_seed": week, "hour": midnight})
    return env.briefing
