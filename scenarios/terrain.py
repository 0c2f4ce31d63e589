"""Buildings on a square of ground, with tests for being indoors and for line of sight."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import shapely

from iabgym.instance import Building, Origin
from iabgym.scenarios.sight import trace

FACADE_GAP_M = 0.5  # how far a site stands off its wall
_BLOCKS_AT_ONCE = 500  # buffering takes time by the square of their number


class Terrain:
    """The buildings on the square from (0, 0) to (side_m, side_m), in metres.

    Attributes:
        footprints: One shapely polygon for each building.
        height_m: Each building's height.
        origin: Where (0, 0) lies on Earth, if that is known.
        walls: `[wall, (x0, y0, x1, y1, height)]`.
    """

    def __init__(
        self,
        side_m: float,
        footprints: np.ndarray,
        height_m: np.ndarray,
        origin: Origin | None = None,
        from_file: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.side_m = side_m
        self.footprints = footprints
        self.height_m = height_m
        self.origin = origin
        self.from_file = from_file  # turns `[point, (x, y)]` in the buildings' CRS into metres here
        self._built = shapely.union_all(footprints)
        shapely.prepare(self._built)
        rings, owner = shapely.get_rings(footprints, return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        wall = ring[:-1] == ring[1:]
        self.walls = np.column_stack(
            [corners[:-1][wall], corners[1:][wall], height_m[owner[ring[:-1][wall]]]]
        )

    def in_sight(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return `[source, target]`: whether two (x, y, height) points have line of sight."""
        points = (np.ascontiguousarray(p, dtype=float) for p in (sources, targets))
        return trace(self.walls, *points)

    def is_walled_in(self, xyz: np.ndarray) -> np.ndarray:
        """Return whether each (x, y, height) point is inside a building and below its roof."""
        point, building = shapely.STRtree(self.footprints).query(
            shapely.points(xyz[:, :2]), "within"
        )
        return np.isin(np.arange(len(xyz)), point[xyz[point, 2] < self.height_m[building]])

    def scatter(self, count: int, indoor: bool, rng: np.random.Generator) -> np.ndarray:
        """Return `count` points as `[point, (x, y)]`, uniform over the indoor or the outdoor area.

        They are drawn by rejection sampling, so there are fewer if that area is very small.
        """
        found = np.empty((0, 2))
        for _ in range(50):
            if len(found) >= count:
                break
            points = rng.uniform(0, self.side_m, (2 * count, 2))
            inside = shapely.intersects_xy(self._built, points[:, 0], points[:, 1])
            found = np.concatenate([found, points[inside == indoor]])
        return found[:count]

    def facade_points(self, spacing_m: float) -> np.ndarray:
        """Return `[point, (x, y)]` just off the outer walls, outdoors and inside the square."""
        blocks = shapely.get_parts(self._built)
        groups = shapely.multipolygons(blocks, indices=np.arange(len(blocks)) // _BLOCKS_AT_ONCE)
        padded = shapely.get_parts(shapely.buffer(groups, FACADE_GAP_M, join_style="mitre"))
        points = [np.empty((0, 2))]
        for outline in shapely.get_exterior_ring(padded[~shapely.is_empty(padded)]):
            along_m = np.arange(min(spacing_m, outline.length) / 2, outline.length, spacing_m)
            points.append(shapely.get_coordinates(shapely.line_interpolate_point(outline, along_m)))
        xy = np.concatenate(points)
        outside = ~shapely.intersects_xy(self._built, xy[:, 0], xy[:, 1])
        return xy[outside & ((xy > 0) & (xy < self.side_m)).all(axis=1)]

    @cached_property
    def buildings(self) -> tuple[Building, ...]:
        """The buildings as an instance stores them, rounded to centimetres."""
        return tuple(
            Building(
                rings=tuple(
                    shapely.get_coordinates(ring)[:-1].round(2).tolist()
                    for ring in shapely.get_rings(footprint)
                ),
                height_m=round(height, 2),
            )
            for footprint, height in zip(self.footprints, self.height_m.tolist(), strict=True)
        )
