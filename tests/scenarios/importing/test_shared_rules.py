"""The rules that the readers of counts, load and reports share, and the advice of their refusals.

Advice is tested by running it: the flags that end a refusal are added to the command as they are.
"""

import re
import shlex
import warnings
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
import yaml
from support import DATA

import iabgym
from iabgym import scenarios
from iabgym.scenarios.importing.flags import with_keys_for_flags
from iabgym.scenarios.recording import recording_of

MONDAY, HOURS = datetime(2024, 1, 8), 5 * 168
PLACES = "name,x,y\nA,0,0\nB,100,0\n"
QUARTER = {(0, 0): 0.25, (100, 0): 0.75}
HALF = {(0, 0): 0.5, (100, 0): 0.5}


def table(header, *rows, minutes=60):
    """Five weeks of these rows. `{c}` is twice `{a}`, `{b}` three times, and noon is busiest."""
    lines = [header]
    for n in range(HOURS * 60 // minutes):
        t = MONDAY + timedelta(minutes=minutes * n)
        a, end = 100 if t.hour == 12 else 10, t + timedelta(minutes=minutes)
        tokyo = (t - datetime(1970, 1, 1, 9)) // timedelta(seconds=1)
        lines += [row.format(t=t, end=end, tokyo=tokyo, a=a, b=3 * a, c=2 * a) for row in rows]
    return "\n".join(lines) + "\n"


class Outcome(NamedTuple):
    result: Any  # None after a refusal
    said: str

    @property
    def advice(self):
        """The flags with which a refusal ends."""
        assert self.result is None, self.said
        return shlex.split(re.search(r"( --[\w-]+ ('[^']*'|\S+))+$", self.said.strip())[0])


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Run a command. `generate` stops once it has read its scenario's demand, and returns that."""
    monkeypatch.chdir(tmp_path)
    read = []

    def build_city(scenario, *_, **__):
        read.append(recording_of(scenario) or scenario.load.profile)
        raise SystemExit

    monkeypatch.setattr(scenarios, "build_city", build_city)

    def run(*command):
        with warnings.catch_warnings(action="always"):
            code, out, error = cli(*command, "--out", "out.json")
        if code:
            assert code == 2 and error.count("error: ") == 1
            return Outcome(None, error)
        return Outcome(read.pop() if read else iabgym.read_instance("out.json"), out + error)

    return run


@pytest.fixture
def counts(run):
    def counts(files, *flags, places=PLACES, **text):
        files = {f"c{n}.csv": t for n, t in enumerate([files] if isinstance(files, str) else files)}
        scenario = {"recorded": {"counts": list(files), "places": "places.csv"}, "text": text}
        for name, content in {**files, "places.csv": places, "s.yaml": yaml.dump(scenario)}.items():
            Path(name).write_text(content)
        return run("generate", "--scenario", "s.yaml", *flags)

    return counts


@pytest.fixture
def reports(run):
    def reports(content, *flags):
        Path("r.csv").write_text(content.replace("|", "\n"))
        return run("convert", "r.csv", *flags)

    return reports


def shares(outcome):
    assert outcome.result, outcome.said
    load, places = outcome.result.load, map(tuple, outcome.result.xy.tolist())
    return dict(zip(places, (load.sum(axis=0) / load.sum()).round(3).tolist(), strict=True))


def busiest_hour(outcome):
    return outcome.result.load.sum(axis=1)[:24].argmax()


def rsrp(outcome):
    """Each link as "radio receiver dBm"."""
    instance = outcome.result
    assert instance, outcome.said
    return ", ".join(
        f"{instance.radios[r].id} {instance.receivers[v].id} {instance.gain_db[r, v] + 2.84:.0f}"
        for r, v in np.argwhere(np.isfinite(instance.gain_db))
    )


WIDE = table("time,A,B", "{t},{a},{b}")
BY_NUMBER = table("time,sensor_id,count", "{t},1,{a}", "{t},2,{b}")
WITH_FID = "FID,{},x,y\n0,1,0,0\n1,2,100,0\n2,3,0,100\n"
TWO_WAYS = table("time,place,in,out", "{t},A,{a},0", "{t},B,{a},{c}")
CELLS = table("time,enb,cell,users", "{t},1,11,{a}", "{t},11,1,{b}")
SITES = table("time,site,cell,users", "{t},A,A1,{a}", *(f"{{t}},B,B{n},{{a}}" for n in range(3)))


@pytest.mark.parametrize(
    ("content", "places", "columns", "said"),
    [
        (WIDE, PLACES, {}, "joined headers to 'name' of .*places.csv, and 2 of 2 places match"),
        (BY_NUMBER, WITH_FID.format("sensor_id"), {}, "'sensor_id' to 'sensor_id'.* 2 of 3"),
        (BY_NUMBER, WITH_FID.format("sensor_id"), {"place": "sensor_id"}, "to 'sensor_id'"),
        (BY_NUMBER, WITH_FID.format("Messstelle"), {}, "to 'Messstelle'"),
        (BY_NUMBER, "floors,id,x,y\n2,001,0,0\n1,002,100,0\n", {}, "to 'id'"),
        (BY_NUMBER, "sensor_id,new,x,y\n2,1,0,0\n1,2,100,0\n", {"id": "new"}, "to 'new'"),
        (BY_NUMBER, "no,x,y\n1,0,0\n2,100,0\n", {"id": "no"}, "to 'no'"),
        (TWO_WAYS, PLACES, {"count": "in+out"}, "'in\\+out' as count"),
        (CELLS, "id,x,y\n1-11,0,0\n11-1,100,0\n", {"count": "users", "place": "enb+cell"}, "2 of"),
        (
            CELLS,
            "enb,cell,x,y\n1,11,0,0\n11,1,100,0\n",
            {"count": "users", "place": "enb+cell"},
            "",
        ),
        (SITES, PLACES, {"count": "users"}, "'cell' as part.*present at an instant"),
        (SITES, "site,x,y\nA,0,0\nB,100,0\nB,100,0\n", {"count": "users"}, "'site' to 'site'"),
        (table("Zeit,counter_A,counter_B", "{t},{a},{b}"), PLACES, {}, "2 of 2"),
        (table("time,A (all),B (all),rain", "{t},{a},{b},0"), PLACES, {}, "left out.*: rain"),
        (table("time,H,T,total", "{t},{a},{b},0"), "id,x,y\nH,0,0\nT,100,0\n", {}, "2 of 2"),
        (
            WIDE.replace("01-23 05:00:00,10", "01-23 05:00:00,-1"),
            PLACES,
            {},
            "missing value with -1",
        ),
        (
            table("time,place,status,count", "{t},A,raw,0", "{t},A,final,{c}", "{t},B,raw,{b}"),
            PLACES,
            {},
            "averaged although they differ in: status",
        ),
        (
            table(
                "time,place,direction,count",
                *("{t},A,total,{a}", "{t},B,N,{a}", "{t},B,S,{c}", "{t},B,total,{b}"),
            ),
            PLACES,
            {},
            "'direction' as part",
        ),
    ],
    ids=[
        "wide",
        "row-counter",
        "row-counter-and-named-place",
        "row-counter-and-unknown-header",
        "leading-zeros",
        "named-id",
        "a-named-row-counter",
        "two-ways",
        "exact-ids-first",
        "id-of-two-columns-in-both",
        "cells-of-a-site",
        "places-listed-by-cell",
        "prefixed",
        "suffixed",
        "places-named-like-times",
        "minus-one",
        "state",
        "directions-and-their-total",
    ],
)
def test_counts_land_at_their_places(counts, content, places, columns, said):
    outcome = counts(content, places=places, columns=columns)
    assert (shares(outcome), busiest_hour(outcome)) == (QUARTER, 12)
    assert re.search(said, outcome.said), outcome.said


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_no_order_of_rows_or_columns_and_no_other_column_moves_a_count(counts, seed):
    rng = np.random.default_rng(seed)
    ids, sizes = rng.permutation(6)[:4] + 1, rng.integers(1, 50, 4)
    places = pd.DataFrame({"sensor_no": ids, "x": range(4), "y": 0}).sample(
        frac=1, random_state=rng
    )
    places = places.assign(OBJECTID=range(1, 5), zone=rng.integers(1, 3, 4))
    times = pd.date_range(MONDAY, periods=HOURS, freq="h")
    rows = pd.DataFrame(
        {"time": times.repeat(4), "Zähler": [*ids] * HOURS, "count": [*sizes] * HOURS}
    )
    rows = rows.assign(month=rows["time"].dt.month, wind=rng.integers(0, 7, len(rows)))
    rows, places = (
        frame.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)
        for frame in (rows, places)
    )
    found = shares(counts(rows.to_csv(index=False), places=places.to_csv(index=False)))
    assert [found[x, 0] for x in range(4)] == pytest.approx(sizes / sizes.sum(), abs=1e-3)


