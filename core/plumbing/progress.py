"""Progress of long work, on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_PATIENCE_S = 3.0


@contextmanager
def progress_bar(
    description: str, total: float | None, show: bool = True
) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, and yield the function `update(done)` that moves it towards `total`.

    Without a terminal, a line is printed at each quarter instead.
    """
    if not show:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console, quarters = Console(file=sys.stderr), 0
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as view:
        task = view.add_task(description, total=total)

        def update(done: float) -> None:
            nonlocal quarters
            view.update(task, completed=done)
            if total and not console.is_terminal and int(4 * done / total) > quarters:
                quarters = int(4 * done / total)
                print(f"{description}: {min(done / total, 1):.0%}", file=sys.stderr)

        yield update


@contextmanager
def progress_when_slow(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield `update(done)` as `progress_bar` does, but show nothing for the first few seconds."""
    began, shown = time.perf_counter(), list[Callable[[float], None]]()
    with ExitStack() as stack:

        def update(done: float) -> None:
            if not shown and done < total and time.perf_counter() - began > _PATIENCE_S:
                shown.append(stack.enter_context(progress_bar(description, total)))
            for show in shown:
                show(done)

        yield update
