"""Options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from iabgym.errors import InputError, quoted
from iabgym.io.configs import overlay, parse_assignments


class Goal(StrEnum):
    """An objective, as the choices of a flag."""

    energy = "energy"
    throughput = "throughput"


InstanceFile = Annotated[Path, Argument(metavar="INSTANCE", help="An instance file.")]
PlanFile = Annotated[Path, Argument(metavar="PLAN", help="A plan file.")]
Objective = Annotated[Goal, Option(help="Least awake power, or greatest max-min rate.")]
Scenario = Annotated[
    str,
    Option(
        help="{centre,station}-{fr1,fr3}, the same with -crowds, centre-fr1-nr{,-cat1}, "
        "{centre,district,city}-fr1-nr-crowds, station-fr2-nr, auckland, or a YAML file."
    ),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a setting of the YAML. May be repeated."),
]
SolverOptions = Annotated[
    list[str] | None,
    Option("--option", metavar="KEY=VALUE", help="An option of the solver. May be repeated."),
]
TimeLimit = Annotated[float | None, Option(help="Wall-clock seconds for each solve.")]
Seed = Annotated[int, Option(min=0, max=2**63 - 1, help="The same seed gives the same result.")]
Jobs = Annotated[int, Option(min=1, help="Local processes.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Resume = Annotated[
    bool,
    Option("--resume", help="Keep your own code's finished runs. Its weights must be unchanged."),
]
Decimal = Annotated[str | None, Option(help="point or comma, where a CSV leaves doubt.")]
Encoding = Annotated[str | None, Option(help="Of a text file that is not UTF-8, such as cp1250.")]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column", metavar="ROLE=HEADER", help="What a column is. Repeat it for an id of several."
    ),
]


def columns_of(
    assignments: list[str] | None, flag: str = "--column", form: str = "ROLE=HEADER"
) -> list[tuple[str, str]]:
    """Split each value of a repeated flag at its first equals sign."""
    if wrong := [one for one in assignments or () if "=" not in one]:
        raise InputError(f"{flag}: expected {form}, not {quoted(wrong[0])}")
    return [
        (role.strip(), header)
        for role, _, header in (one.partition("=") for one in assignments or ())
    ]


def settings_of(assignments: list[str] | None, **sections: Any) -> dict[str, Any]:
    """Return nested settings from the flags that were given, with `--set` laid over them.

    `assignments` are the values of `--set`, and `sections` those of the other flags, by key.
    """

    def given(settings: dict[str, Any]) -> dict[str, Any]:
        nested = {k: given(v) if isinstance(v, dict) else v for k, v in settings.items()}
        return {key: value for key, value in nested.items() if value not in (None, {}, [])}

    return overlay(given(sections), parse_assignments(assignments or ()))


def spare(out: Path | None, *inputs: Path | str | None) -> None:
    """Raise InputError if `out` is one of the inputs, so that no input is overwritten."""
    for source in inputs:
        if out and source and Path(source).resolve() == out.resolve():
            raise InputError(f"{out}: is also an input; write to another file")
