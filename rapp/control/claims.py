"""The rules that decide, from what a radio reads, whether it is the rApp's to change.

A radio is the rApp's if it was found unlocked at full power, and has since shown only settings
that the rApp wrote and saw confirmed. Any other radio is under a *hold*. A write that was begun
and never confirmed proves nothing, because an operator may have made the same setting.
"""

from pathlib import Path

from iabgym.rapp import journal
from iabgym.rapp.config import MILLIWATT, RadioEntry, Settings
from iabgym.rapp.files import read_record
from iabgym.rapp.nodes import LOCKED, UNLOCKED, Setting
from iabgym.records import Integer, NonNegative, Record

NAME, FORMAT = "ownership.json", "rapp-ownership"


class Claim(Record):
    """What the rApp knows about one radio.

    Attributes:
        radio: Its entry in the config, so that it can be reached once it has left the inventory.
        found_w: The power at which it was found, which is never exceeded and is restored on stop.
        setting: Its setting as last read.
        intended: The setting of a write that was begun, and is not confirmed yet.
        is_held: Whether someone else may have made `setting`, so that the rApp must not write.
        is_in_doubt: Whether the hold stems from a write that was never confirmed.
        was_overruled: Whether someone woke it or set it to full power. It then stays at full
            power, under a hold that does not end by itself.
        own_w: During a hold, the power that the rApp had set, for as long as nobody changes it.
        releases: How many of the operator's `--release` commands have been taken into account.
    """

    radio: RadioEntry
    found_w: NonNegative
    setting: Setting
    intended: Setting | None = None
    is_held: bool = False
    is_in_doubt: bool = False
    was_overruled: bool = False
    own_w: NonNegative | None = None
    releases: Integer = 0

    def but(self, **changes: object) -> "Claim":
        """Return a copy with these fields changed."""
        return self.model_copy(update=changes)

    @property
    def is_restored(self) -> bool:
        """Whether the radio is unlocked at the power at which it was found, with no write open."""
        return self.intended is None and self.setting.matches(Setting(UNLOCKED, self.found_w))

    @property
    def cause(self) -> str:
        """The cause of its hold, in words."""
        state, power_w = self.setting
        if state != UNLOCKED:
            is_lowered = self.own_w is not None and self.own_w < self.found_w - MILLIWATT
            return f"{state}, at the {self.own_w:g} W that the rApp set" if is_lowered else state
        if self.is_in_doubt:
            return f"at {power_w:g} W"
        if self.was_overruled:
            return f"set to {power_w:g} W from outside"
        return f"capped at {power_w:g} W, below its max_w of {self.radio.max_w:g}"

    def after_reading(self, setting: Setting, full_w: float, releases: int) -> "Claim":
        """Return the claim once the radio has been read.

        Args:
            setting: What the radio reads now.
            full_w: The least power that counts as full power for this radio.
            releases: How often the operator had released it before this reading.
        """
        is_full = setting.state == UNLOCKED and setting.sent_w >= max(full_w - MILLIWATT, 1e-9)
        claim = self
        if self.intended is not None:
            claim = self._after_unconfirmed_write(self.intended, setting, is_full)
        elif not setting.matches(self.setting):
            claim = self._after_outside_change(setting, is_full)
        claim = claim.but(setting=setting, intended=None)
        if releases != self.releases:
            claim = claim.but(was_overruled=False, releases=releases)
        if claim.was_overruled:
            return claim.but(is_held=claim.is_held or claim.is_restored)
        if claim.is_held and is_full and not claim.is_in_doubt:
            return claim.taken_over(setting.sent_w)
        return claim

    def taken_over(self, found_w: float) -> "Claim":
        """Return the claim with its hold ended, and with `found_w` as the power to restore."""
        return self.but(
            found_w=found_w, is_held=False, is_in_doubt=False, was_overruled=False, own_w=None
        )

    def _after_unconfirmed_write(
        self, intended: Setting, setting: Setting, is_full: bool
    ) -> "Claim":
        """Return the claim after a write that was begun and never confirmed.

        The rApp keeps the radio only if nobody can have locked it or turned it down meanwhile. A
        cell that still reads locked after a wake is in doubt too, because it may have been woken
        and then locked by an operator.
        """
        was_not_lowered = setting.matches(self.setting) and intended.sent_w < setting.sent_w
        if was_not_lowered or setting.matches(Setting(UNLOCKED, self.found_w)):
            return self
        changed = self._after_outside_change(setting, is_full)
        if is_full and not (setting.matches(self.setting) or setting.matches(intended)):
            return changed
        own_w = changed.own_w if intended.state == LOCKED else None  # a sleep sets no power
        return self.but(is_held=True, is_in_doubt=True, was_overruled=False, own_w=own_w)

    def _after_outside_change(self, setting: Setting, is_full: bool) -> "Claim":
        """Hold the radio, unless it was only unlocked and still has the power that the rApp set."""
        own_w = self.own_w if self.is_held else self.setting.power_w
        if not setting.matches(Setting(setting.state, own_w)):
            own_w = None
        if setting.state == UNLOCKED and own_w is not None:
            return self.taken_over(self.found_w).but(was_overruled=not self.is_held)
        return self.but(
            is_held=True,
            is_in_doubt=self.is_in_doubt and not is_full,
            was_overruled=is_full and not self.is_held,
            own_w=own_w,
        )


class Claims(Record):
    """The content of `ownership.json`."""

    claims: dict[str, Claim] = {}  # by address  # noqa: RUF012


def read_claims(folder: Path) -> dict[str, Claim]:
    """Return the stored claims, by the radios' addresses."""
    return read_record(folder / NAME, Claims, FORMAT).claims


def claims_of_0_2(settings: Settings) -> dict[str, Claim]:
    """Return the claims that follow from the journal of iabgym 0.2.0, which stored none.

    There are none if a later release has run in the folder, other than as a dry run.
    """
    written_w: dict[str, float] = {}
    for entry in journal.entries(Path(settings.folder)):
        if "holds" in entry:
            return {}
        steps = (step for step in entry.get("applied", ()) if "radio" in step)
        written_w |= {step["radio"]: float(step["power_w"]) for step in steps}
    return {
        settings.address_of(radio): Claim(
            radio=radio,
            found_w=radio.max_w or 0,
            setting=Setting(LOCKED, None).at(written_w[radio.id]),
        )
        for radio in settings.radios
        if radio.id in written_w
    }
