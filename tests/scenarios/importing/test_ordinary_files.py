"""Files as engineers have them: each is read right, or refused with its cause."""

import bz2
import gzip
import json
import re
import sqlite3
import struct
import warnings
import zipfile
from contextlib import closing
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyproj
import pytest
import shapefile
import shapely
from support import DATA, TINY

import iabgym
from iabgym import InputError, InputWarning
from iabgym.scenarios import convert, load_scenario
from iabgym.scenarios.importing.buildings import read_terrain
from iabgym.scenarios.settings import Buildings

pytestmark = pytest.mark.filterwarnings("ignore::iabgym.InputWarning")

FILES = DATA / "files"
TOWN = "generate --buildings town.geojson --sites"
THURSDAY = datetime(2024, 3, 14)


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """A command in the folder of files: its instance or None, and all that it said."""
    monkeypatch.chdir(FILES)

    def run(command):
        few = ["--set", "ues.spots_per_km2=1"]
        with warnings.catch_warnings(action="always"):
            code, out, error = cli(*command.split(), *few, "--out", tmp_path / "i.json")
        assert code in (0, 2)
        return iabgym.read_instance(tmp_path / "i.json") if code == 0 else None, out + error

    return run


def profile(path, **load):
    return load_scenario({"load": {"files": str(path), **load}}).load.profile


def heights(path, **settings):
    return read_terrain(Buildings(file=str(path), **settings), 303).height_m.tolist()


@pytest.mark.parametrize("path", sorted(FILES.glob("load_*")), ids=lambda path: path.stem)
def test_every_spelling_of_one_week_gives_that_week(path):
    assert profile(path) == profile(FILES / "load_ok.csv")
    assert np.argmax(profile(path)) == 12


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Zeitpunkt,Volumen", "{t:%d.%m.%Y %H:%M},{v}"),
        ("node,when,Mbps", "{t:%Y},{t:%a %d %b %Y %H:%M},{v}"),
        (",Tag,Stunde,load", "{n},{t:%Y-%m-%d},{t.hour},{v}"),
        ("Datum,Uhrzeit,load", "{t:%Y%m%d},{t:%H:%M}-{e:%H:%M},{v}"),
        ("period end,period begin,traffic", "{e},{t},{v}"),
        ("Period end time,traffic", "{e},{v}"),
        ("Year,Month,Day,Hour,load", "{t.year},{t.month},{t.day},{t.hour},{v}"),
        ("slot,load", "{t:%a %H:%M},{v}"),
        ("unix,load", "{epoch},{v}"),
        ("excel,load", "{serial},{v}"),
        ("stamp,load", "{t:%Y-%m-%d_%H-%M-%S},{v}"),
    ],
)
def test_the_time_is_found_by_its_content(tmp_path, header, row):
    week, lines = profile(FILES / "load_ok.csv"), [header]
    for n in range(168):
        t = THURSDAY + timedelta(hours=n)
        epoch, serial = (t - datetime(1970, 1, 1)) // timedelta(seconds=1), 45365 + n / 24
        value = round(week[(72 + n) % 168] * 100)
        lines.append(
            row.format(n=n, t=t, e=t + timedelta(hours=1), v=value, epoch=epoch, serial=serial)
        )
    (tmp_path / "t.csv").write_text("\n".join(lines))
    assert profile(
        tmp_path / "t.csv", column="Mbps" if "Mbps" in header else None
    ) == pytest.approx(week)


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("quand,load", "{t.day} mars 2024 {t:%H:%M},1", "line 2: expected a date and time"),
        ("Wochentag,Stunde,load", "Do,{late},1", "no column holds the day|expected dates"),
        ("weekday,hour,load", "{day},{t.hour},1", "leaves the weekday open"),
        ("day,load", "{t:%A},1", "no column holds the hour"),
        ("Datum,load", "{t:%Y-%m-%d},1", "no column holds the time of day"),
    ],
)
def test_times_that_cannot_be_read_are_never_dropped(tmp_path, header, row, cause):
    times = [THURSDAY + timedelta(hours=n) for n in range(168)]
    rows = (row.format(t=t, day=t.weekday(), late=(t.hour + 5) % 24) for t in times)
    (tmp_path / "t.csv").write_text("\n".join([header, *rows]))
    with pytest.raises(InputError, match=cause):
        profile(tmp_path / "t.csv")


