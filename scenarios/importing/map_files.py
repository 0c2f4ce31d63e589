"""Every format of buildings, read into GeoJSON's features.

Each has a reader that knows that format alone. A general one, such as GDAL, also opens whatever
files and addresses a file names.
"""

import io
import re
import sqlite3
import struct
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from iabgym.errors import InputError, located, quoted, warn
from iabgym.geography import WGS84
from iabgym.io.documents import MAX_JSON_MB, parse_json
from iabgym.io.packing import OSM_PBF, SHAPEFILE, SQLITE, Part, binary_kind, only_part, parts_of
from iabgym.io.text import decode

MAX_FEATURES = 1_000_000

_SUFFIXES = (".shp", ".gpkg", ".pbf", ".osm", ".geojson", ".geojsonl", ".geojsons", ".json")
_SIDECARS = (".dbf", ".prj", ".cpg")
_GPKG_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_OSM_BUILDING_KEYS = ("building", "building:part")


class Layer(NamedTuple):
    features: list[Any]
    crs: str | None


def read_layer(path: str) -> Layer:
    parts = parts_of(path, MAX_JSON_MB)
    main = only_part([p for p in parts if p.path.suffix.lower() in _SUFFIXES] or parts, path)
    data = main.read()
    kind = binary_kind(data)
    with located(path):
        if kind == SHAPEFILE:
            return _shapefile(data, _sidecars(main, parts, Path(path)))
        if kind == SQLITE:
            return _geopackage(data)
        if kind == OSM_PBF:
            return _osm(data, "pbf")
        text = decode(data, path).lstrip("\x1e \t\n")
        if not text.startswith("<"):
            return _geojson(text)
        if not (root := re.search(r"<([\w:]+)", text)) or root[1] != "osm":
            raise InputError(
                f"XML that is not OSM's, but {quoted(root and root[1])}; save it as GeoJSON"
            )
        return _osm(re.sub(r"^<\?xml[^>]*\?>", "", text).encode(), "osm")


def _limited(features: Iterator[Any]) -> list[Any]:
    if len(listed := list(islice(features, MAX_FEATURES + 1))) > MAX_FEATURES:
        raise InputError(f"past the limit of {MAX_FEATURES:,} features")
    return listed


def _feature(geometry: Any, properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _geojson(text: str) -> Layer:
    if re.match(r"\{[^\n]*\}[ \t]*\n[\x1e\s]*\{", text) or "\x1e" in text:
        return Layer(_limited(_json_lines(text)), None)
    data = parse_json(text)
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
    return Layer(_limited(iter(features)), None if crs is None else str(crs))


def _json_lines(text: str) -> Iterator[Any]:
    for n, line in enumerate(text.split("\x1e" if "\x1e" in text else "\n"), 1):
        if line.strip():
            with located(f"record {n}"):
                record = parse_json(line)
            many = isinstance(record, dict) and isinstance(record.get("features"), list)
            yield from record["features"] if many else [record]


def _sidecars(main: Part, parts: list[Part], path: Path) -> dict[str, bytes]:
    """A shapefile's other files: those of the same name, in its archive or beside it."""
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


def _shapefile(data: bytes, sidecars: dict[str, bytes]) -> Layer:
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
            listed = _limited(features())
    except InputError:
        raise
    except Exception as error:  # pyshp passes on whatever a damaged file causes
        raise InputError(f"a shapefile that is damaged or cut off ({str(error)[:100]})") from None
    return Layer(listed, sidecars.get(".prj", b"").decode("latin-1").strip() or None)


def _geopackage(data: bytes) -> Layer:
    try:
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(data[:18] + b"\1\1" + data[20:])  # as if it had no journal
            database.row_factory = sqlite3.Row
            table, column, crs = _layer_of(database)
            rows = database.execute('SELECT * FROM "{}"'.format(table.replace('"', '""')))
            features = (
                _feature(_geometry(row[column]), dict(row) | {column: None}) for row in rows
            )
            return Layer(_limited(features), crs)
    except (sqlite3.Error, IndexError, TypeError, AttributeError, struct.error) as error:
        raise InputError(f"not a GeoPackage, or a damaged one ({str(error)[:100]})") from None


def _layer_of(database: sqlite3.Connection) -> tuple[str, str, str | None]:
    """The table, its column of geometry and its CRS. Views are passed over, as they run queries."""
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
    named = [row for row in layers if "build" in row["table_name"].casefold()] or layers
    if len(named) != 1:
        names = quoted([row["table_name"] for row in named])
        raise InputError(f"expected one layer of polygons, or one named for buildings, not {names}")
    (layer,) = named
    if len(layers) > 1:
        warn(f"of {len(layers)} layers of polygons, {layer['table_name']!r} is read")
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
    if blob is None:
        return None
    start = 8 + _GPKG_ENVELOPE_BYTES[(blob[3] >> 1) & 7]
    try:
        return shapely.from_wkb(blob[start:], on_invalid="fix").__geo_interface__
    except (shapely.errors.ShapelyError, NotImplementedError, RecursionError):
        raise InputError(
            "holds curves or a damaged geometry; save it with plain polygons"
        ) from None


def _osm(data: bytes, kind: str) -> Layer:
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
            return Layer(_limited(features()), WGS84)
        except InputError:
            raise
        except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
            raise InputError(f"OSM data that is damaged or cut off ({str(error)[:100]})") from None
