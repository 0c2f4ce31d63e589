"""Sites from a CSV."""

import numpy as np

from iabgym.errors import InputError, located, warn
from iabgym.geography import WGS84, ground_crs, transformer
from iabgym.instance import check_size, index_ids
from iabgym.io.reading_tables import read_records, truth
from iabgym.scenarios.placement import Layout
from iabgym.scenarios.settings import Scenario
from iabgym.scenarios.terrain import Terrain

_COLUMNS = {
    "id": "id site siteid name sitename",
    "x": "x xm east easting",
    "y": "y ym north northing",
    "longitude": "longitude lon lng long",
    "latitude": "latitude lat",
    "donor": "donor isdonor fibre fiber",
    "height_m": "height heightm",
    "azimuth_deg": "azimuth azimuthdeg",
}
_NUMERIC = ("x", "y", "longitude", "latitude", "height_m", "azimuth_deg")


def read_sites(scenario: Scenario, terrain: Terrain) -> Layout:
    path, text = scenario.sites.file or "", scenario.text
    needs = ("x|longitude", "y|latitude")
    rows, unused = read_records(path, _COLUMNS, needs, _NUMERIC, text.decimal, text.encoding)
    if unused:
        warn(f"{path}: columns not used: {', '.join(unused)}")
    with located(path):
        check_size(len(rows), len(rows) * scenario.sites.sectors, 0)
        ids = [row.get("id", f"s{n}") for n, (_, row) in enumerate(rows)]
        index_ids("sites", ids)
        project = terrain.origin and transformer(WGS84, ground_crs(terrain.origin))
        xyz, donor = np.zeros((len(rows), 3)), np.zeros(len(rows), bool)
        for n, (line, row) in enumerate(rows):
            with located(f"line {line}"):
                if project and "longitude" in row and "latitude" in row:
                    row["x"], row["y"] = project(row["longitude"], row["latitude"])
                if "x" not in row or "y" not in row:
                    raise InputError("needs x and y, or longitude and latitude with --buildings")
                xyz[n] = row["x"], row["y"], row.get("height_m", scenario.sites.height_m)
                donor[n] = truth(row.get("donor", ""))
                if not (np.abs(xyz[n, :2] / terrain.side_m - 0.5) <= 1).all():
                    raise InputError(
                        f"the site is at ({xyz[n, 0]:.0f}, {xyz[n, 1]:.0f}) m, far outside the "
                        f"area of 0 to {terrain.side_m:.0f} m; see --centre and area_km2"
                    )
                if not 1 < xyz[n, 2] <= 1000 or len(ids[n]) > 190:
                    raise InputError("needs a height above 1 and up to 1000 m, and a shorter id")
    if not donor.any():
        donor[np.linalg.norm(xyz[:, :2] - terrain.side_m / 2, axis=1).argmin()] = True
        warn(f"{path}: names no donor, so the most central site, {ids[donor.argmax()]}, is one")
    if walled := [
        name for name, inside in zip(ids, terrain.is_walled_in(xyz), strict=True) if inside
    ]:
        warn(f"{path}: inside a building and below its roof: {', '.join(walled)}")
    return Layout(ids, xyz, donor, np.array([row.get("azimuth_deg", 0.0) for _, row in rows]))
