"""Which radios the rApp may change, and up to what power. Every write passes through here.

A radio is held if its readings say so (see `claims`), or if an operator has said so (see `holds`).
"""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import numpy as np

from iabgym.errors import InputError
from iabgym.io.documents import dump_json, stamp
from iabgym.rapp.config import RadioEntry, Settings
from iabgym.rapp.control.claims import FORMAT, NAME, Claim, Claims, claims_of_0_2, read_claims
from iabgym.rapp.control.holds import Holds, read_holds, write_durably, writing_to_radios
from iabgym.rapp.nodes import UNLOCKED, Change, Fault, Nodes, NotWritten, Reading, Setting
from iabgym.rapp.nodes.hook import HELD

HELD_BY_COMMAND = "by --hold, until --release"


class Ownership:
    """The rApp's claims on the radios. Unless it `may_write`, it changes no radio and no file."""

    def __init__(self, settings: Settings, nodes: Nodes, may_write: bool) -> None:
        self._settings, self._nodes, self._may_write = settings, nodes, may_write
        self._folder, self._commands = Path(settings.folder), Holds()
        self._steps = 10 ** (np.sort(settings.scenario.radios.power_steps_db) / 10)
        self._inventory = {settings.address_of(radio): radio for radio in settings.radios}
        self.load()
        self._try_to_save()  # migrated claims, before a new line of the journal hides them

    def load(self) -> None:
        """Read the claims from the folder, as this or any earlier release left it."""
        has_file = (self._folder / NAME).exists()
        self._claims = read_claims(self._folder) if has_file else claims_of_0_2(self._settings)
        self._saved = dict(self._claims) if has_file else None

    def save(self) -> None:
        """Store the claims if they have changed. Raises InputError if the disk refuses."""
        if self._may_write and self._claims != self._saved:
            content = Claims(claims=self._claims).model_dump(mode="json", exclude_defaults=True)
            self._saved = None  # after a failure, the file may be the old one or the new
            write_durably(self._folder / NAME, dump_json(stamp(FORMAT) | content))
            self._saved = dict(self._claims)

    def _try_to_save(self) -> None:
        with suppress(InputError):  # the period's end reports it
            self.save()

    def read(self) -> list[Reading]:
        """Read the operators' holds and the inventory's radios, and note every outside change."""
        self._read_commands()
        readings = self._nodes.read(list(self._inventory.values()))
        for (address, radio), reading in zip(self._inventory.items(), readings, strict=True):
            if reading.setting is not None:
                self._observe(address, radio, reading.setting)
        self._try_to_save()
        return readings

    def _read_commands(self) -> None:
        try:
            self._commands = read_holds(self._folder)
        except (InputError, OSError) as error:
            raise NotWritten(f"any radio may be held, so none is changed: {error}") from None

    def _observe(self, address: str, radio: RadioEntry, setting: Setting) -> None:
        """Update a radio's claim with a reading. One that was never seen before starts as held."""
        unknown = Claim(radio=radio, found_w=0, setting=setting, is_held=True)
        claim = self._claims.get(address, unknown).but(radio=radio)
        releases = self._commands.releases.get(address, 0)
        self._claims[address] = claim.after_reading(setting, self._full_w(radio), releases)

    def _full_w(self, radio: RadioEntry) -> float:
        return float((radio.max_w or 0) * self._steps[-1])

    def _is_held_by_command(self, address: str) -> bool:
        radio = self._inventory.get(address) or self._claims[address].radio
        return self._commands.covers(address, radio.id)

    def _uncommanded_claims(self) -> dict[str, Claim]:
        """Return the claims by address, without the radios that are held by `--hold`."""
        return {a: c for a, c in self._claims.items() if not self._is_held_by_command(a)}

    def take_over(self, ids: Collection[str]) -> None:
        """End these radios' holds as they were last read, except those from `--hold` or the hook.

        A radio that has left the inventory is forgotten.
        """
        for address, claim in self._uncommanded_claims().items():
            if claim.radio.id not in ids:
                continue
            if address not in self._inventory:
                del self._claims[address]
            elif (claim.is_held or claim.was_overruled) and claim.setting.state != HELD:
                found_w = max(self._full_w(claim.radio), claim.found_w, claim.setting.power_w or 0)
                self._claims[address] = claim.taken_over(found_w)

    @property
    def known_ids(self) -> list[str]:
        """The ids of the inventory's radios, and of those that left it but still have a claim."""
        radios = [*self._inventory.values(), *(claim.radio for claim in self._claims.values())]
        return list(dict.fromkeys(radio.id for radio in radios))

    @property
    def holds(self) -> dict[str, str]:
        """The cause of each hold in the inventory, by radio."""
        causes = {}
        for address, radio in self._inventory.items():
            if self._is_held_by_command(address):
                causes[radio.id] = HELD_BY_COMMAND
            elif (claim := self._claims.get(address)) and claim.is_held:
                causes[radio.id] = claim.cause
        return causes

    @property
    def leaving(self) -> np.ndarray:
        """The mask `[r]` of the radios that `--hold` names, and that are still awake."""
        return np.array(list(map(self._is_held_by_command, self._inventory))) & (self.power_w > 0)

    @property
    def to_be_locked(self) -> np.ndarray:
        """The mask `[r]` of those that are `leaving`, and of held cells that are shutting down."""
        return np.array(list(map(self._is_held_by_command, self._inventory))) & (self.sent_w > 0)

    @property
    def releases(self) -> int:
        """How often operators had used `--release` at the last reading."""
        return sum(self._commands.releases.values())

    def doubts(self) -> list[str]:
        """Return a fault for each radio that is held because a write was never confirmed."""
        return [
            f"radio {claim.radio.id} is held: it is {claim.cause} after a write that was never "
            "confirmed, so an operator may have set that. If nobody did, unlock it at full power, "
            f"or restart with --take-over {claim.radio.id}. Otherwise use --hold {claim.radio.id}"
            for address, claim in self._uncommanded_claims().items()
            if claim.is_in_doubt and address in self._inventory
        ]

    def lost_control(self) -> str | None:
        """Return a fault if holds that nobody asked for keep the rApp from saving energy."""
        listed = [c for a, c in self._uncommanded_claims().items() if a in self._inventory]
        overruled = [c.radio.id for c in listed if c.is_held and c.was_overruled]
        causes = self.holds
        is_total = len(causes) == len(self._inventory) and set(causes.values()) != {HELD_BY_COMMAND}
        if len(overruled) > 1 or (overruled and is_total):
            flags = " ".join(f"--release {name}" for name in overruled)
            return (
                f"the rApp no longer controls {', '.join(overruled)}: set to full power from "
                "outside, as when a node restarts with its first configuration. To resume, use "
                f"{flags}, or restart with --take-over all"
            )
        if is_total:
            return (
                "the rApp controls nothing, because every radio is held. A node may have restarted "
                "with another configuration, or max_w may be too high. To resume, unlock the "
                "radios at full power, or restart with --take-over all"
            )
        return None

    def left_changed(self) -> list[str]:
        """Return a fault for each radio that is the rApp's, and is not as it was found."""
        faults = []
        for claim in self._uncommanded_claims().values():
            if not (claim.is_held or claim.is_restored):
                name, sent_w = claim.radio.id, claim.setting.sent_w
                state = f"at {sent_w:g} W of {claim.found_w:g}" if sent_w else "asleep"
                faults.append(
                    f"radio {name} is left {'in an unknown state' if claim.intended else state}, "
                    f"and the next start may wake or raise it. To prevent that, use --hold {name}"
                )
        return faults

    @property
    def sent_w(self) -> np.ndarray:
        """The powers `[r]` that were on the air when last read."""
        claims = (self._claims.get(address) for address in self._inventory)
        return np.array([claim.setting.sent_w if claim else 0.0 for claim in claims])

    @property
    def power_w(self) -> np.ndarray:
        """The powers `[r]` as last read.

        A cell that is shutting down is not counted on, and has 0.
        """
        claims = (self._claims.get(address) for address in self._inventory)
        return np.array(
            [c.setting.sent_w * (c.setting.state == UNLOCKED) if c else 0.0 for c in claims]
        )

    @property
    def levels_w(self) -> np.ndarray:
        """The rising powers `[r, level]` that each radio may take.

        A held radio has its present power at every level.
        """
        levels_w = np.repeat(self.power_w[:, None], len(self._steps) + 1, axis=1)
        claims = self._uncommanded_claims()
        for r, (address, radio) in enumerate(self._inventory.items()):
            if (claim := claims.get(address)) is None or claim.is_held:
                continue
            endpoint = self._settings.endpoint_of(radio)
            shares = 1 if endpoint and endpoint.lock_only else self._steps / self._steps[-1]
            levels_w[r, 0], levels_w[r, 1:] = 0, claim.found_w * shares
            if claim.was_overruled:  # someone woke it, at a power that the rApp had lowered
                levels_w[r] = claim.found_w
        return levels_w

    def write(self, power_w: dict[int, float]) -> None:
        """Set radios of one node, given by their places in the inventory."""
        addresses = list(self._inventory)
        self._write({addresses[r]: watts for r, watts in power_w.items()})

    def _write(self, power_w: dict[str, float]) -> None:
        """Record the intent, write, and record the confirmation, all while `--hold` must wait."""
        with writing_to_radios(self._folder):
            self._read_commands()
            changes, before = [], dict(self._claims)
            for address, watts in power_w.items():
                claim = before[address]
                is_held = claim.is_held or claim.intended or self._is_held_by_command(address)
                if is_held or watts > claim.found_w * (1 + 1e-9):
                    raise Fault(f"radio {claim.radio.id}: {watts:g} W is not the rApp's to set")
                changes.append(Change(claim.radio, claim.setting, watts))
            for address, watts in power_w.items():
                claim = before[address]
                self._claims[address] = claim.but(intended=claim.setting.at(watts))
            try:
                self._record(only_restores=all(w == before[a].found_w for a, w in power_w.items()))
                self._nodes.write(changes)
            except (InputError, NotWritten):
                self._claims = before
                self._try_to_save()
                raise
            for address in power_w:
                claim = self._claims[address]
                self._claims[address] = claim.but(setting=claim.intended, intended=None)
            self._try_to_save()

    def _record(self, only_restores: bool) -> None:
        """Store the intents before a write. Only restoring goes on if the disk refuses them.

        The outdated record is then deleted, since it would take a later lock from outside for the
        rApp's own.
        """
        try:
            self.save()
        except InputError:
            if not only_restores:
                raise
            with suppress(OSError):
                (self._folder / NAME).unlink()

    def restore_departed(self) -> list[str]:
        """Restore the radios that have left the inventory; return a fault for each that is not."""
        faults = []
        for address in [a for a in self._uncommanded_claims() if a not in self._inventory]:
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
        """Restore one radio that has left the inventory, and return whether to forget it."""
        claim = self._claims[address]
        if (claim.is_held or claim.is_restored) and not claim.is_in_doubt:
            return True
        if self._settings.address_of(claim.radio) != address:
            raise Fault(f"no endpoint reaches {address}")
        [(setting, fault)] = self._nodes.read([claim.radio])
        if setting is None:
            raise Fault(fault)
        self._observe(address, claim.radio, setting)
        if (claim := self._claims[address]).is_in_doubt:
            raise Fault("its last write was never confirmed")
        if claim.is_held or claim.is_restored:
            return True  # someone else has seen to it
        if self._may_write:
            self._write({address: claim.found_w})
        return self._may_write

    def forget_restored(self) -> None:
        """Drop the claims on radios that are as they were found; the next start finds them anew."""
        self._claims = {a: c for a, c in self._claims.items() if c.is_held or not c.is_restored}