def test_a_drive_tests_times():
    week = profile(FILES / "reports_drive_test.csv", column="DL_bitrate")
    assert week[33:35] == pytest.approx((120 / 340, 1))


@pytest.mark.parametrize(
    ("name", "ids", "said"),
    [
        ("sites_xy_degrees.csv", "a b c", "x and y are degrees"),
        ("sites_cells.csv", "s0 s3", "4 rows coincide at 2 points"),
        ("sites_total_row.csv", "a b", "rows of totals are skipped, the first in line 4"),
        ("sites_id_and_name.csv", "701 702", "'SITE_ID' as id.*not used: NAME"),
        ("sites_citywide.csv", "a b", "1 sites far outside the area skipped"),
        ("sites_per_sector.csv", "a b", "so they are sectors"),
        ("sites.xlsx", "s0", "'x' as x"),
    ],
)
def test_lists_of_sites(run, name, ids, said):
    instance, text = run(f"{TOWN} {name}")
    assert [site.id for site in instance.sites] == ids.split() and re.search(said, text)
    if "total" not in name and "xlsx" not in name:
        assert (instance.sites[0].x, instance.sites[0].y) == pytest.approx((123.0, 113.8), abs=0.1)


def test_sites_in_feet_and_degrees_without_buildings(run, tmp_path):
    (tmp_path / "s.csv").write_text("X (ft),Y (ft),Antenna height (ft)\n100,200,50\n")
    site = run(f"generate --sites {tmp_path / 's.csv'}")[0].sites[0]
    assert (site.x, site.y, site.height_m) == (30.48, 60.96, 15.24)
    assert "look like degrees" in run("generate --sites sites_xy_degrees.csv")[1]


@pytest.mark.parametrize(
    ("arguments", "count", "height_m", "said"),
    [
        ("feet.geojson --height-property height_ft", 9, 30.48, "'height_ft' as height in ft"),
        ("feet.geojson --height-property heightroof --height-unit ft", 9, 30.48, "in ft"),
        ("feet.geojson --height-property heightroof --height-unit m", 9, 100, "in m"),
        ("landuse.geojson", 9, 20, "1 polygons that are not buildings skipped"),
        ("height_median.geojson", 9, 31.5, "'height_median' as height"),
        ("building_l.geojson", 9, 24, "'building_l' as storeys"),
        ("lines.geojsonl", 9, 12.5, "'height' as height"),
        ("hollow.geojson", 2, 9, "densest: --centre=10"),
        ("town.osm", 1, None, "town.osm: read"),
        ("town.shp", 1, 15, ".dbf"),
    ],
)
def test_buildings(run, arguments, count, height_m, said):
    instance, text = run(f"generate --set sites.count=2 --buildings {arguments}")
    assert said in text and len(instance.buildings) == count
    assert height_m is None or {building.height_m for building in instance.buildings} == {height_m}


def town_with(tmp_path, own, other=None):
    data = json.loads((FILES / "landuse.geojson").read_text())
    for feature in data["features"]:
        feature["properties"] = own
    data["features"][-1]["properties"] = other
    data["features"] = data["features"][: None if other is not None else -1]
    (tmp_path / "b.json").write_text(json.dumps(data))
    return tmp_path / "b.json"


@pytest.mark.parametrize(
    "other", [{"leisure": "park"}, {"building": "no", "height": 1}, {"fclass": "water"}, {}]
)
def test_polygons_that_are_not_buildings(tmp_path, other):
    assert heights(town_with(tmp_path, {"height": 8, "landuse": "homes"}, other)) == [8] * 9


