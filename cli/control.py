"""The command that drives a network."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from iabgym.cli import options as o
from iabgym.errors import InputError
from iabgym.plumbing.progress import progress_bar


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
    out: Annotated[Path | None, Option(help="With --simulate: the journal's folder.")] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="With --simulate: a key of the config."),
    ] = None,
) -> None:
    """Read reports, decide, and set radios over NETCONF, period by period.

    \b
    Examples:
      iabgym rapp --simulate centre-fr3-crowds --hours 24 --seed 1 --out runs/rapp
      iabgym rapp --config testbed.yaml --once
      iabgym rapp --config testbed.yaml --apply
    """
    if (config is None) == (simulate is None):
        raise InputError("give either --config FILE or --simulate SCENARIO")
    if simulate is not None:
        out = out or Path("runs", f"rapp-{Path(simulate).stem}-{seed}-{hours}")
        _simulate(simulate, 1 if once else hours, seed, out, settings)
        return
    if out or settings:
        raise InputError("--out and --set are for --simulate; a config names its own folder")
    from iabgym.rapp.config import load_settings
    from iabgym.rapp.journal import in_words
    from iabgym.rapp.running import run

    loaded = load_settings(config or "")
    if not apply:
        print("dry run: nothing is changed without --apply")
    if run(loaded, apply, once, lambda entry: print(in_words(entry), flush=True))["faults"]:
        raise Exit(1)


def _simulate(scenario: str, hours: int, seed: int, out: Path, settings: list[str] | None) -> None:
    from iabgym.rapp import journal, simulation
    from iabgym.scenarios import load_scenario

    with progress_bar("simulating", hours) as update:
        done = simulation.simulate(
            load_scenario(scenario), hours, seed, out, o.settings_of(settings), update
        )
    saved_wh = done.all_on_wh - done.awake_wh
    print(f"wrote {out / journal.NAME}: {hours} hours, {done.soundings} of them soundings")
    print(
        f"energy saved: {saved_wh / (done.all_on_wh or 1):.1%} of the awake energy of all-on "
        f"({done.awake_wh:,.0f} Wh with waking, against {done.all_on_wh:,.0f}), "
        f"or {saved_wh / (done.all_on_wh + done.asleep_wh or 1):.1%} of all energy"
    )
    share = done.unserved_ues / (done.ues or 1)
    print(f"unserved: {share:.2%} ({done.unserved_ues} of {done.ues} UEs)")
