"""Buildings from a user's file, on the ground of a scenario."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import shapely

from iabgym.errors import InputError, located, quoted, reading, warn
from iabgym.geography import WGS84, declared_crs, ground_crs, is_in_feet, transformer
from iabgym.instance import Origin
from iabgym.scenarios.importing.building_tags import Heights, Tags, are_buildings, tags_of
from iabgym.scenarios.importing.map_files import read_layer
from iabgym.scenarios.settings import Buildings, Text
from iabgym.scenarios.terrain import Terrain

MAX_CORNERS = 10_000_000

Projection = Callable[[np.ndarray], np.ndarray]

_PLAIN = Text()
_WIDEST_DEGREES = 0.02  # no typical building is 2 km across
_LEAST_AREA_M2 = 0.01
_OVERHEAD_M = 10  # links run below a bridge or a roof from this height
_MANY_INSIDE = 3  # buildings: a polygon of no height that covers so many is a block or a district


def read_terrain(settings: Buildings, side_m: float, text: Text = _PLAIN) -> Terrain:
    """Read the buildings in a square of `side_m` around the chosen centre or the file's middle."""
    path, notes = settings.file or "", Counter[str]()
    with reading(path):
        features, crs = read_layer(settings, side_m, text)
        crs = settings.crs or (crs and declared_crs(crs))
        shapes, all_tags = _outlines(features, notes)
        del features  # as Python objects, they take several times the memory of the shapes
        heights = Heights(all_tags, settings, notes)
        logging.getLogger("iabgym").info("%s: %s", path, heights.taken)
        height_m = np.array([heights.metres(tags) for tags in all_tags])
        if not settings.all_polygons:
            kept = _buildings_among(shapes, all_tags, height_m)
            notes["polygons that are not buildings skipped"] = int((~kept).sum())
            base_m = np.array([heights.base_metres(tags) for tags in all_tags])
            notes[f"parts that begin {_OVERHEAD_M} m or more above the ground skipped"] = int(
                (kept & (base_m >= _OVERHEAD_M)).sum()
            )
            kept &= base_m < _OVERHEAD_M
            notes["raised parts made solid from the ground"] = int((kept & (base_m > 0)).sum())
            shapes, height_m = shapes[kept], height_m[kept]
        parts, owner, origin, project = _in_the_area(shapes, crs, settings, side_m, notes)
        height_m = height_m[owner]
        lacking = int(np.isnan(height_m).sum())
        notes[f"buildings without a height set to {settings.default_height_m:g} m"] = lacking
        counts = [f"{count} {what}" for what, count in notes.items() if count]
        if remarks := counts + heights.doubts(lacking > 0, is_in_feet(crs)):
            warn(f"{len(parts)} buildings in the area; {'; '.join(remarks)}")
    return Terrain(
        side_m, parts, np.nan_to_num(height_m, nan=settings.default_height_m), origin, project
    )


def _outlines(features: list[Any], notes: Counter[str]) -> tuple[np.ndarray, list[Tags]]:
    """Return the features' polygons, in the file's coordinates, and the tags of each."""
    shapes, all_tags, corners = [], [], 0
    for n, feature in enumerate(features):
        with located(f"features[{n}]"):
            if not isinstance(feature, dict):
                raise InputError(f"expected a Feature, not {quoted(feature)}")
            is_feature = feature.get("type", "Feature") == "Feature"
            tags = tags_of(feature)
            for rings in _polygons(feature.get("geometry") if is_feature else feature, notes):
                if (corners := corners + sum(map(len, rings))) > MAX_CORNERS:
                    raise InputError(f"past the limit of {MAX_CORNERS:,} corners")
                shapes.append(shapely.Polygon(rings[0], rings[1:]))
                all_tags.append(tags)
    if not shapes:
        skipped = "".join(f"; {count} {what}" for what, count in notes.items())
        raise InputError(f"holds no polygons of buildings{skipped}")
    return np.array(shapes, dtype=object), all_tags


def _buildings_among(shapes: np.ndarray, all_tags: list[Tags], height_m: np.ndarray) -> np.ndarray:
    """Return which polygons are buildings, and not tagged otherwise or the ground between them."""
    kept = are_buildings(all_tags, np.isfinite(height_m))
    bare = np.flatnonzero(kept & np.isnan(height_m) & ["building" not in tags for tags in all_tags])
    boxes = shapely.STRtree(shapely.envelope(shapes[kept]))
    filled = shapely.polygons(shapely.get_exterior_ring(shapes[bare]))  # ground has holes for them
    outer = boxes.query(shapely.make_valid(filled), "contains_properly")[0]
    grounds = bare[np.bincount(outer, minlength=len(bare)) >= _MANY_INSIDE]
    feature = np.array(list(map(id, all_tags)))  # the polygons of one feature share their tags
    kept &= ~np.isin(feature, feature[grounds])
    if not kept.any():
        raise InputError(
            f"no polygon is a building, to judge by properties such as {quoted(all_tags[0])}; "
            "--set buildings.all_polygons=true takes them all"
        )
    return kept


