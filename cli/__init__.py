"""The `iabgym` command. Each subcommand reads its arguments, makes one call and prints."""

import logging
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import iabgym
from iabgym.cli import (
    benchmark,
    briefing,
    control,
    demo,
    experiments,
    instances,
    plans,
    replay,
    warm_up,
)
from iabgym.errors import InputError, InputWarning

__all__ = ["main"]

_READERS = ("generate", "convert", "replay")

app = typer.Typer(
    help="Environments and solvers for energy and throughput in 5G IAB networks.",
    epilog="Exit codes: 0 done, 1 no plan, a method that always failed, or a fault; 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    instances.generate,
    instances.convert,
    plans.solve,
    plans.score,
    replay.replay,
    plans.plot,
    plans.export,
    briefing.briefing,
    experiments.label,
    experiments.train,
    experiments.evaluate,
    benchmark.benchmark,
    control.rapp,
    warm_up.warm_up,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _options(version: Annotated[bool, typer.Option("--version", help="Print it.")] = False) -> None:
    if version:
        print(iabgym.__version__)
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the `iabgym` command, and exit with its code.

    Args:
        arguments: The words after `iabgym`. The default is this process's command line.

    Raises:
        SystemExit: The command has ended. The code is 0 on success and 2 for bad input. It is 1 if
            no plan meets the objective, a method fails in every run, or the rApp reports a fault.
    """
    show_other = warnings.showwarning
    log = logging.getLogger("iabgym")
    handler = logging.StreamHandler()

    def worded(message: object) -> str:
        """Return a message, with settings' keys for flags unless the command has those flags."""
        from iabgym.scenarios.importing.flags import with_keys_for_flags

        reads_files = [*(sys.argv[1:] if arguments is None else arguments), ""][0] in _READERS
        return str(message) if reads_files else with_keys_for_flags(str(message))

    def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        if category is InputWarning:
            print(f"warning: {worded(message)}", file=sys.stderr)
        else:
            show_other(message, category, *rest, **more)

    log.setLevel(logging.INFO)
    log.addHandler(handler)
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # an id may hold what the console cannot show
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            app(arguments, prog_name="iabgym")
    except InputError as error:
        print(f"error: {worded(error)}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("error: out of memory; the input is too large for this machine", file=sys.stderr)
        sys.exit(2)
    finally:
        log.removeHandler(handler)
