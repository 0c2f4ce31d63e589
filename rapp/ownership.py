"""Which radios the rApp may change, and up to what power. Every write passes through here.

A radio is the rApp's if it was found unlocked at full power, and has since shown only settings
that the rApp put on record before it wrote them. Any other radio is under a *hold*.
"""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np

from iabgym.errors import InputError, located
from iabgym.io.documents import dump_json, read_json, stamp, unstamp
from iabgym.io.text import write_atomic
from iabgym.rapp import journal
from iabgym.rapp.config import RadioEntry, Settings
from iabgym.rapp.hook import HELD
from iabgym.rapp.nodes import (
    LOCKED,
    MILLIWATT,
    UNLOCKED,
    Change,
    Fault,
    Nodes,
    Overtaken,
    Reading,
    Setting,
)
from iabgym.records import NonNegative, Record, parse

NAME = "ownership.json"


class Claim(Record):
    radio: RadioEntry  # so that it can be reached once it has left the inventory
    found_w: NonNegative  # never exceeded, and restored on stop
    setting: Setting  # as last read
    intended: Setting | None = None  # by a write whose outcome is not known yet
    is_held: bool = False
    was_overruled: bool = False  # set to full power from outside: a hold that does not end itself

    @property
    def is_restored(self) -> bool:
        return self.intended is None and self.setting.matches(Setting(UNLOCKED, self.found_w))

    def but(self, **changes: object) -> "Claim":
        return self.model_copy(update=changes)


class _File(Record):
    claims: dict[str, Claim]  # by address


