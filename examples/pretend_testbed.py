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
REFERENCE_DBM = 10 * np.log10(6300 / (12 * 273))  # 6.3 W over the subcarriers of 100 MHz
LEAST_DBM, MOST_DBM = -156, -30  # the RSRPs that a receiver can report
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
        table.writerow(["time", "radio", "receiver", "rsrp_dbm", "demand_mbps"])
        for time in times:
            hour = city.instance((time - monday) // timedelta(hours=1))
            main_dbi = [receiver.main_dbi for receiver in hour.receivers]  # an RSRP includes it
            error_db = rng.normal(0, ERROR_DB, hour.gain_db.shape)
            rsrp_dbm = np.minimum(REFERENCE_DBM + hour.gain_db + main_dbi + error_db, MOST_DBM)
            for r, v in np.argwhere(rsrp_dbm >= LEAST_DBM):
                receiver, dbm = hour.receivers[v], round(rsrp_dbm[r, v], 1)
                demand_mbps = getattr(receiver, "demand_mbps", "")
                table.writerow([time.isoformat(), hour.radios[r].id, receiver.id, dbm, demand_mbps])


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
