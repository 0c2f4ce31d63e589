"""Procedural cities, made by recursive binary partition of a square.

Streets cut the square into blocks. Some blocks stay open, and the others are cut into plots without
gaps between them. Each plot is one building.
"""

from collections.abc import Iterator

import numpy as np
import shapely

from iabgym.scenarios.settings import Streets
from iabgym.scenarios.terrain import Terrain

_LEAST_AREA_M2 = 30


def lay_out(streets: Streets, side_m: float, rng: np.random.Generator) -> Terrain:
    """Return random buildings on the square from (0, 0) to (side_m, side_m)."""
    narrow_m, wide_m = sorted(streets.width_m)

    def divide(ground: shapely.Polygon, size_m: float, angle: float, paved: bool) -> Iterator:
        """Yield (piece, angle) pairs, cutting the longer side until none exceeds `size_m`."""
        if ground.area < _LEAST_AREA_M2:
            return
        corners = shapely.get_coordinates(ground)
        length_m, across_m = (np.ptp(_along(corners, a)) for a in (angle, angle + np.pi / 2))
        if across_m > length_m:
            angle, length_m = angle + np.pi / 2, across_m
        if length_m <= size_m:
            yield ground, angle
            return
        gap_m = 0.0
        if paved:  # long streets are wide ones
            angle += np.radians(rng.uniform(-streets.skew_deg, streets.skew_deg))
            gap_m = narrow_m + (wide_m - narrow_m) * min(length_m / 400, 1) * rng.uniform(0.4, 1)
        along = _along(corners, angle)
        cut_m = along.min() + np.ptp(along) * rng.uniform(0.35, 0.65)
        for sign in (-1, 1):
            half = _half_plane(angle, cut_m + sign * gap_m / 2, sign * 4 * side_m)
            yield from divide(ground & half, size_m, angle, paved)

    square = shapely.box(0, 0, side_m, side_m)
    footprints = [
        plot
        for block, angle in divide(square, streets.block_m, rng.uniform(0, np.pi), True)
        if rng.random() >= streets.open_share
        for plot, _ in divide(block, streets.plot_m, angle, False)
    ]
    low_m, high_m = sorted(streets.building_height_m)
    height_m = rng.uniform(low_m, high_m, len(footprints))
    # Snapped to a grid, so that neighbours share their walls exactly.
    snapped = shapely.set_precision(np.array(footprints, dtype=object), 0.01, mode="pointwise")
    return Terrain(side_m, shapely.set_precision(snapped, 0), height_m)


def _unit(angle: float) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle)])


def _along(corners: np.ndarray, angle: float) -> np.ndarray:
    """Return each of the `corners[corner, (x, y)]` projected on the direction of `angle`.

    A difference in the last bit can change the whole city, and BLAS libraries round a matrix
    product in different ways. So this uses an explicit fused multiply-add, which reproduces the
    released cities on any machine.
    """
    east, north = _unit(angle).tolist()
    return np.array([_fused_multiply_add(x, east, y * north) for x, y in corners.tolist()])


def _fused_multiply_add(a: float, b: float, c: float) -> float:
    """Return `a * b + c` with a single rounding, as `math.fma` does from Python 3.13 on."""
    (a_top, a_bottom), (b_top, b_bottom), (c_top, c_bottom) = map(float.as_integer_ratio, (a, b, c))
    product_bottom = a_bottom * b_bottom
    return (a_top * b_top * c_bottom + c_top * product_bottom) / (product_bottom * c_bottom)


def _half_plane(angle: float, start_m: float, reach_m: float) -> shapely.Polygon:
    """Return a rectangle that stands in for the half-plane beyond `start_m` along `angle`.

    The angle is in radians, and the sign of `reach_m` chooses the side.
    """
    along, across = _unit(angle), _unit(angle + np.pi / 2) * reach_m
    near, far = along * start_m, along * (start_m + reach_m)
    return shapely.Polygon([near - across, near + across, far + across, far - across])