class Ownership:
    def __init__(self, settings: Settings, nodes: Nodes, may_write: bool) -> None:
        self._settings, self._nodes, self._may_write = settings, nodes, may_write
        self._path = Path(settings.folder, NAME)
        self._steps = 10 ** (np.sort(settings.scenario.radios.power_steps_db) / 10)
        self._inventory = {settings.address_of(radio): radio for radio in settings.radios}
        self._addresses = list(self._inventory)
        self.load()

    def load(self) -> None:
        if self._path.exists():
            data = read_json(self._path)
            with located(self._path):
                self._claims = parse(_File, unstamp(data, "rapp-ownership")).claims
            self._saved = dict(self._claims)
        else:
            self._claims, self._saved = self._claims_of_0_2(), {}

    def _claims_of_0_2(self) -> dict[str, Claim]:
        """iabgym 0.2.0 kept no such record, but its journal shows what it wrote last."""
        written_w = journal.last_written_by_0_2(self._path.parent)
        return {
            address: Claim(
                radio=radio,
                found_w=radio.max_w or 0,
                setting=Setting(LOCKED, None).at(written_w[radio.id]),
            )
            for address, radio in self._inventory.items()
            if radio.id in written_w
        }

    def save(self) -> None:
        """Raises InputError if the disk does not take it."""
        if self._may_write and self._claims != self._saved:
            content = _File(claims=self._claims).model_dump(mode="json", exclude_defaults=True)
            write_atomic(self._path, dump_json(stamp("rapp-ownership") | content))
            self._saved = dict(self._claims)

    def read(self) -> list[Reading]:
        """Read the inventory's radios, and note every change from outside."""
        readings = self._nodes.read(list(self._inventory.values()))
        for (address, radio), reading in zip(self._inventory.items(), readings, strict=True):
            if reading.setting is not None:
                self._observe(address, radio, reading.setting)
        return readings

    def _observe(self, address: str, radio: RadioEntry, setting: Setting) -> None:
        top_w = (radio.max_w or 0) * self._steps[-1]
        is_full = setting.state == UNLOCKED and setting.sent_w >= max(top_w - MILLIWATT, 1e-9)
        claim = self._claims.get(address)
        if claim is None:
            claim = Claim(radio=radio, found_w=0, setting=setting, is_held=True)
        elif not any(known and setting.matches(known) for known in (claim.setting, claim.intended)):
            claim = claim.but(is_held=True, was_overruled=is_full and not claim.is_held)
        if claim.is_held and is_full and not claim.was_overruled:
            claim = claim.but(is_held=False, found_w=setting.sent_w)
        self._claims[address] = claim.but(radio=radio, setting=setting, intended=None)

    def take_over(self, ids: Collection[str]) -> None:
        """End these radios' holds, as they were last read. One that has left is forgotten."""
        for address, claim in list(self._claims.items()):
            if claim.radio.id in ids and address not in self._inventory:
                del self._claims[address]
            elif claim.radio.id in ids and claim.is_held and claim.setting.state != HELD:
                top_w = (claim.radio.max_w or 0) * self._steps[-1]
                found_w = max(top_w, claim.found_w, claim.setting.power_w or 0)
                self._claims[address] = claim.but(
                    is_held=False, was_overruled=False, found_w=found_w
                )

    @property
    def known_ids(self) -> list[str]:
        radios = [*self._inventory.values(), *(claim.radio for claim in self._claims.values())]
        return list(dict.fromkeys(radio.id for radio in radios))

    @property
    def holds(self) -> dict[str, str]:
        """The cause of each, by radio."""
        held = (self._claims.get(address) for address in self._inventory)
        return {claim.radio.id: _cause(claim) for claim in held if claim and claim.is_held}

    @property
    def power_w(self) -> np.ndarray:
        """`[r]`, as last read. A cell that is shutting down is not counted on, and has 0."""
        claims = (self._claims.get(address) for address in self._inventory)
        return np.array(
            [c.setting.sent_w * (c.setting.state == UNLOCKED) if c else 0.0 for c in claims]
        )

    @property
    def levels_w(self) -> np.ndarray:
        """`[r, level]`: the rising powers that each radio may take. A held one has only its own."""
        levels_w = np.repeat(self.power_w[:, None], len(self._steps) + 1, axis=1)
        for r, (address, radio) in enumerate(self._inventory.items()):
            if (claim := self._claims.get(address)) and not claim.is_held:
                endpoint = self._settings.endpoint_of(radio)
                shares = 1 if endpoint and endpoint.lock_only else self._steps / self._steps[-1]
                levels_w[r, 0], levels_w[r, 1:] = 0, claim.found_w * shares
        return levels_w

    def write(self, power_w: dict[int, float]) -> None:
        """Set radios of one node, given by their places in the inventory."""
        self._write({self._addresses[r]: watts for r, watts in power_w.items()})

    def _write(self, power_w: dict[str, float]) -> None:
        changes, before = [], dict(self._claims)
        for address, watts in power_w.items():
            claim = self._claims[address]
            if claim.is_held or watts > claim.found_w * (1 + 1e-9):
                raise Fault(f"radio {claim.radio.id}: {watts:g} W is not the rApp's to set")
            changes.append(Change(claim.radio, claim.setting, watts))
        for address, change in zip(power_w, changes, strict=True):
            self._claims[address] = before[address].but(intended=change.before.at(change.power_w))
        try:
            self._record(only_restores=all(w == before[a].found_w for a, w in power_w.items()))
            self._nodes.write(changes)
        except (InputError, Overtaken):
            self._claims = before
            with suppress(InputError):
                self.save()
            raise
        for address in power_w:
            claim = self._claims[address]
            self._claims[address] = claim.but(setting=claim.intended, intended=None)
        with suppress(InputError):  # the period's end reports it
            self.save()

    def _record(self, only_restores: bool) -> None:
        """Restoring goes on without a disk. The outdated record then goes, since it would take a
        later lock from outside for the rApp's own."""
        try:
            self.save()
        except InputError:
            if not only_restores:
                raise
            with suppress(OSError):
                self._path.unlink()
                self._saved = {}

    def restore_departed(self) -> list[str]:
        """Restore the radios that have left the inventory; return a fault for each that is not."""
        faults = []
        for address in [address for address in self._claims if address not in self._inventory]:
            try:
                if self._restore(address):
                    del self._claims[address]
            except Fault as fault:
                name = self._claims[address].radio.id
                faults.append(
                    f"radio {name} left the inventory asleep or turned down ({fault}); list it "
                    f"again, or restore it by hand and pass --take-over {name}"
                )
        return faults

    def _restore(self, address: str) -> bool:
        """Whether nothing is left to do."""
        claim = self._claims[address]
        if claim.is_held or claim.is_restored:
            return True
        if self._settings.address_of(claim.radio) != address:
            raise Fault(f"no endpoint reaches {address}")
        [(setting, fault)] = self._nodes.read([claim.radio])
        if setting is None:
            raise Fault(fault)
        if not any(known and setting.matches(known) for known in (claim.setting, claim.intended)):
            return True  # someone else has seen to it
        if self._may_write:
            self._claims[address] = claim.but(setting=setting, intended=None)
            self._write({address: claim.found_w})
        return self._may_write

    def release(self) -> None:
        """On stop. What is restored is found anew at the next start."""
        self._claims = {a: c for a, c in self._claims.items() if c.is_held or not c.is_restored}


def _cause(claim: Claim) -> str:
    state, power_w = claim.setting
    if state != UNLOCKED:
        return state
    if claim.was_overruled:
        return f"set to {power_w:g} W from outside"
    return f"capped at {power_w:g} W, below its max_w of {claim.radio.max_w:g}"
