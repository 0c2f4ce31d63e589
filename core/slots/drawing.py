"""Pictures of a slot-level run. matplotlib loads on the first call."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from iabgym.drawing import new_figure
from iabgym.slots.replaying import Replay
from iabgym.slots.settings import SLOT_MS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SENDING, _LATE, _DELIVERED = "#e8890c", "#c0392b", "#2a788e"
_IDLE, _DEEPEST = (0.93, 0.91, 0.85), (0.12, 0.20, 0.36)
_MOST_NAMED, _MOST_POINTS = 40, 20_000


def draw_radios(
    axes: Any, trace: np.ndarray, names: Sequence[str], depths: int, end_ms: float
) -> None:
    """Draw each radio's depth and sending in the slots of `trace`, which ends at `end_ms`."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    colours = [*map(tuple, np.linspace(_IDLE, _DEEPEST, depths)), _SENDING]
    asleep = (
        ["light sleep", "deep sleep"] if depths == 3 else map("depth {}".format, range(1, depths))
    )
    span = (end_ms - max(len(trace), 1) * SLOT_MS, end_ms)
    if trace.size:
        shown = np.where(trace["used"] > 0, depths, trace["depth"]).T
        how = {"vmin": 0, "vmax": depths, "aspect": "auto", "interpolation": "nearest"}
        axes.imshow(shown, ListedColormap(colours), extent=(*span, len(names) - 0.5, -0.5), **how)
    if len(names) <= _MOST_NAMED:
        axes.set_yticks(range(len(names)), [name[:24] for name in names], size=8, parse_math=False)
        axes.hlines(np.arange(len(names) - 1) + 0.5, *span, colors="white")
    axes.set(xlim=span, xlabel="time, ms", ylabel="radio")
    labels = ["on and idle", *asleep, "sending"]
    handles = [Patch(fc=colour, label=label) for colour, label in zip(colours, labels, strict=True)]
    axes.legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, frameon=False
    )


def plot_replay(result: Replay) -> "Figure":
    """Draw each radio's depth and sending in a replay's last second, and the delays of its files.

    Args:
        result: From `replay`.

    Returns:
        The Matplotlib `Figure`, which has been neither shown nor saved.
    """
    figure, settings = new_figure(), result.settings
    axes = figure.subplot_mosaic("rr;fc", width_ratios=(3, 1))
    depths = len(settings.states or ())
    draw_radios(
        axes["r"], result.trace, list(result.radio_energy_j), depths, 1000 * settings.seconds
    )

    shown = slice(None, None, len(result.ue) // _MOST_POINTS + 1)
    arrival_s, late_s = result.arrival_ms / 1000, result.arrival_ms[result.is_late][shown] / 1000
    axes["f"].plot(arrival_s[shown], result.delay_ms[shown], ".", c=_DELIVERED, ms=2)
    axes["f"].plot(late_s, np.full(len(late_s), settings.budget_ms), "x", c=_LATE, ms=4)
    axes["f"].set(xlim=(0, settings.seconds), ylim=(0, 1.05 * settings.budget_ms))
    axes["f"].set(xlabel="arrival, s", ylabel="delay, ms (a cross is a late file)")

    delay_ms = np.sort(result.delay_ms[~np.isnan(result.delay_ms)])
    share = np.arange(1, len(delay_ms) + 1) / max(len(delay_ms) + result.late_files, 1)
    axes["c"].plot(100 * share[shown], delay_ms[shown], c=_DELIVERED)
    axes["c"].sharey(axes["f"])
    axes["c"].set(xlim=(0, 100), xlabel="files delivered by then, %")
    power_w, late = result.awake_energy_j / settings.seconds, result.late_share or 0
    figure.suptitle(f"{power_w:.1f} W awake, and {late:.2%} of files late", size=11)
    return figure
