"""The command `replay`, which plays a plan slot by slot."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import iabgym
from iabgym.cli import options as o
from iabgym.cli.plans import check_picture, print_figures, read_with_plan, write_picture
from iabgym.errors import InputError
from iabgym.io.documents import dump_json
from iabgym.io.tables import write_csv
from iabgym.io.text import check_writable


def replay(
    instance_file: o.InstanceFile,
    plan_file: o.PlanFile,
    seconds: Annotated[float | None, Option(help="Default: 10, or until all arrivals end.")] = None,
    seed: o.Seed = 0,
    budget_ms: Annotated[float, Option(help="The delay after which a file is late.")] = 100,
    ssb_ms: Annotated[float, Option(help="The period of SSBs.")] = 160,
    file_mbit: Annotated[float, Option(help="The size of a file.")] = 4,
    arrivals: Annotated[
        Path | None, Option(help="Your own files: a table with the columns ms and ue.")
    ] = None,
    sleep: Annotated[
        str | None, Option(help="With random files: dtx, timers, deadline or policy.")
    ] = None,
    plot: Annotated[Path | None, Option(help="A .png, .pdf or .svg to draw.")] = None,
    out: Annotated[Path | None, Option(help="A CSV to write, with a row for each UE.")] = None,
    json: Annotated[bool, Option("--json", help="Print all, each UE too, as JSON.")] = False,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Play a plan slot by slot, and print its energy, its late files and their delays.

    \b
    Examples:
      iabgym replay peak.json plan.json
      iabgym replay peak.json plan.json --sleep deadline --budget-ms 300 --plot slots.png
      iabgym replay peak.json plan.json --arrivals files.csv --out ues.csv
    """
    if sleep and arrivals:
        raise InputError("--sleep plays random files; for your own, give `depths` to iabgym.replay")
    for path in filter(None, (plot, out)):
        o.spare(path, instance_file, plan_file, arrivals)
        (check_picture if path is plot else check_writable)(path)
    instance, plan = read_with_plan(instance_file, plan_file)
    how: dict[str, Any] = {"budget_ms": budget_ms, "ssb_ms": ssb_ms, "file_mbit": file_mbit}
    how |= {} if seconds is None else {"seconds": seconds}
    if arrivals:
        from iabgym.io.arrivals import read_arrivals

        if decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal: expected point or comma, not {decimal!r}")
        ues = dict.fromkeys(ue.id for ue in instance.ues)
        how["arrivals"] = read_arrivals(arrivals, ues, decimal, encoding)  # type: ignore[arg-type]
    if sleep:
        from iabgym.agents.sleeping import chosen_depths, sleep_controller

        agent = partial(sleep_controller, sleep)
        how["depths"], _ = chosen_depths(agent, instance, plan, seed, **how)
    result = iabgym.replay(instance, plan, seed=seed, **how)
    if json:
        print(dump_json(result.totals() | {"ues": result.by_ue}), end="")
    else:
        print_figures(result.totals())
    if out:
        rows = [
            {"ue": ue} | figures | {"format_version": 1} for ue, figures in result.by_ue.items()
        ]
        write_csv(out, rows)
    if plot:
        write_picture(plot, iabgym.plot_replay(result))
    for path in filter(None, () if json else (out, plot)):
        print(f"wrote {path}")
