"""Ordinary files that are easy to misread."""

import json
import shutil
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from support import DATA

import iabgym
from iabgym import InputError
from iabgym.scenarios.importing import near_features
from iabgym.scenarios.importing.timestamps import Times


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """A command's exit code, all that it says, and its instance."""
    monkeypatch.chdir(shutil.copytree(DATA / "merges", tmp_path / "files"))

    def run(command, **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_text(text)
        writes = command.startswith(("generate", "convert"))
        code, out, err = cli(*command.split(), *["--out", "out.json"] * writes)
        return code, out + err, iabgym.read_instance("out.json") if writes and not code else None

    return run


def gains(instance):
    pairs = np.argwhere(np.isfinite(instance.gain_db))
    return {
        (instance.radios[r].id, instance.receivers[v].id): round(instance.gain_db[r, v] + 2.84)
        for r, v in pairs
    }


@pytest.mark.parametrize(
    ("name", "sites", "rsrp_dbm", "said"),
    [
        (
            "local_cell_ids",
            2,
            "101-1 u1 -70, 101-2 u2 -75, 202-1 u1 -110, 202-1 u3 -72, 202-2 u2 -115",
            "SITE-ID",
        ),
        ("site_sector", 2, "A-1 u1 -70, A-2 u2 -75, B-1 u1 -110, B-1 u3 -72", "SITE-ID"),
        ("neighbours", 2, "c1 u1 -80, c2 u1 -83, c2 u2 -78, c1 u2 -80", "as neighbour"),
        ("na_cell", 1, "11 u1 -80, 11 u2 -85", "2 rows without a radio"),
        ("blank_cell", 1, "11 u1 -80, 11 u2 -85", "the first in line 3"),
        ("beams", 1, "11 u1 -70", "best beam"),
        ("rnti", 2, "11 11-4601 -70, 11 11-4602 -80, 22 22-4601 -95, 22 22-4602 -74", "RNTI"),
        ("one_ue", 2, "11 p0 -80, 12 p1 -85", "each position is a UE"),
    ],
)
def test_reports(run, name, sites, rsrp_dbm, said):
    code, text, instance = run(f"convert reports_{name}.csv")
    assert (code, said in text) == (0, True), text
    expected = {(r, v): int(dbm) for r, v, dbm in map(str.split, rsrp_dbm.split(","))}
    assert (len(instance.sites), gains(instance)) == (sites, expected)


def test_a_position_or_demand_that_changes_takes_its_mean_unless_it_is_a_drive(run):
    assert run("convert reports_moving.csv")[2].ues[0].x == pytest.approx(10.2)
    assert run("convert reports_demand.csv")[2].ues[0].demand_mbps == 6
    drive = "imsi,lon,lat,pci,rsrp\n7,10.001,50,11,-80\n7,10.003,50,11,-90\n"
    code, text, _ = run("convert d.csv", d=drive)
    assert (code, "--column receiver=lon+lat" in text) == (2, True)
    assert run("convert d.csv --column receiver=lon+lat")[2].ues[1].x == pytest.approx(
        143.4, abs=0.2
    )


def test_a_column_of_any_name_stops_a_merge_and_the_user_can_say_what_it_is(run):
    log = "Ort,Zelle,Geraet,Pegel,SINR\nA,1,u,-70,3\nB,1,u,-90,9\n"
    code, text, _ = run("convert log.csv --column rsrp_dbm=Pegel", log=log)
    assert (code, "--column radio=HEADER" in text) == (2, True)
    named = "convert log.csv --column radio=Zelle --column receiver=Geraet --column rsrp_dbm=Pegel"
    code, text, _ = run(named)
    assert (code, "'Ort' (line 3)" in text, "--column radio=Zelle+Ort" in text) == (2, True, True)
    assert gains(run(f"{named} --column radio=Zelle+Ort")[2])["1-B", "u"] == -90
    assert gains(run(f"{named} --column radio=Ort")[2]) == {("1-A", "u"): -70, ("1-B", "u"): -90}
    assert gains(run(f"{named} --column beam=Ort")[2]) == {("1", "u"): -70}
    _, text, averaged = run(f"{named} --column ignore=Ort")
    assert (
        gains(averaged) == {("1", "u"): -80}
        and "1 repeated" in text
        and "measurement: SINR" in text
    )
    for wrong, cause in (
        ("site=Platz", "no column is called 'Platz'"),
        ("raido=Ort", "'radio'?"),
        ("Ort", "ROLE=HEADER"),
    ):
        code, text, _ = run(f"{named} --column {wrong}")
        assert (code, cause in text) == (2, True), text


@pytest.mark.parametrize(("bad", "code"), [(1, 0), (5, 0), (6, 2)])
def test_a_few_bad_rows_are_skipped_and_counted(run, bad, code):
    rows = [f"c,u{n},{'oops' if n < bad else -80}" for n in range(100)]
    found, text, _ = run("convert r.csv", r="\n".join(["cell,ue,rsrp", *rows]))
    assert (found, "line 2, rsrp" in text, f"{bad} " in text) == (code, True, True)
    lines = Path("load_ok.csv").read_text().splitlines()[:101]
    lines[1 : bad + 1] = [f"2024-03-11 {n:02}:00,oops" for n in range(bad)]
    found, text, _ = run("generate --load-profile l.csv", l="\n".join(lines))
    assert (found, "line 2" in text) == (code, True)


@pytest.mark.parametrize(
    ("flags", "hour", "ues", "said"),
    [
        ("load_dotted_seconds.csv", 10, 82, ""),
        ("load_gmt8.csv --time-zone Asia/Shanghai", 12, 82, ""),
        ("load_utc1.csv --time-zone Europe/Rome", 12, 82, ""),
        ("overlap", 12, 82, "24 times repeat those of another file"),
        ("load_repeated_rows.csv", 12, 82, "24 rows repeat"),
        ("load_long_kpis.csv", 3, None, "--only-rows kpi=dl_volume_gb"),
        ("load_long_kpis.csv --column square=cell_id+kpi --squares 7-dl_volume_gb", 3, 8, ""),
        ("load_yyyymmddhh.csv", 3, 8, ""),
        ("load_yymmdd.csv", 12, 82, ""),
        ("load_yyyymmddhh.csv --time-format %Y%m%d%H", 3, 8, ""),
        ("load_yyyymmddhh.csv --time-format %y%m%d%H", 3, None, "does not fit the time format"),
        ("load_ampm.csv", 3, 8, ""),
        ("load_cells.csv", 3, 8, "so it is estimated"),
        ("load_cells.csv --squares A", 3, 8, ""),
        ("load_percent.csv", 3, 8, ""),
        ("load_hhmm.csv", 3, 8, ""),
        ("load_wide.csv", 3, 8, ""),
    ],
)
def test_loads(run, flags, hour, ues, said):
    code, text, instance = run(f"generate --hour {hour} --load-profile {flags}")
    assert (code, instance and len(instance.ues), said in text) == (2 * (ues is None), ues, True), (
        text
    )


def test_one_format_holds_for_a_column_and_no_part_is_dropped():
    with pytest.raises(InputError, match="year first or last; give its pattern with --time-format"):
        Times(["24-03-11 09:00"], None, None)
    with pytest.raises(InputError, match="another format"):
        Times(["2024-03-11 09:00", "2024-03-11 10:00", "1710151200"], None, None).read("1710151200")
    with pytest.raises(InputError, match="IST has no one meaning"):
        Times([], None, None).read("11 March 2024 09:00 IST")
    for stamp in (
        "2024-03-11 17:00:05 GMT+8",
        "Mon Mar 11 2024 04:00:05 GMT-0500 (EST)",
        "11.03.2024 10:00:05 CET",
    ):
        read = Times([stamp], "day-first", None).read(stamp)
        assert read == datetime(2024, 3, 11, 9, 0, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    ("flags", "height_m", "said"),
    [
        ("skybridge.geojson", 18, "above the ground skipped"),
        ("feet_unsaid.geojson --height-unit ft", 359.66, "in ft"),
        ("underground.geojson", 18, "not buildings skipped"),
        ("ms_nested.geojson --height-property height", 27.5, ""),
        ("ground_with_holes.geojson", 18, "not buildings skipped"),
        ("footprints_wkt.csv", 18, ""),
    ],
)
def test_buildings(run, flags, height_m, said):
    code, text, instance = run(f"generate --buildings {flags}")
    assert (code, said in text) == (0, True), text
    assert (len(instance.buildings), max(b.height_m for b in instance.buildings)) == (9, height_m)


def test_a_layer_can_be_chosen(run):
    code, text, _ = run("generate --buildings two_layers.gpkg.gz")
    assert (code, "choose one with --layer" in text) == (2, True)
    layer = text.split("'")[1]
    assert run(f"generate --buildings two_layers.gpkg.gz --layer {layer}")[2].buildings


def test_a_large_map_is_read_in_pieces_and_cut_to_the_same_area(run, monkeypatch):
    for file in ("town.geojson", "town_utm.geojson"):
        command = f"generate --buildings {file} --centre 10.0003,50.0002"
        command += " --set area_km2=0.003 --set sites.count=1"
        whole = run(command)[2]
        with monkeypatch.context() as patch:
            patch.setattr(near_features, "_SAMPLE", 1)
            _, text, cut = run(command + " --set buildings.storey_m=4")  # past the cache
        assert cut == whole and "far from the centre skipped" in text


@pytest.mark.parametrize("name", ["blank", "prefixed", "wkt", "utm", "sectors"])
def test_sites(run, name):
    town = "town_utm.geojson" if name == "utm" else "town.geojson"
    code, text, instance = run(f"generate --buildings {town} --sites sites_{name}.csv")
    assert code == 0, text
    a, b = instance.sites
    assert (b.x - a.x, b.y - a.y) == pytest.approx((71.7, 66.7), abs=0.2)
    if name == "sectors":
        assert [(r.id, r.azimuth_deg) for r in instance.radios] == [
            ("aa", 20),
            ("ab", 90),
            ("ba", 200),
        ]
        assert np.isinf(instance.gain_db[:, :2]).tolist() == [
            [True, False],
            [True, False],
            [False, True],
        ]


def test_a_message_names_its_cause_and_the_key_for_a_flag_that_the_command_lacks(run):
    code, text, _ = run("rapp --config rapp_gbk.yaml --once")
    assert ("save it as UTF-8" in text, "--encoding" in text) == (True, False)
    assert "float32, not int16 or float64" in run("solve float32.npz")[1]
    Path("s.yaml").write_text("load: {files: load_long_kpis.csv}")
    code, text, _ = run("evaluate --scenario s.yaml")
    assert code == 2 and "In place of --only-rows, set the scenario's text.only_rows" in text


def test_the_rapp_reads_offsets_neighbours_and_named_columns_and_journals_skips(run):
    Path("inbox").mkdir()
    now = datetime.now(ZoneInfo("Asia/Shanghai")).strftime("%F %T UTC+08:00")
    Path("inbox/r.csv").write_text(
        f"time,Zelle,ue,rsrp,n1_cell,n1_rsrp,sinr\n{now},s0a,u1,-80,s1a,-82,3\n{now},s0a,N/A,-80,,,\n"
        f"{now},s0a,u1,-82,,,4\n"
    )
    with Path("rapp.yaml").open("a") as config:
        config.write("columns: {radio: Zelle}\n")
    run("rapp --config rapp.yaml --once")
    read = json.loads(Path("state/journal.jsonl").read_text().splitlines()[-1])["read"]
    notes = " ".join(read["notes"])
    assert (read["ues"], read["set_aside"]) == (1, {})
    assert all(
        part in notes for part in ("1 rows without a radio", "measurement: sinr", "1 repeated")
    )


def test_wide_digits_exponents_and_hard_spaces(run):
    wide = "cell,ue,rsrp\nc,u,\uff0d\uff17\uff10\uff0e\uff10\n"
    assert gains(run("convert w.csv", w=wide)[2]) == {("c", "u"): -70}
    wkt = (
        Path("footprints_wkt.csv").read_text().replace(",18,", ",1.8E+01,").replace("10 ", "10\xa0")
    )
    assert [b.height_m for b in run("generate --buildings b.csv", b=wkt)[2].buildings] == [18] * 9


def test_rows_without_a_load_are_counted(run):
    rows = Path("load_ok.csv").read_text() + "2024-03-18 00:00,N/A\n2024-03-18 01:00,\n"
    code, text, _ = run("generate --load-profile l.csv", l=rows)
    assert (code, "2 rows without a load are skipped, the first in line 170" in text) == (0, True)
