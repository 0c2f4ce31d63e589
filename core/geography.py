"""Between the Earth and an instance's ground metres."""

from typing import Any

from iabgym.errors import InputError, quoted
from iabgym.instance import Origin

WGS84 = "OGC:CRS84"


def ground_crs(origin: Origin) -> str:
    """Metres east and north of the origin, true to a millionth over a city."""
    return f"+proj=aeqd +lat_0={origin.latitude!r} +lon_0={origin.longitude!r} +datum=WGS84"


def transformer(source: str, target: str) -> Any:
    """A function from x and y (longitude first) to the same in `target`."""
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"unknown CRS {quoted(source)}; give one such as --crs EPSG:32632"
        ) from None
