"""Every format of buildings, read into GeoJSON's features.

Each has a reader that knows that format alone. A general one, such as GDAL, also opens whatever
files and addresses a file names.
"""

import csv
import io
import json
import re
import sqlite3
import struct
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import shapely

from iabgym.errors import InputError, located, quoted, unknown, warn
from iabgym.geography import WGS84
from iabgym.io.documents import MAX_JSON_MB, parse_json
from iabgym.io.packing import OSM_PBF, SHAPEFILE, SQLITE, Part, binary_kind, only_part, parts_of
from iabgym.io.roles import table_with
from iabgym.io.text import decode
from iabgym.scenarios.importing.near_features import Layer, collected
from iabgym.scenarios.settings import Buildings, Text

Collect = Callable[[Iterator[Any], str | None], Layer]  # takes the features, and their CRS

_PARSED_WHOLE = 10_000_000  # characters of JSON, which take ten times as much once parsed
_WKT, _LONGEST_WKT = re.compile(r"POLYGON ?[ZM]* ?\(", re.I), 10_000_000
_SUFFIXES = (".shp", ".gpkg", ".pbf", ".osm", ".geojson", ".geojsonl", ".geojsons", ".json")
_SIDECARS = (".dbf", ".prj", ".cpg")
_GPKG_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_OSM_BUILDING_KEYS = ("building", "building:part")


def read_layer(settings: Buildings, side_m: float, text: Text) -> Layer:
    """Read the features and CRS of the buildings file, in whichever format its content has."""
    path, collect = settings.file or "", partial(collected, settings, side_m)
    parts = parts_of(path, MAX_JSON_MB)
    maps = [part for part in parts if part.path.suffix.lower() in _SUFFIXES] or parts
    if len(maps) > 1:
        maps = [maps[_chosen([part.path.stem for part in maps], settings.layer, guess=False)]]
    data = maps[0].read()
    kind = binary_kind(data)
    with located(path):
        if kind == SHAPEFILE:
            return _shapefile(data, _sidecars(maps[0], parts, Path(path)), collect)
        if kind == SQLITE:
            return _geopackage(data, settings.layer, collect)
        if kind == OSM_PBF:
            return _osm(data, "pbf", collect)
        content = decode(data, path, text.encoding).lstrip("\x1e \t\n")
        del data
        if not content.startswith(("<", "{", "[")) and _WKT.search(content):
            return collect(_wkt_rows(content, text), None)
        if not content.startswith("<"):
            return _geojson(content, collect)
        if not (root := re.search(r"<([\w:]+)", content)) or root[1] != "osm":
            raise InputError(
                f"XML that is not OSM's, but {quoted(root and root[1])}; save it as GeoJSON"
            )
        return _osm(re.sub(r"^<\?xml[^>]*\?>", "", content).encode(), "osm", collect)


def _chosen(layers: list[str], wanted: str | None, guess: bool) -> int:
    """Return the index of the layer to read. With `guess`, a sole one named for buildings wins."""
    if wanted is not None:
        if wanted not in layers:
            raise InputError(f"--layer: {unknown('layer', wanted, layers)}")
        return layers.index(wanted)
    named = [name for name in layers if guess and "build" in name.casefold()] or layers
    if len(named) != 1:
        advice = "; choose one with --layer" * bool(named)
        raise InputError(f"expected one layer of polygons, not {quoted(named)}{advice}")
    if len(layers) > 1:
        warn(f"of {len(layers)} layers of polygons, {named[0]!r} is read (see --layer)")
    return layers.index(named[0])


def _wkt_rows(content: str, text: Text) -> Iterator[dict[str, Any]]:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_WKT))
    roles = {"wkt": "wkt geom geometry thegeom shape"}
    table = table_with(content, roles, ["wkt"], (), text.columns, None)
    for line, row, cells in table.rows():
        try:
            wkt = re.sub(r"^SRID=4326;", "", " ".join(row["wkt"].split()))
            if wkt.upper().count("GEOMETRYCOLLECTION") > 1:  # GEOS would follow it to any depth
                raise NotImplementedError
            geometry = shapely.from_wkt(wkt, on_invalid="fix").__geo_interface__
        except (shapely.errors.ShapelyError, NotImplementedError, AttributeError):
            table.skips.add_bad(
                f"line {line}", f"expected a polygon in WKT, not {quoted(row['wkt'])}"
            )
        else:
            yield _feature(geometry, dict(zip(table.header.cells, cells, strict=False)))
    table.skips.warn()


