"""Buildings from GeoJSON."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from iabgym.errors import InputError, located, quoted, warn
from iabgym.geography import WGS84, ground_crs, transformer
from iabgym.instance import Origin
from iabgym.io.documents import read_json
from iabgym.scenarios.settings import Buildings
from iabgym.scenarios.terrain import Terrain

MAX_FEATURES = 1_000_000
MAX_CORNERS = 10_000_000

_HEIGHTS = ("height", "height_m", "height_med", "building:height", "measuredheight", "h_mean")
_STOREYS = (
    "building:levels",
    "building_levels",
    "levels",
    "storeys",
    "stories",
    "floors",
    "num_floors",
)
_LENGTH = re.compile(
    r"(\d+(?:[.,]\d+)?)\s*(m|met(?:er|re)s?|ft|feet|'|)\s*(?:(\d+)\s*(?:\"|in))?", re.I
)
_WIDEST_DEGREES = 0.02  # no typical building is 2 km across


def read_terrain(settings: Buildings, side_m: float) -> Terrain:
    """The square of `side_m` around the chosen point or the middle of the file."""
    path = settings.file or ""
    data = read_json(path)
    with located(path):
        notes: Counter[str] = Counter()
        shapes, height_m = _footprints(data, settings, notes)
        shapes, origin = _to_ground(shapes, settings.crs or _declared_crs(data), settings, side_m)
        square = shapely.box(0, 0, side_m, side_m)
        near = shapely.intersects(shapely.envelope(shapes), square)
        shapes, height_m = shapes[near], height_m[near]
        invalid = ~shapely.is_valid(shapes)
        notes["invalid outlines mended"] = int(invalid.sum())
        shapes[invalid] = shapely.make_valid(
            shapes[invalid], method="structure", keep_collapsed=False
        )
        parts, owner = shapely.get_parts(shapely.intersection(shapes, square), return_index=True)
        solid = shapely.area(parts) > 0.01
        parts, height_m = parts[solid], height_m[owner[solid]]
        if not len(parts):
            raise InputError("no building lies in the area; choose its middle with --centre")
    notes[f"buildings without a height set to {settings.default_height_m:g} m"] = int(
        np.isnan(height_m).sum()
    )
    if said := [f"{count} {what}" for what, count in notes.items() if count]:
        warn(f"{path}: {len(parts)} buildings in the area; {'; '.join(said)}")
    return Terrain(side_m, parts, np.nan_to_num(height_m, nan=settings.default_height_m), origin)


def _declared_crs(data: dict[str, Any]) -> str | None:
    crs = data.get("crs")
    if isinstance(crs, dict):
        properties = crs["properties"] if isinstance(crs.get("properties"), dict) else {}
        return str(properties.get("name") or f"EPSG:{properties.get('code')}")
    return None if crs is None else str(crs)


def _footprints(
    data: Any, settings: Buildings, notes: Counter[str]
) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(data, dict) or not isinstance(data.get("type"), str):
        raise InputError("not GeoJSON: expected a FeatureCollection")
    features = data.get("features") if data["type"] == "FeatureCollection" else [data]
    if not isinstance(features, list):
        raise InputError("features: expected a list")
    if len(features) > MAX_FEATURES:
        raise InputError(f"{len(features):,} features is past the limit of {MAX_FEATURES:,}")
    shapes, heights, corners, keys = [], [], 0, set[str]()
    for n, feature in enumerate(features):
        with located(f"features[{n}]"):
            if not isinstance(feature, dict):
                raise InputError(f"expected a Feature, not {quoted(feature)}")
            geometry = (
                feature.get("geometry") if feature.get("type", "Feature") == "Feature" else feature
            )
            properties = _properties(feature)
            keys.update(properties)
            for rings in _polygons(geometry, notes):
                corners += sum(map(len, rings))
                if corners > MAX_CORNERS:
                    raise InputError(f"past the limit of {MAX_CORNERS:,} corners")
                shapes.append(shapely.Polygon(rings[0], rings[1:]))
                heights.append(_height_m(properties, settings, notes))
    if not shapes:
        raise InputError("holds no polygons")
    for named in (settings.height_property, settings.storeys_property):
        if named and named.casefold() not in keys:
            raise InputError(
                f"no building has the property {named!r}; there are {quoted(sorted(keys))}"
            )
    return np.array(shapes, dtype=object), np.array(heights, dtype=float)


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    found = feature["properties"] if isinstance(feature.get("properties"), dict) else {}
    tags = found["tags"] if isinstance(found.get("tags"), dict) else {}
    return {key.strip().casefold(): value for key, value in (tags | found).items()}


def _polygons(geometry: Any, notes: Counter[str]) -> Iterator[list[np.ndarray]]:
    kind = geometry.get("type") if isinstance(geometry, dict) else geometry
    if kind is None:
        notes["null geometries skipped"] += 1
    elif kind in ("Point", "MultiPoint"):
        notes["points skipped"] += 1
    elif kind in ("LineString", "MultiLineString"):
        notes["lines skipped"] += 1
    elif kind not in ("Polygon", "MultiPolygon", "GeometryCollection") or not isinstance(
        geometry, dict
    ):
        raise InputError(f"unknown geometry {quoted(kind)}")
    elif not isinstance(body := geometry.get("coordinates", geometry.get("geometries")), list):
        raise InputError(f"a {kind} needs a list of coordinates")
    elif kind == "GeometryCollection":
        for part in body:
            yield from _polygons(part, notes)
    else:
        for polygon in [body] if kind == "Polygon" else body:
            try:
                rings = [
                    np.array([point[:2] for point in ring], float).reshape(len(ring), 2)
                    for ring in polygon
                ]
            except (TypeError, ValueError, KeyError, OverflowError):
                raise InputError("coordinates: expected rings of [x, y] pairs") from None
            if not all(np.isfinite(ring).all() for ring in rings):
                raise InputError("coordinates: hold NaN or null")
            if rings and len(rings[0]) >= 3:
                yield [
                    np.vstack([ring, ring[:1]]) if len(ring) == 3 else ring
                    for ring in rings
                    if len(ring) >= 3
                ]
            else:
                notes["outlines of fewer than 3 corners skipped"] += 1


def _height_m(properties: dict[str, Any], settings: Buildings, notes: Counter[str]) -> float:
    heights = (settings.height_property.casefold(),) if settings.height_property else _HEIGHTS
    storeys = (settings.storeys_property.casefold(),) if settings.storeys_property else _STOREYS
    for key in (*heights, *storeys):
        if (value := properties.get(key)) in (None, ""):
            continue
        if not (match := _LENGTH.fullmatch(str(value).strip())):
            notes["unreadable heights ignored"] += 1
            continue
        number = float(match[1].replace(",", "."))
        if match[2].lower() in ("ft", "feet", "'"):
            number = 0.3048 * (number + int(match[3] or 0) / 12)
        if 0 < (metres := number * (1 if key in heights else settings.storey_m)) <= 1000:
            return metres
        notes["heights above 1000 m ignored"] += metres > 0
    return np.nan


def _to_ground(
    shapes: np.ndarray, crs: str | None, settings: Buildings, side_m: float
) -> tuple[np.ndarray, Origin | None]:
    west, south, east, north = shapely.total_bounds(shapes)
    middle = np.array([(west + east) / 2, (south + north) / 2])
    if crs == "local":
        corner = np.array(settings.centre or middle) - side_m / 2
        return shapely.transform(shapes, lambda xy: xy - corner), None
    if crs is None:
        bounds = shapely.bounds(shapes)
        width = np.median((bounds[:, 2:] - bounds[:, :2]).max(axis=1))
        if max(-west, east) > 180 or max(-south, north) > 90 or width > _WIDEST_DEGREES:
            raise InputError(
                "its coordinates are not longitude and latitude, and it names no CRS; "
                "give one with --crs (such as EPSG:32632, or local for plain metres)"
            )
    crs = crs or WGS84
    longitude, latitude = settings.centre or transformer(crs, WGS84)(*middle)
    if not (abs(longitude) <= 180 and abs(latitude) <= 90):
        raise InputError(
            f"its middle is no place on Earth in {crs}; see --crs, and --centre LON,LAT"
        )
    around = ground_crs(Origin(longitude=longitude, latitude=latitude))
    longitude, latitude = transformer(around, WGS84)(-side_m / 2, -side_m / 2)
    origin = Origin(longitude=round(longitude, 9), latitude=round(latitude, 9))
    project = transformer(crs, ground_crs(origin))
    shapes = shapely.transform(shapes, lambda xy: np.column_stack(project(*xy.T)).round(4))
    if not np.isfinite(shapely.total_bounds(shapes)).all():
        raise InputError(f"some coordinates are no place on Earth in {crs}; see --crs")
    return shapes, origin
