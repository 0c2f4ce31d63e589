"""The `rgb_array` and `human` render modes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from iabgym.errors import unknown

RENDER_MODES = ["rgb_array", "human"]
RENDER_FPS = 4


class Screen:
    """An environment's renderer, which owns the window of the `human` mode."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise unknown("render mode", mode, RENDER_MODES)
        self._mode = mode
        self._window: Any = None

    def show(self, draw: Callable[[Any], object]) -> np.ndarray | None:
        """Have `draw` fill a figure, and return it as an RGB array or show it in the window."""
        if self._mode == "rgb_array":
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            canvas: Any = FigureCanvasAgg(figure := Figure(figsize=(8, 8), dpi=100))
            draw(figure)
            canvas.draw()
            return np.array(np.asarray(canvas.buffer_rgba())[..., :3])
        from matplotlib import pyplot

        if self._window is None or not pyplot.fignum_exists(self._window.number):
            self._window = pyplot.figure("iabgym")
        draw(self._window)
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
