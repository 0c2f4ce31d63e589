"""The southbound interface `Nodes`, which reads and sets radios. See `netconf` and `hook`."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from iabgym.rapp.config import MILLIWATT, RadioEntry

UNLOCKED, LOCKED = "UNLOCKED", "LOCKED"


class Fault(Exception):
    """The network did not do as it was asked."""


class NotWritten(Fault):
    """A write failed, and is known to have changed nothing. After any other Fault it may have."""


class Setting(NamedTuple):
    """How a radio is configured: its administrative state, and its power if that can be read."""

    state: str
    power_w: float | None

    @property
    def sent_w(self) -> float:
        """The power that the radio transmits. A cell that is SHUTTINGDOWN still sends."""
        return 0.0 if self.state == LOCKED else self.power_w or 0.0

    def at(self, power_w: float) -> "Setting":
        """Return the setting after a write of this power. A radio put to sleep keeps its power."""
        return Setting(UNLOCKED, power_w) if power_w else Setting(LOCKED, self.power_w)

    def matches(self, other: "Setting") -> bool:
        """Return whether the states are equal, and the powers too if both are known.

        Powers may differ by a milliwatt, because nodes count in whole milliwatts.
        """
        if self.power_w is None or other.power_w is None:
            return self.state == other.state
        return self.state == other.state and abs(self.power_w - other.power_w) <= MILLIWATT


class Reading(NamedTuple):
    """The result of reading one radio."""

    setting: Setting | None  # None if it cannot be read
    fault: str | None = None  # why not, or why it does not work


class Change(NamedTuple):
    """A power to write to a radio, and the setting that the radio must still have beforehand."""

    radio: RadioEntry
    before: Setting
    power_w: float  # 0 puts it to sleep


class Nodes(Protocol):
    """The interface to the equipment, through NETCONF, the hook or a simulation."""

    @property
    def notes(self) -> Sequence[str]:
        """What the last readings could not check, for the journal."""
        return ()

    def read(self, radios: Sequence[RadioEntry]) -> list[Reading]:
        """Return a reading for each radio. Failures go into the readings, and are never raised."""

    def write(self, changes: Sequence[Change]) -> None:
        """Make one node's changes, with `check_before` first and `check_after` last.

        Raises NotWritten if it is certain that nothing changed, and otherwise Fault.
        """

    def close(self) -> None:
        """Let go of connections, until the next call."""
        return


def reading_of(radio: RadioEntry, setting: Setting, down: str | None) -> Reading:
    """Return the reading of a setting, with a fault if the cell is unlocked but `down`.

    `down` is the state that keeps it from carrying traffic, such as DISABLED, if it has one.
    """
    is_dead = down and setting.state == UNLOCKED
    return Reading(setting, f"radio {radio.id}: unlocked, but {down}" if is_dead else None)


def check_before(changes: Sequence[Change], readings: Sequence[Reading]) -> None:
    """Raise NotWritten unless every radio still has the setting that its change expects."""
    for change, (setting, fault) in zip(changes, readings, strict=True):
        if setting is None:
            raise NotWritten(fault)
        if not setting.matches(change.before):
            raise NotWritten(f"radio {change.radio.id}: changed from outside just before a write")


def failure_of(error: Exception, changes: Sequence[Change], readings: Sequence[Reading]) -> Fault:
    """Return the fault of a refused write, given the readings that were taken right after it."""
    pairs = zip(changes, readings, strict=True)
    is_unchanged = all(setting and setting.matches(c.before) for c, (setting, _) in pairs)
    return (NotWritten if is_unchanged else Fault)(str(error))


def check_after(changes: Sequence[Change], readings: Sequence[Reading]) -> None:
    """Raise Fault unless every radio has the setting that its change should have made."""
    for change, (setting, fault) in zip(changes, readings, strict=True):
        if setting is None:
            raise Fault(fault)
        if not setting.matches(change.before.at(change.power_w)):
            found = f"{setting.sent_w:g} W, not {change.power_w:g}"
            raise Fault(f"radio {change.radio.id}: reads {found}")