def test_doubts_about_heights_name_the_property_and_the_flag(tmp_path):
    with pytest.warns(InputWarning, match="bldg_hgt.*--height-property"):
        heights(town_with(tmp_path, {"BLDG_HGT": 8, "name": "x"}))
    with pytest.raises(InputError, match=r"look like feet.*--height-unit"):
        heights(town_with(tmp_path, {"height": 100, "floors": 9}))


def test_a_shapefile_and_a_geopackage_in_a_projection(tmp_path):
    project = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
    outlines = shapely.get_parts(shapely.from_geojson((FILES / "town.geojson").read_text()))
    outlines = shapely.transform(outlines, project, interleaved=False)
    with shapefile.Writer(tmp_path / "b") as writer:
        writer.field("HEIGHT", "N", decimal=1)
        for n, outline in enumerate(outlines):
            writer.shape(outline)
            writer.record(10 + n)
    (tmp_path / "b.prj").write_text(pyproj.CRS(32632).to_wkt("WKT1_ESRI"))
    with zipfile.ZipFile(tmp_path / "shape.zip", "w") as archive:
        for path in tmp_path.glob("b.*"):
            archive.write(path, f"folder/{path.name}")
    with closing(sqlite3.connect(tmp_path / "g.gpkg")) as database, database:
        database.executescript("""
            CREATE TABLE gpkg_spatial_ref_sys
                (srs_name, srs_id, organization, organization_coordsys_id, definition);
            INSERT INTO gpkg_spatial_ref_sys VALUES ('', 7, 'EPSG', 32632, '');
            CREATE TABLE gpkg_geometry_columns
                (table_name, column_name, geometry_type_name, srs_id);
            INSERT INTO gpkg_geometry_columns VALUES ('my "town"', 'geom', 'POLYGON', 7);
            CREATE TABLE 'my "town"' (geom, height);""")
        for n, outline in enumerate(outlines):
            blob = b"GP\0\3" + struct.pack("<i4d", 7, 0, 0, 0, 0) + outline.wkb
            database.execute("""INSERT INTO 'my "town"' VALUES (?, ?)""", (blob, 10 + n))
    expected = read_terrain(Buildings(file=str(FILES / "town.geojson")), 303).footprints
    for name in ("b.shp", "shape.zip", "g.gpkg"):
        terrain = read_terrain(Buildings(file=str(tmp_path / name)), 303)
        assert terrain.height_m.tolist() == list(range(10, 19))
        assert shapely.hausdorff_distance(terrain.footprints, expected).max() < 0.1
        cut = tmp_path / f"cut-{name}"
        cut.write_bytes((tmp_path / name).read_bytes()[:250])
        with pytest.raises(InputError, match="damaged"):
            heights(cut)


def test_nothing_that_a_file_names_is_opened(tmp_path):
    data = json.loads((FILES / "town.geojson").read_text())
    for text, cause in (
        (json.dumps(data | {"crs": "+proj=longlat +nadgrids=own.gsb"}), "never opened"),
        ("<OGRVRTDataSource><SrcDataSource>own.json</SrcDataSource></OGRVRTDataSource>", "not OSM"),
        ('<!DOCTYPE osm [<!ENTITY a SYSTEM "own.txt">]><osm version="0.6">&a;</osm>', "entities"),
    ):
        (tmp_path / "b.osm").write_text(text)
        with pytest.raises(InputError, match=cause):
            heights(tmp_path / "b.osm")


