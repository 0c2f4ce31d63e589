"""Line of sight, compiled. Placing sites takes millions of rays, too many for shapely.

With the source at the origin of the ground plane, a ray is t * d and a wall is a + u * e. They meet
at

    t = cross(a, e) / cross(d, e),    u = cross(a, d) / cross(d, e).

The wall blocks the ray if 0 < t < 1, 0 <= u <= 1, and the ray at t is below the wall's top. Walls
are sorted into angular wedges around each source, so a ray is tested only against those in its own.
"""

import numpy as np

from iabgym.kernels.jit import compiled, inline

_WEDGES = 512


@inline
def _wedge(east: float, north: float) -> int:
    """Return the index of the angular wedge that holds the direction (`east`, `north`).

    Wedges are not of equal angle, but opposite directions lie `_WEDGES / 2` wedges apart.
    """
    slope = north / (abs(east) + abs(north) + 1e-300)
    quarter_turns = 2 - slope if east < 0 else 4 + slope
    return int(quarter_turns * (_WEDGES // 4)) % _WEDGES


@compiled
def trace(walls: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return `[source, target]`: whether no wall rises above the ray between the two.

    Args:
        walls: `[wall, (x0, y0, x1, y1, height)]` in metres.
        sources: `[source, (x, y, height)]` in metres.
        targets: `[target, (x, y, height)]` in metres.
    """
    clear = np.ones((len(sources), len(targets)), np.bool_)
    first, span = np.empty(len(walls), np.int64), np.empty(len(walls), np.int64)
    for s in range(len(sources)):
        x, y, z = sources[s, 0], sources[s, 1], sources[s, 2]
        end = np.zeros(_WEDGES + 1, np.int64)
        for w in range(len(walls)):
            ax, ay, bx, by = walls[w, 0] - x, walls[w, 1] - y, walls[w, 2] - x, walls[w, 3] - y
            a, b = _wedge(ax, ay), _wedge(bx, by)
            if ax * by < ay * bx:
                a, b = b, a
            first[w], span[w] = a, (b - a) % _WEDGES + 1
            for k in range(span[w]):
                end[(a + k) % _WEDGES + 1] += 1
        for k in range(_WEDGES):
            end[k + 1] += end[k]
        wedge_walls = np.empty(end[-1], np.int64)
        for w in range(len(walls)):
            for k in range(span[w]):
                wedge_walls[end[(first[w] + k) % _WEDGES]] = w
                end[(first[w] + k) % _WEDGES] += 1

        for t in range(len(targets)):
            dx, dy, dz = targets[t, 0] - x, targets[t, 1] - y, targets[t, 2] - z
            wedge = _wedge(dx, dy)
            for i in range(end[wedge - 1] if wedge else 0, end[wedge]):
                w = wedge_walls[i]
                ax, ay = walls[w, 0] - x, walls[w, 1] - y
                ex, ey = walls[w, 2] - walls[w, 0], walls[w, 3] - walls[w, 1]
                inverse = 1 / (dx * ey - dy * ex)
                on_ray, on_wall = (ax * ey - ay * ex) * inverse, (ax * dy - ay * dx) * inverse
                if 0 < on_ray < 1 and 0 <= on_wall <= 1 and z + on_ray * dz < walls[w, 4]:
                    clear[s, t] = False
                    break
    return clear