def test_a_month_is_no_place_and_a_place_without_a_position_is_named(counts):
    months = table("time,month,street,count", "{t},{t.month},A,{a}", "{t},{t.month},B St,{b}")
    outcome = counts(months, places="no,name,x,y\n1,A,0,0\n2,B Street,100,0\n")
    assert shares(outcome) == {(0, 0): 1}
    assert re.search("warning: .*1 left out.*: B St\n.*'street' as place", outcome.said)


def test_ids_that_match_no_place_get_one_line_and_no_advice(counts):
    columns = {"count": "users", "place": "enb+cell"}
    for outcome in (
        counts(CELLS.replace(",11,1,", ",12,1,"), places="id,x,y\n11-1,0,0\n", columns=columns),
        counts(table("time,C,D", "{t},1,2"), places="id,x,y\n1,0,0\n2,100,0\n"),
    ):
        assert re.fullmatch("error: .*c0.csv: no header or id is the name of .*\n", outcome.said)
        assert "--" not in outcome.said


def test_counts_of_intervals_add_up_and_users_present_are_averaged(counts):
    files = table("time,A", "{t},{c}"), table("time,B", "{t},{a}", minutes=30)
    outcome = counts(files)
    assert shares(outcome) == HALF
    assert "of 30 and 60 minutes" in outcome.said and "within an hour add up" in outcome.said
    outcome = counts(files, "--count-kind", "instant")
    assert shares(outcome) == {(0, 0): 0.667, (100, 0): 0.333} and "are averaged" in outcome.said
    gaps = re.sub(r"(.* 03:30:00).*\n(.* 04:00:00).*", r"\2,n/a", files[1])
    assert np.array_equal(counts([files[0], gaps]).result.load, counts(files).result.load)