@pytest.mark.parametrize(
    ("command", "sizes", "gain_db", "said"),
    [
        ("reports_numeric_ids.csv --donor 1", (2, 4), -56.5, "cells and UEs share ids"),
        ("reports_zero_placeholder.csv", (1, 1), -92.84, "values outside what a receiver"),
        ("reports_minus200.csv", (1, 1), -92.84, "1 values outside"),
        ("reports_ns3_imsi.txt", (1, 2), -47.25, "'IMSI' as receiver"),
        ("reports_nan.csv", (1, 2), -82.84, "1 rows without a value"),
        ("reports_cp932.csv --encoding cp932", (1, 1), -82.84, "as radio"),
        ("net.graphml.gz --donor p", (2, 0), None, "edges'"),
    ],
)
def test_reports(run, command, sizes, gain_db, said):
    instance, text = run(f"convert {command}")
    assert (len(instance.sites), len(instance.ues)) == sizes and said in text
    assert gain_db is None or instance.gain_db[0, sizes[0]] == pytest.approx(gain_db, abs=0.01)


@pytest.mark.parametrize(("column", "value"), [("rsrp", -90), ("pathloss", 90), ("gain", -90)])
@pytest.mark.parametrize("placeholder", [0, -999, 9999, 2147483647, "NULL", "-inf"])
def test_placeholders_are_not_averaged_in(tmp_path, column, value, placeholder):
    gains = []
    for more in ("", f"c,u,{placeholder}\n" * 3):
        (tmp_path / "r.csv").write_text(f"cell,ue,{column}\nc,u,{value}\n{more}")
        gains.append(convert(tmp_path / "r.csv").instance.gain_db[0, 1])
    assert gains[0] == gains[1]


@pytest.mark.parametrize("owner", ["edge", "all"])
def test_graphml_keys_have_defaults_and_degrees_become_metres(tmp_path, owner):
    (tmp_path / "g").write_text(f"""<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
        <key id="l" for="{owner}" attr.name="loss" attr.type="double"><default>100</default></key>
        <key id="x" for="node" attr.name="x" attr.type="double"><default>10</default></key>
        <key id="y" for="node" attr.name="y" attr.type="double"><default>50</default></key>
        <graph edgedefault="directed"><node id="p"/><node id="q"><data key="y">50.001</data></node>
        <edge source="p" target="q"/></graph></graphml>""")
    instance = convert(tmp_path / "g").instance
    assert (instance.gain_db[0, 1], instance.sites[1].y) == pytest.approx((-76, 111.2), abs=0.1)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{TOWN} sites_one_cell_point.csv", "no column for x.*found: code, geo_point_2d"),
        ("convert reports_watts.txt", "look like watts"),
        ("convert no_loss.graphml", "no edge has a loss.*edges have: dist"),
        ("convert reports_cp932.csv", "--encoding"),
        ("convert town.shp", "is not text"),
        ("convert town.osm", "starts with <osm>, not GraphML"),
        ("generate --buildings sites.xlsx", "is not text, but .*spreadsheet"),
        ("generate --buildings hollow.geojson --centre 11,51", "densest at --centre=10"),
    ],
)
def test_refusals_name_the_cause(run, command, cause):
    instance, text = run(command)
    assert instance is None and re.search(cause, text) and "Traceback" not in text


def packed(path, folder):
    data = path.read_bytes()
    with zipfile.ZipFile(folder / f"{path.name}.zip", "w") as archive:
        for name in (f"data/{path.name}", "README.txt", f"__MACOSX/._{path.name}"):
            archive.writestr(name, data if "data" in name else "x")
    yield folder / f"{path.name}.zip"
    for suffix, pack in ((".gz", gzip.compress), (".bz2", bz2.compress)):
        (folder / f"{path.name}{suffix}").write_bytes(pack(data))
        yield folder / f"{path.name}{suffix}"


