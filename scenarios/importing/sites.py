"""Sites from a table."""

import logging
import re
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from iabgym.errors import InputError, located, quoted, reading, warn
from iabgym.geography import FOOT_M, WGS84, ground_crs, look_like_degrees, transformer
from iabgym.instance import MAX_RADIOS, check_size, index_ids
from iabgym.io.reading_tables import read_table_text, truth
from iabgym.io.roles import Table, table_with
from iabgym.scenarios.placement import Layout
from iabgym.scenarios.settings import MAX_SECTORS, Scenario
from iabgym.scenarios.terrain import Terrain

_HEIGHTS = ("height", "antennaheight", "mastheight", "towerheight", "heightagl")
_COLUMNS = {
    "id": "id siteid | site | name sitename | code sitecode",
    "x": "x xm east easting",
    "y": "y ym north northing",
    "x_ft": "xft xfeet",
    "y_ft": "yft yfeet",
    "longitude": "longitude lon lng long | longitudedeg londeg sitelongitude sitelon",
    "latitude": "latitude lat | latitudedeg latdeg sitelatitude sitelat",
    "wkt": "wkt geom geometry thegeom",
    "donor": "donor isdonor fibre fiber",
    "height_m": "|".join(f"{name} {name}m" for name in _HEIGHTS),
    "height_ft": "|".join(f"{name}ft {name}feet" for name in _HEIGHTS),
    "azimuth_deg": "azimuth azimuthdeg",
}
_NUMERIC = _COLUMNS.keys() - {"id", "donor", "wkt"}
_POINT = re.compile(
    r"(?:SRID=\d+;)?POINT ?Z? ?\( ?(-?\d+\.?\d*) (-?\d+\.?\d*)( [-\d.]+)? ?\)", re.I
)
_SAME_MAST_M, _SAME_ID_M = 3, 50  # rows this near are one site; the second, if they share an id
_MAX_ID = 190  # a radio's id is its site's and a letter
_NO_PLACE = "needs values of x and y or, with --buildings, of longitude and latitude"

Rows = list[tuple[int, dict]]


class _Site(NamedTuple):
    id: str
    xyz: tuple[float, float, float]
    donor: bool
    azimuths_deg: tuple[float, ...]  # those that its rows state


def read_sites(scenario: Scenario, terrain: Terrain) -> Layout:
    """Read the scenario's table of sites, with positions in the terrain's metres."""
    path = scenario.sites.file or ""
    content, text = read_table_text(path, scenario.text.encoding), scenario.text
    with reading(path):
        needs = ("x|x_ft|longitude|wkt", "y|y_ft|latitude|wkt")
        table = table_with(content, _COLUMNS, needs, _NUMERIC, text.columns, text.decimal)
        logging.getLogger("iabgym").info("%s: %s", path, table.columns_taken)
        if table.unused:
            warn(f"columns not used: {', '.join(table.unused.values())}")
        rows = _near_the_area(_in_metres(_placed(table), terrain), terrain.side_m)
        if len(rows) > 10 * MAX_RADIOS:
            raise InputError(f"{len(rows):,} rows in the area is far past the limit of sites")
        sites = _one_a_mast([_site(n, *row, scenario) for n, row in enumerate(rows)], scenario)
        check_size(len(sites), len(sites) * scenario.sites.sectors, 0)
        ids = list(index_ids("sites", [site.id for site in sites]))
        xyz = np.array([site.xyz for site in sites])
        donor = np.array([site.donor for site in sites])
        if not donor.any():
            donor[np.linalg.norm(xyz[:, :2] - terrain.side_m / 2, axis=1).argmin()] = True
            warn(f"names no donor, so the most central site, {ids[donor.argmax()]}, is one")
        if walled := [ids[n] for n in np.flatnonzero(terrain.is_walled_in(xyz))]:
            inside = f"inside a building and below its roof: {', '.join(walled)}"
            if scenario.buildings.file and not any("height_m" in row for _, row in rows):
                raise InputError(f"{inside}, at sites.height_m; give each site a column height_m")
            warn(inside)
    stated_deg = [site.azimuths_deg for site in sites]
    first_deg = np.array([azimuths[0] if azimuths else 0.0 for azimuths in stated_deg])
    return Layout(ids, xyz, donor, first_deg, stated_deg if max(map(len, stated_deg)) > 1 else None)


def _placed(table: Table) -> Rows:
    """Return the rows that have coordinates, each with its line number."""
    rows = []
    for line, row, _ in table.rows():
        if "wkt" in row and not row.keys() & {"x", "longitude"}:
            if not (point := _POINT.fullmatch(row["wkt"])):
                table.skips.add_bad(
                    f"line {line}", f"expected POINT(x y), not {quoted(row['wkt'])}"
                )
                continue
            row["x"], row["y"] = float(point[1]), float(point[2])
        if row.keys() & {"x", "x_ft", "longitude"} and row.keys() & {"y", "y_ft", "latitude"}:
            rows.append((line, row))
        else:
            table.skips.add(line, "without a place")
    if not rows:
        raise InputError(f"every row {_NO_PLACE}")
    table.skips.warn()
    return rows