def test_the_end_of_a_period_and_epoch_times_are_read_as_for_the_load(counts, run):
    ends = counts(table("end_time,A,B", "{end},{a},{b}"))
    assert busiest_hour(ends) == 12 and "the end of its period" in ends.said
    epochs = table("time,A,B", "{tokyo},{a},{b}")
    epochs += "".join(f"{1707663600 + 3600 * n},10,30\n" for n in range(9))
    warning = "epoch times are read in the time zone UTC; --time-zone sets another"
    assert warning in counts(epochs).said
    assert warning in run("generate", "--load-profile", "c0.csv", "--load-column", "A").said
    in_tokyo = counts(epochs, "--time-zone", "Asia/Tokyo")
    assert busiest_hour(in_tokyo) == 12 and "epoch" not in in_tokyo.said


KPIS = table(
    "time,site,KPI name,Richtung,value",
    *("{t},A,Active users,ein,{a}", "{t},B,Active users,ein,{a}", "{t},B,Active users,aus,{c}"),
    *("{t},A,Availability,ein,100", "{t},B,Availability,ein,100"),
)


@pytest.mark.parametrize(
    ("content", "columns", "named"),
    [
        (TWO_WAYS, {}, "in, out"),
        (SITES, {"place": "site"}, "users"),
        (KPIS, {"count": "value"}, "'KPI name'.*Availability.*'Richtung'"),
    ],
    ids=["two-ways", "users", "kinds-and-parts"],
)
def test_advice_on_counts_gives_the_right_shares(counts, content, columns, named):
    refused = counts(content, columns=columns)
    assert re.search(named, refused.said)
    assert shares(counts(content, *refused.advice, columns=columns)) == QUARTER


