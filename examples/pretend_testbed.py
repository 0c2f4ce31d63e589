"""Write a folder `testbed` that stands in for an operator's network, to follow docs/twin.md with.

It holds an rApp's config, two weeks of report files, one fresh report, and a hook that pretends to
be the radios. Run it again for another fresh report.
"""

import csv
import json
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import iabgym

TOWN = {"base": "centre-fr1-nr-crowds", "area_km2": 0.04, "sites": {"count": 4}}
DAYS, ERROR_DB = 14, 2
HOOK = """import json, sys
print(json.dumps({"power_w": dict.fromkeys(json.load(sys.stdin).get("radios", []), 6.3)}))
"""

city, rng, folder = iabgym.scenarios.build_city(TOWN), np.random.default_rng(0), Path("testbed")
now = datetime.now(UTC).replace(microsecond=0)
monday = now.replace(hour=0, minute=0, second=0) - timedelta(days=DAYS + now.weekday())


def write_reports(path: Path, times: list[datetime]) -> None:
    """Write what every site and UE measures at these times. Any channel model would do here."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["time", "radio", "receiver", "gain_db", "demand_mbps"])
        for time in times:
            hour = city.instance((time - monday) // timedelta(hours=1))
            measured_db = hour.gain_db + rng.normal(0, ERROR_DB, hour.gain_db.shape)
            for r, v in np.argwhere(np.isfinite(measured_db)):
                receiver, gain_db = hour.receivers[v], round(measured_db[r, v], 1)
                demand_mbps = getattr(receiver, "demand_mbps", "")
                table.writerow(
                    [time.isoformat(), hour.radios[r].id, receiver.id, gain_db, demand_mbps]
                )


for day in (monday + timedelta(days=n) for n in range(DAYS)):
    times = [day + timedelta(hours=hour) for hour in range(24)]
    write_reports(folder / "exports" / f"{day:%Y-%m-%d}.csv", times)
write_reports(folder / "inbox" / "now.csv", [now])

network = city.instance(0)
sites = [
    {
        "id": site.id,
        "donor": site.donor,
        "radios": [{"id": radio.id} for radio in network.radios if radio.site == site.id],
    }
    for site in network.sites
]
config = {"scenario": "centre-fr1-nr", "inbox": "inbox", "folder": "state", "settle_s": 0}
config |= {"hook": {"command": [sys.executable, "./hook.py"], "takes_all": True}, "sites": sites}
(folder / "hook.py").write_text(HOOK)
(folder / "rapp.yaml").write_text("".join(f"{k}: {json.dumps(v)}\n" for k, v in config.items()))
print(f"wrote {folder}/rapp.yaml, and {DAYS} days of reports to {folder}/exports")
