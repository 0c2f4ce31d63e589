"""Keeping, of a large map, only the features near the chosen centre while it is read."""

import logging
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from iabgym.errors import InputError
from iabgym.geography import WGS84, declared_crs, ground_crs, transformer
from iabgym.instance import Origin
from iabgym.scenarios.settings import Buildings

MAX_FEATURES = 1_000_000
_SAMPLE = 20_000  # features are kept wherever they lie, to tell what the file's properties mean


class Layer(NamedTuple):
    """A map's GeoJSON features, and the coordinate reference system (CRS) that it declares."""

    features: list[Any]
    crs: str | None


def collected(
    settings: Buildings, side_m: float, features: Iterator[Any], crs: str | None
) -> Layer:
    """Return a layer of the first `_SAMPLE` features, and of later ones near the centre."""
    kept, far = list(islice(features, _SAMPLE)), 0
    is_near: Callable[[Any], bool] | None = None
    for count, feature in enumerate(features, _SAMPLE + 1):
        if count > MAX_FEATURES:
            raise InputError(f"past the limit of {MAX_FEATURES:,} features")
        is_near = is_near or _test_of(settings, side_m, settings.crs or (crs and declared_crs(crs)))
        if is_near(feature):
            kept.append(feature)
        else:
            far += 1
    if far:
        logging.getLogger("iabgym").info(
            "%s: %d features far from the centre skipped", settings.file, far
        )
    return Layer(kept, crs)


def _test_of(settings: Buildings, side_m: float, crs: str | None) -> Callable[[Any], bool]:
    """Return a test of whether a feature meets a square of twice the side. In doubt, it does."""
    if settings.centre is None:
        return lambda feature: True
    corners = side_m * np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]], float)
    if crs == "local":
        corners += np.array(settings.centre)[:, None]
    elif abs(settings.centre[0]) <= 180 and abs(settings.centre[1]) <= 90:
        around = ground_crs(Origin(longitude=settings.centre[0], latitude=settings.centre[1]))
        corners = np.array(transformer(around, crs or WGS84)(*corners))
    (west, south), (east, north) = corners.min(axis=1).tolist(), corners.max(axis=1).tolist()

    def is_near(feature: Any) -> bool:
        try:
            geometry = feature.get("geometry", feature)
            parts = (
                geometry["coordinates"]
                if geometry["type"] == "MultiPolygon"
                else [geometry["coordinates"]]
            )
            x, y, *_ = zip(*(point for rings in parts for point in rings[0]), strict=False)
            return bool(min(x) <= east and max(x) >= west and min(y) <= north and max(y) >= south)
        except (AttributeError, LookupError, TypeError, ValueError):
            return True

    return is_near
