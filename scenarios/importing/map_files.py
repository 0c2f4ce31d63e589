"""Every format of buildings, read into GeoJSON's features.

Each is read by a library that knows that format alone. GDAL reads them all, but also opens the
files and addresses that a file names, as in a GeoJSON's `crs`, and runs a GeoPackage's views.
"""

import io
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

import ijson
import shapely

from iabgym.errors import InputError, located, quoted, unknown, warn
from iabgym.geography import WGS84
from iabgym.io.documents import MAX_JSON_MB, check_depth
from iabgym.io.packing import Part, only_part, parts_of
from iabgym.io.roles import table_with
from iabgym.io.text import decode
from iabgym.scenarios.importing.near_features import Layer, collected
from iabgym.scenarios.settings import Buildings, Text

Collect = Callable[[Iterator[Any], str | None], Layer]  # takes the features, and their CRS

_WKT = re.compile(rb"POLYGON ?[ZM]* ?\(", re.I)
# Properties that ijson refuses: a missing one as Python writes it, and an id past 64 bits.
_ODD_NUMBER = re.compile(rb":\s*(NaN|-?Infinity|\d{19,})(?=\s*[,}])")
_JSON_AT_ONCE = 4096  # bytes; more would keep the garbage collector busy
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
    with located(path):
        if data.startswith(b"\0\0\x27\x0a"):
            return _shapefile(data, _sidecars(maps[0], parts, Path(path)), collect)
        if data.startswith(b"SQLite format 3\0"):
            return _geopackage(data, settings.layer, collect)
        if data.startswith(b"OSMHeader", 6):
            return _osm(data, "pbf", collect)
        content = decode(data, path, text.encoding).replace("\x1e", "").lstrip()
        del data  # so that a large file is held twice at most
        data = content.encode()
        del content
        if not data.startswith((b"<", b"{", b"[")) and _WKT.search(data):
            return collect(_wkt_rows(data.decode(), text), None)
        if not data.startswith(b"<"):
            return _geojson(_ODD_NUMBER.sub(b":null", data), collect)
        if not re.search(rb"<osm[\s>]", data):
            raise InputError("XML that is not OSM's; save it as GeoJSON")
        return _osm(re.sub(rb"^<\?xml[^>]*\?>", b"", data), "osm", collect)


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


def _geojson(data: bytes, collect: Collect) -> Layer:
    """Read a GeoJSON document or a sequence of them, one feature at a time."""
    check_depth(data)
    if b'"coordinates"' not in data:
        hint = "; this is Overpass's own JSON, so export GeoJSON or OSM XML" * (b"osm3s" in data)
        raise InputError(f"holds no geometries, as GeoJSON or as WKT{hint}")
    items = partial(ijson.items, data, multiple_values=True, use_float=True, buf_size=_JSON_AT_ONCE)
    try:
        if isinstance(crs := next(items("crs"), None) if b'"crs"' in data else None, dict):
            properties = crs["properties"] if isinstance(crs.get("properties"), dict) else {}
            crs = properties.get("name") or f"EPSG:{properties.get('code')}"
        features = items("features.item" if b'"FeatureCollection"' in data else "")
        return collect(features, None if crs is None else str(crs))
    except (ijson.JSONError, UnicodeError) as error:
        cause = " ".join(str(error).partition("(right here)")[0].split())
        raise InputError(f"not valid JSON, or cut off ({cause[:200]})") from None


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
                found[suffix] = only_part(beside, MAX_JSON_MB)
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
