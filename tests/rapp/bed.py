"""A test bed of a donor, two relays and four radios, and the files that an rApp needs for it."""

import json
import subprocess
import sys
import time
from datetime import UTC, datetime
from itertools import count

import yaml

RADIOS = {"d1": "donor", "d2": "donor", "a1": "a", "b1": "b"}
FULL_W = dict.fromkeys(RADIOS, 6.3)
# The UE hears a1 best, and site a hears both of the donor's radios.
GAINS_DB = {
    "a": {"d1": -80, "d2": -84},
    "b": {"d2": -80},
    "ue": {"a1": -80, "b1": -100, "d2": -135},
}
QUIET_W = {"d1": 6.3, "d2": 0, "a1": 6.3, "b1": 0}
# It keeps the radios in a file. `orders.json` names what it is to do at an action, as Python.
HOOK = """
import json, os, signal, sys, time
from pathlib import Path
here, message = Path(__file__).parent, json.load(sys.stdin)
with (here / "calls.jsonl").open("a") as calls:
    calls.write(json.dumps(message) + "\\n")
radios = json.loads((here / "radios.json").read_text())
exec(json.loads((here / "orders.json").read_text()).get(message["action"], ""))
if message["action"] == "set":
    (here / "radios.json").write_text(json.dumps(radios | {message["radio"]: message["power_w"]}))
print(json.dumps({"power_w": radios}))
"""


def quiet(briefing):
    return lambda situation: briefing.network.levels_w[:, -1] * [1, 0, 1, 0]


def turned_down(briefing):
    return lambda situation: briefing.network.levels_w[:, 1]


def silent(briefing):
    return lambda situation: [0] * 4


def broken(briefing):
    return lambda situation: 1 / 0


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


class Bed:
    def __init__(self, folder):
        self.folder, self.inbox, self.config = folder, folder / "inbox", folder / "rapp.yaml"
        self._serial = count()
        self.inbox.mkdir()
        (folder / "hook.py").write_text(HOOK)
        (folder / "radios.json").write_text(json.dumps(FULL_W))
        self.order()
        self.keys = {
            "format": "iabgym-rapp",
            "version": 1,
            "sites": [
                {
                    "id": s,
                    "donor": s == "donor",
                    "radios": [{"id": r} for r in RADIOS if RADIOS[r] == s],
                }
                for s in ("donor", "a", "b")
            ],
            "inbox": "inbox",
            "folder": "state",
            "controller": f"{__file__}:quiet",
            "hook": {"command": [sys.executable, "-S", "./hook.py"], "takes_all": True},
            "least_history": 1,
            "settle_s": 0,
        }
        self.set()

    def set(self, **keys):
        self.keys |= keys
        self.config.write_text(yaml.safe_dump(self.keys))

    def order(self, **by_action):
        (self.folder / "orders.json").write_text(json.dumps(by_action))

    @property
    def power_w(self):
        return json.loads((self.folder / "radios.json").read_text())

    @property
    def journal(self):
        return lines(self.folder / "state/journal.jsonl")

    def report(self, age_s=0, awake=RADIOS):
        stamp = datetime.fromtimestamp(time.time() - age_s, UTC).isoformat()
        rows = [
            f"{stamp},{r},{to},{db}\n"
            for to in GAINS_DB
            for r, db in GAINS_DB[to].items()
            if r in awake
        ]
        path = self.inbox / f"{next(self._serial)}.csv"
        path.write_text("time,radio,receiver,gain_db\n" + "".join(rows))
        return path

    def start(self, *flags):
        """The rApp as a process of its own."""
        command = [sys.executable, "-m", "iabgym.cli", "rapp", "--config", self.config, *flags]
        return subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def wait_for_journal(self, process):
        while not self.journal:
            assert process.poll() is None, process.stdout.read()
            time.sleep(0.05)