def _in_metres(rows: Rows, terrain: Terrain) -> Rows:
    """Give every row `x` and `y`, and `height_m` if it has a height."""
    for _, row in rows:
        for feet, metres in (("x_ft", "x"), ("y_ft", "y"), ("height_ft", "height_m")):
            if feet in row:
                row.setdefault(metres, FOOT_M * row[feet])
    project = terrain.origin and transformer(WGS84, ground_crs(terrain.origin))
    plain = [
        row for _, row in rows if {"x", "y"} <= row.keys() and not (project and "latitude" in row)
    ]
    xy = np.array([(row["x"], row["y"]) for row in plain]).reshape(-1, 2)
    # One site at (100, 50) may well be in metres, so the place on Earth decides where it is known.
    if project and len(xy) and (np.abs(xy) <= 180).all():
        for columns in (slice(None), slice(None, None, -1)):
            with np.errstate(invalid="ignore"):
                there = _is_near(np.column_stack(project(*xy[:, columns].T)), terrain.side_m)
            if there.any() and "longitude" not in plain[0]:
                names = ("longitude", "latitude")[columns]
                warn(f"x and y are degrees, and are read as {' and '.join(names)}")
                for row in plain:
                    row |= dict(zip(names, (row["x"], row["y"]), strict=True))
    if terrain.from_file and len(xy) and "longitude" not in plain[0]:
        with np.errstate(invalid="ignore"):
            there = terrain.from_file(xy)
        if _is_near(there, terrain.side_m).any() and not _is_near(xy, terrain.side_m).any():
            warn("x and y are read in the CRS of the buildings")
            for row, (x, y) in zip(plain, there.tolist(), strict=True):
                row["x"], row["y"] = x, y
            xy = there
    if look_like_degrees(xy) and "longitude" not in plain[0]:
        raise InputError(
            "x and y look like degrees, not metres; degrees need --buildings of the same place"
        )
    for line, row in rows:
        if project and "longitude" in row and "latitude" in row:
            row["x"], row["y"] = project(row["longitude"], row["latitude"])
        if "x" not in row or "y" not in row:
            raise InputError(f"line {line}: {_NO_PLACE}")
    return rows


def _is_near(xy: np.ndarray, side_m: float) -> np.ndarray:
    """Return whether each point is inside the area, or within half its side of it."""
    return np.asarray((np.abs(xy / side_m - 0.5) <= 1).all(axis=1))


def _near_the_area(rows: Rows, side_m: float) -> Rows:
    """Return the rows that lie in or near the area, without any last row of sums."""
    xy = np.array([(row["x"], row["y"]) for _, row in rows])
    if len(rows) > 2 and "id" not in rows[-1][1] and np.allclose(xy[:-1].sum(axis=0), xy[-1]):
        warn(f"line {rows[-1][0]} holds the sums of the rows above it, and is skipped")
        rows, xy = rows[:-1], xy[:-1]
    near = _is_near(xy, side_m)
    if not near.any():
        raise InputError(
            f"line {rows[0][0]}: the site is at ({xy[0, 0]:.0f}, {xy[0, 1]:.0f}) m, and all are "
            f"far outside the area of 0 to {side_m:.0f} m; see --centre and area_km2"
        )
    if not near.all():
        first = rows[near.argmin()][0]
        warn(f"{(~near).sum()} sites far outside the area skipped, the first in line {first}")
    return [row for row, kept in zip(rows, near, strict=True) if kept]


def _site(n: int, line: int, row: dict, scenario: Scenario) -> _Site:
    name, height_m = row.get("id", f"s{n}"), row.get("height_m", scenario.sites.height_m)
    with located(f"line {line}"):
        if not 1 < height_m <= 1000:
            raise InputError(f"the height is {height_m:g} m, not above 1 and up to 1000")
        if len(name) > _MAX_ID:
            raise InputError(f"the id is longer than the limit of {_MAX_ID} characters")
        donor = truth(row.get("donor", ""))
    return _Site(
        name,
        (row["x"], row["y"], height_m),
        donor,
        (row["azimuth_deg"],) if "azimuth_deg" in row else (),
    )


def _one_a_mast(sites: list[_Site], scenario: Scenario) -> list[_Site]:
    """Merge the rows of one mast's cells or sectors into one site, at the first row's position."""
    xy = np.array([site.xyz[:2] for site in sites])
    tree, merged, gone = KDTree(xy), [], set[int]()
    for n, site in enumerate(sites):
        if n not in gone:
            same = set(tree.query_ball_point(xy[n], _SAME_MAST_M))
            same |= {k for k in tree.query_ball_point(xy[n], _SAME_ID_M) if sites[k].id == site.id}
            mast = [sites[k] for k in sorted(same - gone)]
            azimuths_deg = tuple(dict.fromkeys(a % 360 for one in mast for a in one.azimuths_deg))
            if len(azimuths_deg) > MAX_SECTORS:
                raise InputError(f"{site.id!r} has more than the limit of {MAX_SECTORS} sectors")
            donor = any(one.donor for one in mast)
            merged.append(site._replace(donor=donor, azimuths_deg=azimuths_deg))
            gone |= same
    if len(merged) < len(sites):
        sectors = f"{scenario.sites.sectors} of them (sites.sectors)"
        if any(len(site.azimuths_deg) > 1 for site in merged):
            sectors = "a radio for each of its azimuths"
        warn(
            f"{len(sites)} rows coincide at {len(merged)} points, so they are sectors: each point "
            f"is one site, with {sectors}"
        )
    return merged
