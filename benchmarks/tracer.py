"""Sionna RT against the path-loss formula, in its Munich, as in docs/results/realism.md."""

import numpy as np
import shapely
import sionna.rt

from iabgym.scenarios import Scenario, from_sionna, load_scenario
from iabgym.scenarios.channel import path_loss_db
from iabgym.scenarios.terrain import Terrain

SITES, UES, REACH_M = 6, 80, 150
# No antennas, and so little noise that every UE with any path is kept.
BARE = {"sites": {"sectors": 1}, "radios": {"main_dbi": 0}, "band": {"noise_density_dbm_hz": -300}}


def main() -> None:
    scene, rng = sionna.rt.load_scene(sionna.rt.scene.munich), np.random.default_rng(0)
    buildings = from_sionna(scene, [(0, 0)], [], max_depth=0).buildings
    outlines = np.array([shapely.Polygon(b.rings[0], b.rings[1:]) for b in buildings])
    terrain = Terrain(0, outlines, np.array([b.height_m for b in buildings]))
    filled = shapely.buffer(shapely.union_all([shapely.Polygon(b.rings[0]) for b in buildings]), 1)
    points = rng.uniform(-REACH_M, REACH_M, (20 * UES, 2))
    streets = points[~shapely.intersects_xy(filled, *points.T)]
    sites, ues = streets[:SITES], streets[SITES : SITES + UES]
    instance = from_sionna(scene, sites, ues, load_scenario(BARE), donors=range(SITES))

    ues = np.array([(ue.x, ue.y, 1.5) for ue in instance.ues])
    in_sight = terrain.in_sight(np.column_stack([sites, np.full(SITES, 10)]), ues)
    ground_m = np.linalg.norm(ues[:, :2] - sites[:, None], axis=-1)
    above_db = instance.gain_db[:, SITES:] + path_loss_db(
        Scenario().channel, 3.6, ground_m, 10, 1.5, in_sight
    )
    for name, pairs in (("in sight", above_db[in_sight]), ("out of sight", above_db[~in_sight])):
        found = pairs[np.isfinite(pairs)]
        print(f"{name}: {len(pairs)} pairs, {1 - len(found) / len(pairs):.0%} without a path")
        print(f"  the rest: {found.mean():+.1f} dB, with a spread of {found.std():.1f} dB")


if __name__ == "__main__":
    main()