@pytest.mark.slow
def test_advice_on_places_gives_the_right_shares(counts):
    places = "name,Lon_WGS84,Lat_WGS84\nA,9,45\nB,9.001,45\n"
    outcome = counts(WIDE, *counts(WIDE, places=places).advice, places=places)
    assert outcome.result.in_degrees and shares(outcome) == {(9, 45): 0.25, (9.001, 45): 0.75}


@pytest.mark.slow
def test_two_joins_that_disagree_are_both_offered(counts):
    places = "old_id,new_id,x,y\n2,1,0,0\n1,2,100,0\n"
    ways = counts(BY_NUMBER, places=places).said.split("Choose with ")[1].split(" or ")
    found = [shares(counts(BY_NUMBER, *way.split(), places=places))[0, 0] for way in ways]
    assert ("old_id" in ways[0], found) == (True, [0.75, 0.25])


@pytest.mark.slow
def test_advice_works_as_keys_of_a_scenario_too(counts):
    refused = counts(KPIS)
    key_of = dict(
        re.findall(r"of (\S+), set the scenario's text\.(\w+)", with_keys_for_flags(refused.said))
    )
    advice = zip(refused.advice[::2], refused.advice[1::2], strict=True)
    keys = {key_of[flag]: dict([value.split("=")]) for flag, value in advice}
    assert shares(counts(KPIS, **keys)) == QUARTER


@pytest.mark.slow
def test_advice_on_the_order_of_dates_works_and_other_files_settle_it(counts):
    lines = table("time,A,B", "{t:%d/%m/%Y %H:%M},{a},{b}").splitlines(keepends=True)
    early, late = "".join(lines[:49]), "".join(lines[:1] + lines[49:])
    assert "--date-order day-first or" in counts(early).said
    assert "5 whole weeks" in counts(early, "--date-order", "day-first").said
    assert str(counts([early, late]).result.first_monday) == "2024-01-08"


def test_advice_on_load_gives_the_right_week(run):
    path = DATA / "merges/load_long_kpis.csv"
    week = run("generate", "--load-profile", path, *run("generate", "--load-profile", path).advice)
    volume = [float(line.split(",")[3]) for line in path.read_text().split() if "volume" in line]
    assert week.result[: len(volume)] == pytest.approx(np.divide(volume, max(volume)))


def test_load_adds_parts_and_knows_placeholders(run):
    rows = "|0:00,a,UL,1|0:00,a,DL,3|1:00,a,UL,1|1:00,a,DL,1|2:00,a,UL,-1|3:00,a,UL,1"
    Path("l.csv").write_text("time,cell,direction,load" + rows.replace("|", "\n2024-01-08 0"))
    # At 3:00 the downlink is missing, and takes its usual two thirds.
    assert run("generate", "--load-profile", "l.csv").result[:4] == (1, 0.5, 0.625, 0.75)


def test_counts_are_not_joined_to_a_row_counter_unless_it_is_named(counts):
    places = "no,x,y\n1,0,0\n2,100,0\n"
    refused = counts(BY_NUMBER, places=places)
    assert "'no' of" in refused.said and "seems to number the rows" in refused.said
    assert shares(counts(BY_NUMBER, *refused.advice, places=places)) == QUARTER


def test_a_sites_missing_cell_is_not_idle_in_counts(counts):
    gaps = re.sub(r"2024-01-24 .*,B[12],.*\n", "", SITES)
    whole, filled = (counts(content, columns={"count": "users"}) for content in (SITES, gaps))
    assert np.array_equal(filled.result.load, whole.result.load)
    assert "48 missing counts of parts" in filled.said


def test_a_nodes_cells_are_its_own(reports):
    drive = "time,longitude,latitude,CellID,NODEHEX,rsrp|10:00:00,9.1,45.1,1,A1,-80"
    outcome = reports(f"{drive}|10:01:00,9.11,45.1,1,B2,-82|10:02:00,9.12,45.1,1,-,-99")
    assert rsrp(outcome) == "A1-1 p0 -80, B2-1 p1 -82" and "without a site are skip" in outcome.said


