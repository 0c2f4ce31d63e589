"""The test bed with its radios in memory and a clock of its own."""

from datetime import UTC, datetime
from functools import partial

from bed import GAINS_DB, Bed

from iabgym.envs import NetworkEnv
from iabgym.rapp.config import load_settings
from iabgym.rapp.control.loop import Loop
from iabgym.rapp.simulation import MemoryNodes

MONDAY_S = datetime(2026, 3, 2, 9, tzinfo=UTC).timestamp()


def shorten_history(monkeypatch):
    """Let simulations start with one week of history, in place of four."""
    monkeypatch.setattr("iabgym.rapp.simulation.NetworkEnv", partial(NetworkEnv, history_weeks=1))


class Rig(Bed):
    def __init__(self, folder):
        super().__init__(folder)
        self.nodes, self.now_s = MemoryNodes(load_settings(self.config).radios), MONDAY_S
        self.restart()

    def restart(self, **keys):
        self.set(**keys)
        self.settings = load_settings(self.config)
        self.settings = self.settings.model_copy(update={"hook": None})
        self.loop = Loop(self.settings, self.nodes, apply=True)

    @property
    def power_w(self):
        return {radio: setting.sent_w for radio, setting in self.nodes.settings.items()}

    def write(self, gains_db=GAINS_DB, stamp=None, more=""):
        stamp = stamp or datetime.fromtimestamp(self.now_s, UTC).isoformat()
        rows = [
            f"{stamp},{radio},{to},{db}\n"
            for to, heard in gains_db.items()
            for radio, db in heard.items()
            if self.power_w[radio]
        ]
        text = "time,radio,receiver,gain_db\n" + "".join(rows) + more
        (self.inbox / f"{next(self._serial)}.csv").write_text(text)

    def period(self, gains_db=GAINS_DB):
        if gains_db is not None:
            self.write(gains_db)
        entry = self.loop.period(self.now_s)
        self.now_s += self.settings.period_s
        return entry
