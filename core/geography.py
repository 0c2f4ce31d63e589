"""Coordinate reference systems (CRS), to convert between the Earth and an instance's metres."""

import re
from typing import Any

import numpy as np

from iabgym.errors import InputError, quoted
from iabgym.instance import Origin

WGS84 = "OGC:CRS84"
FOOT_M = 0.3048

_CITY_DEGREES = 0.5
_NAMES_A_FILE = re.compile(
    r"grids?\s*=|init\s*=(?!epsg:\d+\b)|file\s*=|PARAMETERFILE|_GRIDS|GEOIDMODEL|\\u", re.I
)


def ground_crs(origin: Origin) -> str:
    """Return the PROJ string of the CRS whose x and y are metres east and north of the origin.

    It is an azimuthal equidistant projection, which is true to a millionth over a city.
    """
    return f"+proj=aeqd +lat_0={origin.latitude!r} +lon_0={origin.longitude!r} +datum=WGS84"


def transformer(source: str, target: str) -> Any:
    """Return a function that converts x and y (longitude first) from one CRS to another."""
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"unknown CRS {quoted(source)}; give one such as --crs EPSG:32632"
        ) from None


def declared_crs(text: str) -> str:
    """Return the CRS that a file states, or raise an InputError if it names another file.

    PROJ would open any grid or file that a CRS names.
    """
    if _NAMES_A_FILE.search(text):
        raise InputError("its CRS names another file, which is never opened; give one with --crs")
    return text


def look_like_degrees(xy: np.ndarray) -> bool:
    """Return whether points `[n, (x, y)]` seem to be longitudes and latitudes, and not metres.

    They do if they are in range for degrees, and lie too close together to be a network in metres.
    """
    if not len(xy) or not (np.abs(xy) <= 180).all() or np.abs(xy).max() <= 1:
        return False
    spread = np.ptp(xy, axis=0).max()
    return bool(spread < _CITY_DEGREES and (spread > 0 or (xy.round(3) != xy).all()))


def is_in_feet(crs: str | None) -> bool:
    import pyproj

    return (
        crs not in (None, "local") and "foot" in pyproj.CRS(crs).axis_info[0].unit_name.casefold()
    )
