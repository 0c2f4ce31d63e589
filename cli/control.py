"""The `rapp` command, which controls a real or a simulated network."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from iabgym.cli import options as o
from iabgym.cli.experiments import in_folder
from iabgym.cli.plans import write_picture
from iabgym.errors import InputError
from iabgym.plumbing.progress import progress_bar
from iabgym.records import parse


def rapp(
    config: Annotated[Path | None, Option(help="The inventory and settings, as YAML.")] = None,
    once: Annotated[bool, Option("--once", help="Run one period.")] = False,
    apply: Annotated[
        bool, Option("--apply", help="Make the changes, not only print them.")
    ] = False,
    simulate: Annotated[
        str | None, Option(metavar="SCENARIO", help="Drive a simulated network instead.")
    ] = None,
    hours: Annotated[int, Option(min=1, help="With --simulate: how many.")] = 168,
    seed: Annotated[int, Option(min=0, help="With --simulate: picks the city and its week.")] = 0,
    out: Annotated[Path | None, Option(help="With --simulate: the results' folder.")] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="With --simulate: a key of the config."),
    ] = None,
    take_over: Annotated[
        list[str] | None,
        Option(
            metavar="RADIO",
            help="At the start, end its hold (or `all`), unless from --hold. May be repeated.",
        ),
    ] = None,
    hold: Annotated[
        list[str] | None,
        Option(metavar="RADIO", help="Keep the rApp off it, running or not. May be repeated."),
    ] = None,
    release: Annotated[
        list[str] | None, Option(metavar="RADIO", help="End its --hold. May be repeated.")
    ] = None,
    period: Annotated[
        float | None, Option(metavar="SECONDS", help="With --simulate. Default: 3600.")
    ] = None,
    start_hour: Annotated[int, Option(min=0, help="With --simulate: from Monday 00:00.")] = 0,
    date: Annotated[
        str | None, Option(help="With --simulate of recorded demand: the first day.")
    ] = None,
    cold_start: Annotated[
        bool, Option("--cold-start", help="With --simulate: begin with no history.")
    ] = False,
) -> None:
    """Run the rApp: each period, read reports, decide, and set radios over NETCONF.

    \b
    Examples:
      iabgym rapp --simulate centre-fr3-crowds --hours 24 --seed 1 --out runs/rapp
      iabgym rapp --simulate centre-fr3-crowds --period 300 --cold-start --start-hour 2
      iabgym rapp --config testbed.yaml --once
      iabgym rapp --config testbed.yaml --apply --take-over s1a
      iabgym rapp --config testbed.yaml --hold s1a
    """
    if (config is None) == (simulate is None):
        raise InputError("give either --config FILE or --simulate SCENARIO")
    if simulate is not None:
        if take_over or hold or release:
            raise InputError("--take-over, --hold and --release are for --config")
        how: dict[str, object] = {"hours": 1 if once else hours, "seed": seed, "date": date}
        how |= {"start_hour": start_hour, "cold_start": cold_start}
        name = f"rapp-{Path(simulate).stem}-{seed}-{hours}"
        _simulate(simulate, how, o.settings_of(settings, period_s=period), out, name)
        return
    if out or settings or period or start_hour or date or cold_start:
        raise InputError(
            "--out, --set, --period, --date, --start-hour and --cold-start are for --simulate"
        )
    if hold or release:
        if apply or once or take_over or (hold and release):
            raise InputError("--hold and --release are commands of their own; add only --config")
        _hold_or_release(config or "", hold or [], release or [])
        return
    from iabgym.rapp.config import load_settings
    from iabgym.rapp.control.service import run
    from iabgym.rapp.journal import in_words

    loaded = load_settings(config or "")
    if not apply:
        print("dry run: nothing is changed without --apply")
    last = run(loaded, apply, once, take_over or (), lambda e: print(in_words(e), flush=True))
    if last["faults"]:
        raise Exit(1)


def _hold_or_release(config: Path | str, hold: list[str], release: list[str]) -> None:
    """Place or end operators' holds, and exit with 1 if a hold is not certain."""
    from iabgym.rapp.config import parse_settings
    from iabgym.rapp.control import hold_commands, safe_to_lock
    from iabgym.rapp.nodes import Fault

    settings = parse_settings(config)
    if release:
        hold_commands.release(settings, release)
        print(f"released {', '.join(release)}: the rApp may now wake what it had put to sleep")
        print("A lock or a cap of yours that it can see stays, until you unlock at full power.")
        return
    try:
        hold_commands.hold(settings, hold, lambda reason: print(f"waiting: {reason}", flush=True))
    except Fault as fault:
        print(f"NOT CERTAIN: {fault}", file=sys.stderr)
        print("The hold is stored. Run this command again before you rely on it.", file=sys.stderr)
        raise Exit(1) from None
    print(f"held {', '.join(hold)}: the rApp in {settings.folder} keeps off until --release")
    for radio in hold:
        cause = safe_to_lock.why_not_to_lock(settings, radio)
        later = f"NOT safe to lock yet: {cause}. Run this command again to see when it is"
        print(f"{radio} is {later if cause else 'safe to lock'}")
    print("A hold switches nothing off. Lock the cell yourself, and isolate it before mast work.")


def _simulate(
    scenario: str, how: dict[str, Any], changes: dict[str, Any], out: Path | None, name: str
) -> None:
    """Run the rApp on a simulated network, and print and draw what it saved and did to users.

    Args:
        scenario: The scenario's name or YAML file.
        how: The other fields of `rapp.simulation.Run`, such as the hours and the seed.
        changes: Changes to the rApp's config.
        out: The journal's folder, or None for one under `runs/`.
        name: The name of that folder under `runs/`.
    """
    from iabgym.rapp import journal
    from iabgym.rapp.page import draw_page, summary_line
    from iabgym.rapp.simulation import PAGE_NAME, Run, saved_share, simulate, unserved_share
    from iabgym.scenarios import load_scenario

    run = parse(Run, how | {"scenario": load_scenario(scenario), "changes": changes})
    with progress_bar("simulating", run.hours) as update:
        out, periods = in_folder(out, name, lambda folder: simulate(run, folder, update))
    soundings, total = (periods["mode"] == "sounding").sum(), periods.sum(numeric_only=True)
    unit = "hours" if len(periods) == run.hours else "periods"
    print(f"wrote {out / journal.NAME}: {len(periods)} {unit}, {soundings} of them soundings")
    saved_wh = total["all_on_wh"] - total["awake_wh"]
    print(
        f"energy saved: {saved_share(periods):.1%} of the awake energy of all-on "
        f"({total['awake_wh']:,.0f} Wh with waking, against {total['all_on_wh']:,.0f}), "
        f"or {saved_wh / (total['all_on_wh'] + total['asleep_wh'] or 1):.1%} of all energy"
    )
    counts = f"{total['unserved_ue_hours']:.0f} of {total['ue_hours']:.0f} UEs"
    print(f"unserved: {unserved_share(periods):.2%} ({counts})")
    if run.cold_start:
        print(
            f"unserved after learning: {unserved_share(periods[periods['mode'] != 'learning']):.2%}"
        )
    for day, rows in periods.groupby("day"):
        print(f"day {day}: {saved_share(rows):.1%} saved, {unserved_share(rows):.2%} unserved")
    print(f"in all: {summary_line(periods)}")
    write_picture(out / PAGE_NAME, draw_page(run, periods))
    print(f"wrote {out / PAGE_NAME}")
