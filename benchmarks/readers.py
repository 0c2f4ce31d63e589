"""Time and peak memory to load 20,000 buildings and 5 million traffic rows."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def write_buildings(path: Path) -> None:
    features = []
    for n in range(20_000):
        x, y = 9.17 + 0.0003 * (n % 142), 45.45 + 0.0002 * (n // 142)
        ring = [
            [x, y],
            [x + 2e-4, y],
            [x + 2e-4, y + 1e-4],
            [x + 1e-4, y + 1.4e-4],
            [x, y + 1e-4],
            [x, y],
        ]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {"height": "21 m"}, "geometry": geometry})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_traffic(path: Path) -> None:
    with path.open("w") as file:
        for n in range(5_000_000):
            square, slot = divmod(n // 2, 1008)
            moment = 1383519600000 + 600_000 * slot
            load = f"{(n * 7919 % 10007) / 7:.12f}" if n % 2 else ""
            file.write(f"{square}\t{moment}\t{39 * (n % 2)}\t0.14186425\t\t\t\t{load}\n")


def measure(what: str, *arguments: object) -> None:
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "iabgym.cli", "generate", *map(str, arguments)]
    )
    _, status, usage = os.wait4(process.pid, 0)
    print(
        f"{what}: exit {status} {time.perf_counter() - began:.1f} s, {usage.ru_maxrss / 1e3:.0f} MB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        buildings, traffic, out = (Path(name, file) for file in ("b.geojson", "t.txt", "i.json"))
        write_buildings(buildings)
        write_traffic(traffic)
        whole = ("--set", "area_km2=11.5", "--set", "ues.density_per_km2=10")
        measure("20,000 buildings, all in the area", "--buildings", buildings, *whole, "--out", out)
        measure("5 million traffic rows", "--load-profile", traffic, "--out", out)
