"""From one of Sionna RT's own cities to a plan and a picture. Needs the `sionna` extra."""

import numpy as np
import sionna.rt

import iabgym
from iabgym.baselines import solve
from iabgym.scenarios import from_sionna

# Paris around the Arc de Triomphe: a donor on the square, and relays on the ring around it.
scene = sionna.rt.load_scene(sionna.rt.scene.etoile)
centre, rng = np.array([-127.0, 38.0]), np.random.default_rng(0)


def around(radius_m, angle):
    return centre + np.column_stack([radius_m * np.cos(angle), radius_m * np.sin(angle)])


sites = around(np.array([45, 105, 105, 105, 105]), np.radians([0, 20, 110, 200, 290]))
ues = around(rng.uniform(40, 200, 60), rng.uniform(0, 2 * np.pi, 60))
instance = from_sionna(
    scene, sites, ues, {"ues": {"classes": [{"demand_mbps": 10}]}}, diffraction=False
)

result = solve(instance, "milp", time_limit=10)
print(instance, result)
iabgym.write_instance(instance, "traced.json")
iabgym.plot_plan(instance, result.plan).savefig("traced.png")