@pytest.mark.parametrize(
    ("path", "read"),
    [
        (TINY[0], iabgym.read_instance),
        (FILES / "load_ok.csv", profile),
        (FILES / "town.osm", heights),
        (FILES / "town.shp", heights),
        (FILES / "lines.geojsonl", heights),
        (DATA / "reports.csv", lambda path: convert(path).instance.gain_db.tolist()),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_packed_file_reads_the_same_and_a_cut_one_is_named(tmp_path, path, read):
    for other in packed(path, tmp_path):
        assert read(other) == read(path)
        other.write_bytes(other.read_bytes()[:-30])
        with pytest.raises(InputError, match="damaged or cut off"):
            read(other)


def test_limits_hold_after_unpacking(tmp_path):
    (tmp_path / "s.yaml").write_bytes(b"#" * 2_000_000)
    for path in packed(tmp_path / "s.yaml", tmp_path):
        with pytest.raises(InputError, match="larger than the limit of 1 MB"):
            load_scenario(path)
    (tmp_path / "deep.gz").write_bytes(gzip.compress(gzip.compress(gzip.compress(b"{}"))))
    with pytest.raises(InputError, match="packed more than 2 times"):
        iabgym.read_instance(tmp_path / "deep.gz")


def test_a_workbook_of_traffic_also_when_packed(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported for March"])
    sheet = book.create_sheet("data")
    sheet.append(["Start", "Traffic"])
    for line in (FILES / "load_ok.csv").read_text().splitlines()[1:]:
        sheet.append([datetime.fromisoformat(line[:19]), 1.001 * int(line[20:])])
    book.save(tmp_path / "t.xlsx")
    for path in (tmp_path / "t.xlsx", *packed(tmp_path / "t.xlsx", tmp_path)):
        with pytest.warns(InputWarning, match="'Sheet' is not read"):
            assert profile(path) == pytest.approx(profile(FILES / "load_ok.csv"))


def test_the_sheets_of_one_table_are_read_together(tmp_path):
    book, lines = openpyxl.Workbook(), (FILES / "load_ok.csv").read_text().splitlines()
    for sheet, rows in ((book.active, lines[1:100]), (book.create_sheet(), lines[100:])):
        for row in (f"Export {sheet.title}", lines[0], *rows):
            sheet.append(row.split(","))
    book.save(tmp_path / "t.xlsx")
    assert profile(tmp_path / "t.xlsx") == profile(FILES / "load_ok.csv")


def test_a_placeholder_that_would_flatten_the_week_is_refused(tmp_path):
    lines = (FILES / "load_ok.csv").read_text().splitlines()
    lines[31] = lines[31][:20] + "2147483647"
    (tmp_path / "t.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r"hour 102 .* placeholder"):
        profile(tmp_path / "t.csv")


def test_load_files_of_different_intervals_are_refused(tmp_path):
    for day, minutes in ((11, [0]), (12, [0, 30])):
        rows = [
            f"2024-03-{day} {h:02}:{m:02},{6 / len(minutes)}" for h in range(24) for m in minutes
        ]
        (tmp_path / f"{day}.csv").write_text("\n".join(["time,load", *rows]))
    with pytest.raises(InputError, match="intervals, of 30 and 60 minutes"):
        profile(tmp_path)


def test_a_site_of_unknown_height_inside_a_building_is_refused(cli, tmp_path):
    town = ["--buildings", FILES / "lines.geojsonl", "--out", tmp_path / "i.json"]
    assert cli("generate", *town, "--set", "sites.count=2")[0] == 0
    x, y = np.mean(iabgym.read_instance(tmp_path / "i.json").buildings[0].rings[0], axis=0)
    (tmp_path / "s.csv").write_text(f"x,y\n{x},{y}\n")
    code, _, error = cli("generate", *town, "--sites", tmp_path / "s.csv")
    assert code == 2 and "inside a building" in error and "column height_m" in error


def test_geojson_with_nan_a_long_id_or_record_separators(tmp_path):
    path = town_with(tmp_path, {"height": 8, "floors": float("nan"), "s2": 2**64 - 1})
    assert heights(path) == [8] * 9
    features = json.loads(path.read_text())["features"]
    path.write_text("".join(f"\x1e{json.dumps(one, indent=1)}\n" for one in features))
    assert heights(path) == [8] * 9
    path.write_text(path.read_text()[:-20])
    with pytest.raises(InputError, match="not valid JSON, or cut off"):
        heights(path)
