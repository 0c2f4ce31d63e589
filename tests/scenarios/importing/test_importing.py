import csv
import json
from datetime import datetime, timedelta

import gymnasium
import networkx as nx
import numpy as np
import pyproj
import pytest
import shapely
from support import DATA, line, radio

import iabgym
from iabgym import InputError, InputWarning
from iabgym.baselines import solve
from iabgym.scenarios import convert, generate, load_scenario
from iabgym.scenarios.importing.buildings import read_terrain
from iabgym.scenarios.settings import Buildings

pytestmark = pytest.mark.filterwarnings("ignore::iabgym.InputWarning")

REPORTS = (DATA / "reports.csv").read_text(encoding="utf-8")
MONDAY = datetime(2013, 11, 11)
WEEK = [1.5 + (hour * 7) % 31 for hour in range(168)]


def saved_other_ways(text):
    lines = text.splitlines()
    yield from (text.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252"))
    for other in (
        text.replace("\n", "\r\n"),
        "sep=;\n" + text.replace(",", ";").replace(".", ","),
        text.replace(",", "\t"),
        "\n".join([lines[0].upper().replace("_", " "), *lines[1:]]),
        "\n".join(",".join(reversed(row.split(","))) for row in lines),
        text.replace("\n", "\n\n,\n"),
        "Export of March, all cells\n\n" + text,
        "\n".join(",".join(f'"{cell}"' for cell in row.split(",")) for row in lines),
    ):
        yield other.encode()


def profile(path, **load):
    return load_scenario("centre-fr1", {"load": {"files": str(path), **load}}).load.profile


def series(spell):
    rows = (f"{spell(MONDAY + timedelta(minutes=30 * n))},{WEEK[n // 2]}" for n in range(336))
    return "time,load\n" + "\n".join(rows) + "\n"


SITES = "id,x,y,donor\nCaffè,150.5,150.5,yes\nb,40.5,60.5,no\n"


@pytest.mark.parametrize(
    ("text", "read"),
    [
        (REPORTS, lambda path: convert(path).instance),
        (series(str), profile),
        ("hour,load\n" + "".join(f"{h},{v}\n" for h, v in enumerate(WEEK)), profile),
        (
            SITES,
            lambda path: (
                generate(
                    load_scenario({"sites": {"file": str(path)}, "ues": {"spots_per_km2": 1}}), 0
                ).sites
            ),
        ),
    ],
    ids=["reports", "series", "hourly", "sites"],
)
def test_a_csv_saved_another_way_reads_the_same(tmp_path, text, read):
    path = tmp_path / "file.csv"
    path.write_bytes(text.encode())
    expected = read(path)
    for content in saved_other_ways(text):
        path.write_bytes(content)
        assert read(path) == expected, content[:80]


@pytest.mark.parametrize(
    "spell",
    [
        str,
        lambda t: t.isoformat() + "+01:00",
        lambda t: t.strftime("%d.%m.%Y %H:%M"),
        lambda t: t.strftime("%m/%d/%y %I:%M %p"),
        lambda t: t.strftime("%d %b %Y %H:%M"),
        lambda t: (t - datetime(1970, 1, 1, 1)) // timedelta(milliseconds=1),
        lambda t: (t - datetime(1899, 12, 30)) / timedelta(days=1),
    ],
)
def test_any_date_spelling_folds_to_the_same_week(tmp_path, spell):
    (tmp_path / "t.csv").write_text(series(spell))
    assert profile(tmp_path / "t.csv", time_zone="Europe/Rome") == pytest.approx(
        np.divide(WEEK, max(WEEK))
    )


def test_doubt_is_refused_with_the_option_that_settles_it(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("time,load\n04/11/2013 09:00,1\n05/11/2013 09:00,2\n")
    with pytest.raises(InputError, match="--date-order"):
        profile(path)
    assert profile(path, date_order="day-first")[9:48:24] == (0.5, 1)
    path.write_text("time;load\n2013-11-04 00:00;1.234\n")
    with pytest.raises(InputError, match="--decimal"):
        profile(path)


def test_telecom_italia_files_are_summed_by_square_and_gaps_are_filled(tmp_path):
    friday_ms = 1383260400000  # midnight in Milan
    for day in range(2):
        rows = [
            f"{square}\t{friday_ms + 3_600_000 * (24 * day + hour)}\t{country}\t0.1\t\t\t\t{load}"
            for square in (1, 2)
            for hour in range(24)
            for country, load in ((0, ""), (33, 1), (39, (hour + 1) * square * (1 + day) - 1))
        ]
        (tmp_path / f"day{day}.txt").write_text("\n".join(rows))
    with pytest.warns(InputWarning, match="120 of 168 hours have no data"):
        week = np.reshape(profile(tmp_path, squares=[2]), (7, 24))
    assert week == pytest.approx(np.outer([1] * 5 + [2] * 2, np.arange(1, 25)) / 48)
    with pytest.raises(InputError, match="no rows for square 3"):
        profile(tmp_path, squares=[3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n" * 167, "expected 168 hourly values, not 167"),
        ("time,load\n2013-11-04 00:00,-2\n", "line 2, load: the load -2 is negative"),
        ("time,load\n2013-11-04 00:00,1\n2013-11-04 01:00,lots\n", "line 3, load: expected a"),
        ("time,load\nsoon,1\n", "expected a date and time, not 'soon'"),
        ("time,a,b\n2013-11-04 00:00,1,2\n", "--load-column"),
    ],
    ids=range(5),
)
def test_bad_traffic(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        profile(tmp_path / "t.csv")


def test_a_date_column_and_an_hour_column_from_a_spreadsheet(tmp_path):
    for name, row in (("a", "2013-11-{d},{h},{n}\n"), ("b", "{serial},{h}.0,{n}\n")):
        rows = (
            row.format(d=11 + n // 24, serial=41589 + n // 24, h=n % 24, n=n) for n in range(168)
        )
        (tmp_path / f"{name}.csv").write_text("date,hour,load\n" + "".join(rows))
    assert profile(tmp_path / "b.csv") == profile(tmp_path / "a.csv")
    assert profile(tmp_path / "a.csv") == pytest.approx([n / 167 for n in range(168)])


def test_a_column_of_hours_is_not_taken_for_the_load(tmp_path):
    (tmp_path / "a.csv").write_text("hour\n" + "".join(f"{n}\n" for n in range(168)))
    with pytest.raises(InputError, match="line 1: there is no column of the load"):
        profile(tmp_path / "a.csv")


def test_accents_in_two_forms_are_one_id_and_a_stray_byte_garbles_none(tmp_path):
    clean, path = (DATA / "reports.csv").read_bytes(), tmp_path / "reports.csv"
    path.write_bytes(clean.replace("à".encode(), "a\u0300".encode(), 1))
    assert convert(path).instance == convert(DATA / "reports.csv").instance
    path.write_bytes(clean.replace(b"u3", b"u\xe9"))
    with pytest.raises(InputError, match=r"byte \d+ is not utf-8"):
        convert(path)


def write_buildings(path, crs, declared=True):
    """A 40 m square with a courtyard, two boxes, a bow tie and things to skip, at 60 N."""
    ground = "+proj=aeqd +lat_0=60 +lon_0=10"
    project = pyproj.Transformer.from_crs(ground, crs, always_xy=True).transform
    shapes = [
        (shapely.box(-20, -20, 20, 20) - shapely.box(-5, -5, 5, 5), {"height": "21 m"}),
        (shapely.box(40, 0, 50, 10) | shapely.box(-50, -10, -40, 0), {"building:levels": "4"}),
        (shapely.Polygon([(0, 30), (10, 40), (10, 30), (0, 40)]), {"height": None}),
        (shapely.box(0, -40, 10, -30), {"Height": "100 ft"}),
        (shapely.Point(0, 0), {}),
    ]
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": shapely.transform(shape, project, interleaved=False).__geo_interface__,
        }
        for shape, properties in shapes
    ] + [{"type": "Feature", "properties": None, "geometry": None}]
    data = {"type": "FeatureCollection", "features": features}
    path.write_text(json.dumps(data | ({"crs": {"properties": {"name": crs}}} if declared else {})))


@pytest.mark.parametrize("crs", ["OGC:CRS84", "EPSG:3857", "EPSG:32632"])
def test_buildings_come_in_ground_metres(tmp_path, crs):
    write_buildings(tmp_path / "b.geojson", crs)
    with pytest.warns(InputWarning, match="1 points skipped; 1 null geometries skipped; 1 invalid"):
        terrain = read_terrain(Buildings(file=str(tmp_path / "b.geojson")), 200)
    assert shapely.area(terrain.footprints) == pytest.approx([1500, 100, 100, 25, 25, 100], 1e-3)
    assert terrain.height_m == pytest.approx([21, 12, 12, 15, 15, 30.48])


def test_projected_buildings_need_a_crs(tmp_path, cli):
    write_buildings(tmp_path / "b.geojson", "EPSG:32632", declared=False)
    command = ("generate", "--buildings", tmp_path / "b.geojson", "--out", tmp_path / "i.json")
    code, _, error = cli(*command)
    assert code == 2 and "--crs" in error
    assert cli(*command, "--crs", "EPSG:32632")[0] == 0
    instance = iabgym.read_instance(tmp_path / "i.json")
    iabgym.export_plan(instance, solve(instance, "greedy").plan, tmp_path / "p.geojson")
    donor = json.loads((tmp_path / "p.geojson").read_text())["features"][0]
    assert donor["geometry"]["coordinates"] == pytest.approx([10, 60], abs=1e-3)


def test_the_three_quantities_give_the_same_gains(tmp_path):
    for column, value, conventions in (
        ("gain_db", -76, {}),
        ("Path Loss (dB)", 100, {}),
        ("pathloss", -50, {"offset_db": -50}),
        ("RSRP", -66, {"reference_dbm": 10}),
        ("RSRP", -76 + 10 * np.log10(6300 / 3276), {}),
    ):
        (tmp_path / "r.csv").write_text(f"radio,receiver,{column}\nmast,phone,{value}\n")
        instance = convert(tmp_path / "r.csv", **conventions).instance
        assert instance.gain_db[0, 1] == pytest.approx(-76)


def test_a_converted_network_works_in_solvers_and_envs():
    result = convert(DATA / "reports.csv", ues=5)
    assert [site.id for site in result.instance.sites if site.donor] == ["hub"]
    assert any("RSRP is in dBm" in line for line in result.assumptions)
    assert solve(result.instance, "milp").status == "optimal"
    env = gymnasium.make("iabgym/Energy-v0", instances=[result.instance], render_mode="rgb_array")
    env.reset()
    assert env.step([6] * 3)[4]["unserved_ues"] == 0 and env.render().any()


def test_our_own_graph_converts_back(tmp_path):
    instance = generate("centre-fr1", 5)
    nx.write_graphml(iabgym.to_networkx(instance), tmp_path / "g.graphml")
    for source in (iabgym.to_networkx(instance), tmp_path / "g.graphml"):
        back = convert(source).instance
        assert (back.sites, back.radios, back.ues) == (
            instance.sites,
            instance.radios,
            instance.ues,
        )
        assert np.array_equal(back.gain_db, instance.gain_db)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE g [<!ENTITY a "aaaa">]><graphml>&a;</graphml>', "entities"),
        ("<graphml>" + "<a>" * 50_000, "nested deeper"),
        ("<graphml><graph>", "cut off"),
    ],
    ids=range(3),
)
def test_bad_graphml(tmp_path, text, message):
    (tmp_path / "g.graphml").write_text(text)
    with pytest.raises(InputError, match=message):
        convert(tmp_path / "g.graphml")