def test_counters_states_and_labels_are_averaged_over_in_one_note(reports):
    outcome = reports(
        "time,longitude,latitude,cell,rsrp,state,dl_bytes,Wetter|10:00:00,9.1,45.1,7,-80,D,500,gut"
        "|10:00:01,9.1,45.1,7,-82,I,0,nass|10:00:02,9.101,45.1,8,-90,D,700,gut"
    )
    assert rsrp(outcome) == "7 p0 -81, 8 p1 -90"
    assert "averaged although they differ in: state, dl_bytes, Wetter\n" in outcome.said


@pytest.mark.parametrize("column", ["serving_cell", "rx_node", "best_beam", "N1_EARFCN"])
def test_an_identity_that_splits_no_radio_is_no_doubt(reports, column):
    assert rsrp(reports(f"cell,ue,rsrp,{column}|c,u,-70,1|c,v,-80,2")) == "c u -70, c v -80"


@pytest.mark.parametrize(
    ("content", "named", "links"),
    [
        (
            "ue,cell,S_RSRP,N1,N1_RSRP|u1,c1,-80,c2,-90|u2,c2,-85,c1,-95",
            "rsrp_dbm=S_RSRP",
            "c1 u1 -80, c1 u2 -95, c2 u1 -90, c2 u2 -85",
        ),
        (
            "GPS Longitude,GPS Latitude,LTE PCI,Best RSRP [dBm]|9.1,45.1,7,-80",
            "radio; .*rsrp_dbm; .*longitude.*latitude",
            "7 p0 -80",
        ),
        (
            "time,x,y,cell,eNodeB ID,rsrp|0,0,0,1,A,-80|1,90,0,1,B,-82",
            "'eNodeB ID' \\(line 3\\)",
            "A-1 p0 -80, B-1 p1 -82",
        ),
        (
            "time,ue,pci,node,EARFCN,SS beam,state,rsrp|0,u,1,A,100,0,D,-70|0,u,1,A,100,1,I,-90"
            "|0,u,1,A,200,0,D,-80|3,v,1,B,100,0,D,-85",
            "'node'.*'EARFCN'.*'SS beam'",
            "A-1-100 u -70, A-1-200 u -80, B-1-100 v -85",
        ),
        (
            "imsi,x,y,pci,band,rsrp|7,0,0,1,n78,-70|7,500,0,1,n1,-90",
            "'band'.*moves by 500 m",
            "1-n78 0-0 -70, 1-n1 500-0 -90",
        ),
        (
            "ue,pci,arfcn,rsrp,n1_pci,n1_rsrp|u,1,100,-70,2,-99|v,1,200,-80,2,-99",
            "'arfcn'",
            "1-100 u -70, 1-200 v -80",
        ),
        (
            "ue,cell,S_PCI,rsrp,n1_pci,n1_rsrp|u,901,1,-70,2,-90|v,902,2,-80,1,-95",
            "named by PCI",
            "1 u -70, 1 v -95, 2 u -90, 2 v -80",
        ),
        ("ue,cell,rsrp,n1_pci,n1_rsrp|u,901,-70,2,-90", "named by PCI", "901 u -70"),
    ],
    ids=[
        "rsrp-and-bare-neighbours",
        "every-header",
        "node-at-other-positions",
        "node-carrier-and-beam",
        "carrier-on-a-drive",
        "carrier-with-neighbours",
        "neighbours-by-pci",
        "neighbours-by-pci-alone",
    ],
)
def test_one_refusal_of_reports_is_enough_and_its_advice_is_right(reports, content, named, links):
    refused = reports(content)
    assert re.search(named, refused.said), refused.said
    assert rsrp(reports(content, *refused.advice)) == links


def test_every_polygon_of_the_ground_is_skipped(cli, tmp_path):
    path, few = DATA / "merges/ground_parts.geojson", "ues.spots_per_km2=1"
    assert cli("generate", "--buildings", path, "--set", few, "--out", tmp_path / "i.json")[0] == 0
    assert [b.height_m for b in iabgym.read_instance(tmp_path / "i.json").buildings] == [20] * 9
