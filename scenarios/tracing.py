"""Instances whose gains are ray-traced with Sionna RT."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from iabgym.errors import InputError, needs_extra, warn, whole_number
from iabgym.instance import UE, Building, Instance, check_size
from iabgym.io.text import PathLike
from iabgym.scenarios.channel import antenna_gain_db
from iabgym.scenarios.city import covered, network_of
from iabgym.scenarios.gains import azimuths_deg
from iabgym.scenarios.loading import DEFAULT_SCENARIO, load_scenario
from iabgym.scenarios.placement import Layout, with_height
from iabgym.scenarios.settings import Scenario
from iabgym.scenarios.terrain import Terrain

# Sionna refracts by default, which lets rays through its hollow buildings.
_TRACING = {"max_depth": 5, "refraction": False, "diffraction": True}
_ROOF_M = 3  # faces above this are drawn as buildings


def from_sionna(
    scene: Any,
    sites: ArrayLike,
    ues: ArrayLike,
    scenario: Scenario | PathLike = DEFAULT_SCENARIO,
    *,
    donors: Sequence[int] = (0,),
    azimuth_deg: ArrayLike = 0,
    **tracing: Any,
) -> Instance:
    """Return an instance whose gains are ray-traced in a Sionna RT scene.

    A gain is the sum of its paths' powers, each weighted by the scenario's sector pattern at its
    angle of departure. The scene is left as it was.

    Args:
        scene: A scene from `sionna.rt.load_scene`. Its x runs east and its y north.
        sites: `[site, (x, y, z)]` in metres. Without z, they have the scenario's height.
        ues: The same for UEs, which ask for the demand of the scenario's first class.
        scenario: Gives the band, the sectors, the antennas and the radios.
        donors: The indices of the sites that have fibre.
        azimuth_deg: The first sector's azimuth in degrees, clockwise from north: one value, or one
            for each site.
        tracing: Options for Sionna's `PathSolver`. By default there are 5 bounces, with diffraction
            and without refraction.

    Returns:
        An `Instance`. UEs that no radio serves at full power are left out with a warning, and the
        rest keep their indices in their ids.

    Raises:
        InputError: An argument is wrong, or the `sionna` extra is not installed.
    """
    scenario = load_scenario(scenario)
    site_xyz = _points("sites", sites, scenario.sites.height_m)
    ue_xyz = _points("ues", ues, scenario.ues.height_m)
    count = len(site_xyz)
    check_size(count, count * scenario.sites.sectors, len(ue_xyz))
    chosen = [whole_number("donors", site, most=count - 1) for site in donors]
    if not chosen or np.shape(azimuth_deg) not in ((), (count,)):
        raise InputError("expected at least one donor, and one azimuth_deg or one for each site")
    ids, donor = [f"s{n}" for n in range(count)], np.isin(np.arange(count), chosen)
    layout = Layout(ids, site_xyz, donor, np.zeros(count) + np.asarray(azimuth_deg))

    gain_db = _trace(scene, scenario, layout, np.vstack([site_xyz, ue_xyz]), _TRACING | tracing)
    network = replace(network_of(scenario, layout, gain_db[:, :count]), buildings=_roofs(scene))
    served = np.flatnonzero(covered(scenario, network, gain_db[:, count:].T))
    if len(served) < len(ue_xyz):
        warn(f"{len(ue_xyz) - len(served)} of {len(ue_xyz)} UEs are out of coverage, and left out")
    ue_keys = scenario.ues.common_keys()
    ue_keys["demand_mbps"] = scenario.ues.classes[0].demand_mbps
    return replace(
        network,
        name=f"{scenario.name}-traced",
        ues=tuple(UE(id=f"u{u}", x=ue_xyz[u, 0], y=ue_xyz[u, 1], **ue_keys) for u in served),
        gain_db=gain_db[:, np.r_[:count, count + served]],
    )


def _points(what: str, given: ArrayLike, height_m: float) -> np.ndarray:
    """Return checked positions as `[point, (x, y, z)]` in metres, with `height_m` as default z."""
    try:
        points = np.array(given, float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if not points.size and what == "ues":
        return np.zeros((0, 3))
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise InputError(f"{what}: expected rows of (x, y) or (x, y, z), in metres")
    return points if points.shape[1] == 3 else with_height(points, height_m)


def _trace(
    scene: Any, scenario: Scenario, layout: Layout, targets: np.ndarray, options: dict[str, Any]
) -> np.ndarray:
    """Return the gains in dB as `[radio, target]`, tracing one site at a time to bound memory."""
    with needs_extra("sionna", "ray tracing"):
        import sionna.rt as rt
    if not isinstance(scene, rt.Scene):
        raise InputError("scene: expected one from sionna.rt.load_scene")
    solver, width_deg, rows = rt.PathSolver(), 360 / scenario.sites.sectors, []
    with _borrowed(scene):
        scene.frequency = scenario.band.carrier_ghz * 1e9
        antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        scene.tx_array = scene.rx_array = antenna
        scene.add(sender := rt.Transmitter("iabgym-site", layout.xyz[0].tolist()))
        for n, position in enumerate(targets.tolist()):
            scene.add(rt.Receiver(f"iabgym-{n}", position))
        for position, azimuth_deg in zip(layout.xyz, azimuths_deg(scenario, layout), strict=True):
            sender.position = position.tolist()
            paths = solver(scene, **options | {"synthetic_array": True})
            power = sum(np.square(part.numpy(), dtype=float) for part in paths.a)
            power = np.nan_to_num(power, posinf=0).reshape(len(targets), -1)
            angle = np.nan_to_num(paths.phi_t.numpy()).reshape(power.shape)  # from east to north
            towards = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
            antenna_db = antenna_gain_db(
                scenario.radios, azimuth_deg[:, None, None], width_deg, towards
            )
            rows.append((10 ** (antenna_db / 10) * power).sum(axis=-1))
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(np.vstack(rows))).round(2)


@contextmanager
def _borrowed(scene: Any) -> Iterator[None]:
    """Remove a Sionna scene's devices for the block, and afterwards restore the scene."""

    def clear() -> list[Any]:
        devices = [*scene.transmitters.values(), *scene.receivers.values()]
        for device in devices:
            scene.remove(device.name)
        return devices

    frequency, arrays, saved = float(scene.frequency[0]), (scene.tx_array, scene.rx_array), clear()
    try:
        yield
    finally:
        clear()
        for device in saved:
            scene.add(device)
        scene.frequency = frequency
        for name, array in zip(("tx_array", "rx_array"), arrays, strict=True):
            if array is not None:
                setattr(scene, name, array)


def _roofs(scene: Any) -> tuple[Building, ...]:
    """Return the outlines of the scene's tall objects from above, as buildings for pictures."""
    triangles = [np.zeros((0, 3, 3))]
    for thing in scene.objects.values():
        corners = thing.mi_mesh.vertex_positions_buffer().numpy().reshape(-1, 3)
        triangles.append(corners[thing.mi_mesh.faces_buffer().numpy().reshape(-1, 3)])
    faces = np.concatenate(triangles)
    shapes, top_m = shapely.polygons(faces[..., :2]), faces[..., 2].max(axis=1, initial=0)
    roofs = (faces[..., 2].min(axis=1, initial=np.inf) > _ROOF_M) & (shapely.area(shapes) > 1e-3)
    if not roofs.any():
        return ()
    outlines = shapely.get_parts(
        shapely.union_all(shapely.buffer(shapes[roofs], 0.05, quad_segs=1))
    )
    outline, face = shapely.STRtree(shapes[roofs]).query(outlines, "intersects")
    height_m = np.zeros(len(outlines))
    np.maximum.at(height_m, outline, top_m[roofs][face])
    return Terrain(0, shapely.simplify(outlines, 0.2), height_m).buildings