def test_an_id_that_looks_like_a_formula_stays_text(tmp_path):
    instance = line(radios=[radio("=1+1", "donor"), radio("<b>$x^$", "relay")])
    iabgym.export_plan(instance, solve(instance, "greedy").plan, tmp_path / "p.csv")
    rows = list(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert [row["radio"] for row in rows[:2]] == ["'=1+1", "<b>$x^$"]
    assert rows[2]["gain_db"] == "-100.0"


def test_every_real_file_goes_to_a_plan_and_a_picture(shared, cli, tmp_path):
    instance, plan = tmp_path / "i.json", tmp_path / "p.json"
    commands = [("generate", "--buildings", path) for path in shared.glob("data/buildings/*")]
    commands += [("generate", "--load-profile", path) for path in shared.glob("data/traffic/*")]
    commands += [
        ("convert", path, "--offset-db", -50, "--carrier-ghz", 28, "--ues", 20)
        for path in shared.glob("data/topologies/*")
    ]
    assert len(commands) == 10
    for command in commands:
        assert cli(*command, "--out", instance)[0] == 0, command
        assert cli("solve", instance, "--option", "iterations=3000", "--out", plan)[0] == 0
        assert cli("plot", instance, plan)[0] == 0
    florence = iabgym.read_instance(instance)
    assert (len(florence.sites), sum(site.donor for site in florence.sites)) == (22, 3)