def _in_the_area(
    shapes: np.ndarray, crs: str | None, settings: Buildings, side_m: float, notes: Counter[str]
) -> tuple[np.ndarray, np.ndarray, Origin | None, Projection]:
    """Clip shapes to the area; return the parts, their shapes' indices, origin and projection."""
    on_ground, origin, project = _to_ground(shapes, crs, settings.centre, side_m)
    square = shapely.box(0, 0, side_m, side_m)
    near = np.flatnonzero(shapely.intersects(shapely.envelope(on_ground), square))
    invalid = near[~shapely.is_valid(on_ground[near])]
    notes["invalid outlines repaired"] = len(invalid)
    on_ground[invalid] = shapely.make_valid(
        on_ground[invalid], method="structure", keep_collapsed=False
    )
    parts, owner = shapely.get_parts(
        shapely.intersection(on_ground[near], square), return_index=True
    )
    if (solid := shapely.area(parts) > _LEAST_AREA_M2).any():
        return parts[solid], near[owner[solid]], origin, project

    x, y = _densest(shapes, on_ground, side_m)
    centre = (x, y) if crs == "local" else transformer(crs or WGS84, WGS84)(x, y)
    where = f"--centre={centre[0]:.5f},{centre[1]:.5f}"
    if settings.centre is not None:
        raise InputError(f"no building lies in the area; they are densest at {where}")
    warn(f"no building lies in the file's middle, so the area is where they are densest: {where}")
    return _in_the_area(shapes, crs, settings.model_copy(update={"centre": centre}), side_m, notes)


def _densest(shapes: np.ndarray, on_ground: np.ndarray, side_m: float) -> np.ndarray:
    """Return the middle of the shapes in a grid's fullest cell, in the file's coordinates."""
    cells = np.floor(shapely.bounds(on_ground)[:, :2] / (side_m / 2))
    _, cell, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    bounds = shapely.total_bounds(shapes[cell.ravel() == counts.argmax()])
    return np.asarray((bounds[:2] + bounds[2:]) / 2)


def _polygons(geometry: Any, notes: Counter[str]) -> Iterator[list[np.ndarray]]:
    """Yield each polygon of a GeoJSON geometry as its rings, and count what is skipped."""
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
    elif not isinstance(
        body := geometry.get("coordinates", geometry.get("geometries")), list | tuple
    ):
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


def _to_ground(
    shapes: np.ndarray, crs: str | None, centre: tuple[float, float] | None, side_m: float
) -> tuple[np.ndarray, Origin | None, Projection]:
    """Return the shapes in the area's metres, its origin on Earth, and the projection used."""
    west, south, east, north = shapely.total_bounds(shapes)
    middle = np.array([(west + east) / 2, (south + north) / 2])
    if crs == "local":
        corner = np.array(centre or middle) - side_m / 2
        return shapely.transform(shapes, lambda xy: xy - corner), None, lambda xy: xy - corner
    if crs is None:
        bounds = shapely.bounds(shapes)
        width = np.median((bounds[:, 2:] - bounds[:, :2]).max(axis=1))
        if max(-west, east) > 180 or max(-south, north) > 90 or width > _WIDEST_DEGREES:
            raise InputError(
                "its coordinates are not longitude and latitude, and it names no CRS; "
                "give one with --crs (such as EPSG:32632, or local for plain metres)"
            )
    crs = crs or WGS84
    longitude, latitude = centre or transformer(crs, WGS84)(*middle)
    if not (abs(longitude) <= 180 and abs(latitude) <= 90):
        raise InputError(
            f"its middle is no place on Earth in {crs}; see --crs, and --centre LON,LAT"
        )
    around = ground_crs(Origin(longitude=longitude, latitude=latitude))
    longitude, latitude = transformer(around, WGS84)(-side_m / 2, -side_m / 2)
    origin = Origin(longitude=round(longitude, 9), latitude=round(latitude, 9))
    transform = transformer(crs, ground_crs(origin))

    def project(xy: np.ndarray) -> np.ndarray:
        return np.column_stack(transform(*xy.T)).round(4)

    shapes = shapely.transform(shapes, project)
    if not np.isfinite(shapely.total_bounds(shapes)).all():
        raise InputError(f"some coordinates are no place on Earth in {crs}; see --crs")
    return shapes, origin, project