def _feature(geometry: Any, properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _geojson(text: str, collect: Collect) -> Layer:
    """Read the features of a GeoJSON document, or of a sequence of GeoJSON records."""
    if re.match(r"\{[^\n]*+(?<=[} \t])\n[\x1e\s]*\{", text) or "\x1e" in text:
        return collect(_json_lines(text), None)
    listed = re.search(r'"features"\s*:\s*\[', text) if len(text) > _PARSED_WHOLE else None
    # Of a large file, the list is parsed feature by feature, and the rest without it.
    tail = text[text.rfind("]", 0, _end_of_features(text)) :] if listed else ""
    data = parse_json(text[: listed.end()] + tail if listed else text)
    if not isinstance(data, dict) or not isinstance(data.get("type"), str):
        is_overpass = isinstance(data, dict) and "elements" in data
        hint = "; this is Overpass's own JSON, so export GeoJSON or OSM XML" * is_overpass
        raise InputError(f"not GeoJSON: expected a FeatureCollection{hint}")
    features = data.get("features") if data["type"] == "FeatureCollection" else [data]
    if not isinstance(features, list):
        raise InputError("features: expected a list")
    if isinstance(crs := data.get("crs"), dict):
        properties = crs["properties"] if isinstance(crs.get("properties"), dict) else {}
        crs = properties.get("name") or f"EPSG:{properties.get('code')}"
    items = _json_items(text, listed.end()) if listed else iter(features)
    return collect(items, None if crs is None else str(crs))


def _end_of_features(text: str) -> int:
    """Return the offset just past the features: the last place where an object ends a list."""
    start = max(len(text) - _PARSED_WHOLE, 0)
    return max((end.end() for end in re.compile(r"\}\s*\]").finditer(text, start)), default=0)


def _json_items(text: str, at: int) -> Iterator[Any]:
    """Yield the items of a JSON list one at a time, from the offset just inside its bracket."""
    decoder, gap = json.JSONDecoder(), re.compile(r"[\s,]*")
    while (space := gap.match(text, at)) and not text.startswith("]", space.end()):
        try:
            item, at = decoder.raw_decode(text, space.end())
        except (ValueError, RecursionError) as error:
            raise InputError(f"features: not valid JSON, or cut off ({str(error)[:100]})") from None
        yield item


def _json_lines(text: str) -> Iterator[Any]:
    for n, line in enumerate(re.finditer(r"[^\x1e]+" if "\x1e" in text else r"[^\n]+", text), 1):
        if line[0].strip():
            with located(f"record {n}"):
                record = parse_json(line[0])
            many = isinstance(record, dict) and isinstance(record.get("features"), list)
            yield from record["features"] if many else [record]


def _sidecars(main: Part, parts: list[Part], path: Path) -> dict[str, bytes]:
    """Return a shapefile's companion files by suffix, from its archive or from beside it."""
    stem = main.path.with_suffix("")
    found = {p.path.suffix.lower(): p for p in parts if p.path.with_suffix("") == stem}
    if len(parts) == 1:
        packing = path.name.removeprefix(main.path.name)
        for suffix in _SIDECARS:
            names = (
                f"{stem.name}{end}{more}"
                for end in (suffix, suffix.upper())
                for more in (packing, "")
            )
            if beside := next(filter(Path.is_file, map(path.with_name, names)), None):
                found[suffix] = only_part(parts_of(beside, MAX_JSON_MB), beside)
    return {suffix: found[suffix].read() for suffix in _SIDECARS if suffix in found}


def _shapefile(data: bytes, sidecars: dict[str, bytes], collect: Collect) -> Layer:
    import shapefile

    encoding = sidecars.get(".cpg", b"utf-8").decode("ascii", "ignore").strip() or "utf-8"
    try:
        "".encode(encoding := f"cp{encoding}" if encoding.isdigit() else encoding).decode(encoding)
    except LookupError:
        encoding = "latin-1"
    files = {"shp": io.BytesIO(data)}
    if ".dbf" in sidecars:
        files["dbf"] = io.BytesIO(sidecars[".dbf"])
    else:
        warn("its .dbf, which holds the heights, is not beside it")

    def features() -> Iterator[dict[str, Any]]:
        reader = shapefile.Reader(**files, encoding=encoding, encodingErrors="replace")
        for n, shape in enumerate(reader.iterShapes()):
            record = reader.record(n) if "dbf" in files else None
            if record is not None or "dbf" not in files:  # else it is marked as deleted
                geometry = shape.__geo_interface__ if shape.shapeType else None
                yield _feature(geometry, record.as_dict() if record is not None else {})

    try:
        with warnings.catch_warnings(action="ignore"):
            return collect(features(), sidecars.get(".prj", b"").decode("latin-1").strip() or None)
    except InputError:
        raise
    except Exception as error:  # pyshp passes on whatever a damaged file causes
        raise InputError(f"a shapefile that is damaged or cut off ({str(error)[:100]})") from None


def _geopackage(data: bytes, layer: str | None, collect: Collect) -> Layer:
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(data[:18] + b"\1\1" + data[20:])  # as if it had no journal
            database.row_factory = sqlite3.Row
            table, column, crs = _layer_of(database, layer)
            rows = database.execute('SELECT * FROM "{}"'.format(table.replace('"', '""')))
            features = (
                _feature(_geometry(row[column]), dict(row) | {column: None}) for row in rows
            )
            return collect(features, crs)
    except (sqlite3.Error, IndexError, TypeError, AttributeError, struct.error) as error:
        raise InputError(f"not a GeoPackage, or a damaged one ({str(error)[:100]})") from None


def _layer_of(database: sqlite3.Connection, wanted: str | None) -> tuple[str, str, str | None]:
    """Return a layer's table, geometry column and CRS. Views are skipped, as they run queries."""
    stored = "SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
    tables = {row["name"] for row in database.execute(stored)}
    if not tables >= {"gpkg_geometry_columns", "gpkg_spatial_ref_sys"}:
        raise InputError("a database, but not a GeoPackage with features")
    layers = [
        row
        for row in database.execute("SELECT * FROM gpkg_geometry_columns")
        if row["table_name"] in tables
        and not re.search("POINT|LINE", row["geometry_type_name"], re.I)
    ]
    layer = layers[_chosen([row["table_name"] for row in layers], wanted, guess=True)]
    query = "SELECT * FROM gpkg_spatial_ref_sys WHERE srs_id = ?"
    crs, system = None, database.execute(query, [layer["srs_id"]]).fetchone()
    if system is not None and system["organization"].upper() == "EPSG":
        crs = f"EPSG:{system['organization_coordsys_id']}"
    elif (
        system is not None
        and "undefined" not in (system["srs_name"] + system["definition"]).casefold()
    ):
        crs = system["definition"]
    return layer["table_name"], layer["column_name"], crs


def _geometry(blob: bytes | None) -> Any:
    """Convert a GeoPackage's geometry blob to a GeoJSON geometry."""
    if blob is None:
        return None
    start = 8 + _GPKG_ENVELOPE_BYTES[(blob[3] >> 1) & 7]
    try:
        return shapely.from_wkb(blob[start:], on_invalid="fix").__geo_interface__
    except (shapely.errors.ShapelyError, NotImplementedError, RecursionError):
        raise InputError(
            "holds curves or a damaged geometry; save it with plain polygons"
        ) from None


def _osm(data: bytes, kind: str, collect: Collect) -> Layer:
    import osmium

    with tempfile.TemporaryDirectory() as folder:
        ordered, factory = str(Path(folder, "ordered.osm.pbf")), osmium.geom.WKBFactory()

        def features() -> Iterator[dict[str, Any]]:
            wanted = osmium.filter.KeyFilter(*_OSM_BUILDING_KEYS)
            areas = osmium.FileProcessor(ordered).with_areas(wanted).with_filter(wanted)
            for area in areas.with_filter(osmium.filter.EntityFilter(osmium.osm.AREA)):
                geometry = None  # of an outline that the extract cuts through
                with suppress(RuntimeError):
                    geometry = shapely.from_wkb(factory.create_multipolygon(area)).__geo_interface__
                yield _feature(geometry, dict(area.tags))

        try:
            # Outlines are joined in one pass, which needs the order that editors do not keep.
            reader = osmium.MergeInputReader()
            reader.add_buffer(data, kind)
            with osmium.SimpleWriter(ordered) as writer:
                reader.apply(writer)
            return collect(features(), WGS84)
        except InputError:
            raise
        except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
            raise InputError(f"OSM data that is damaged or cut off ({str(error)[:100]})") from None
