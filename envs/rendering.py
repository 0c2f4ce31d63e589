"""The `rgb_array` and `human` render modes."""

from typing import Any

import numpy as np

from iabgym.drawing import plot_plan
from iabgym.errors import unknown
from iabgym.instance import Instance
from iabgym.plan import Plan
from iabgym.scoring import Objective

RENDER_MODES = ["rgb_array", "human"]
RENDER_FPS = 4


class Screen:
    """An environment's renderer, which owns the window of the `human` mode."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise unknown("render mode", mode, RENDER_MODES)
        self._mode = mode
        self._window: Any = None

    def show(self, instance: Instance, plan: Plan, objective: Objective) -> np.ndarray | None:
        """Draw a plan, and return it as an RGB array or else show it in the window."""
        if self._mode == "rgb_array":
            canvas: Any = plot_plan(instance, plan, objective).canvas
            canvas.draw()
            return np.array(np.asarray(canvas.buffer_rgba())[..., :3])
        from matplotlib import pyplot

        if self._window is None or not pyplot.fignum_exists(self._window.number):
            self._window = pyplot.figure("iabgym")
        plot_plan(instance, plan, objective, figure=self._window)
        if self._window.canvas.required_interactive_framework:
            pyplot.pause(1 / RENDER_FPS)
        return None

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_mode": self._mode, "_window": None}
