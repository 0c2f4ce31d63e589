"""A checkpoint's provenance: the data behind its own run, its initial weights and its datasets."""

from collections.abc import Mapping
from typing import Any

from iabgym.errors import located
from iabgym.records import NonNegative, Record, parse

# The values of a checkpoint's note `data`.
BRIEFING, TRUE_CITY, OTHER_CITIES = "briefing", "true city", "other cities"
UNKNOWN = "not known"
INHERITED = "inherited"  # the note that lists the origins of its start and of its datasets
HISTORY_END = "history_end"  # the note with the latest end of a briefing that it has learnt from


class Origin(Record):
    """One training run or dataset behind a checkpoint.

    Attributes:
        data: What it drew its hours from.
        city: The name of its one city, or None for ever new ones or a briefing without a name.
        cpu_s: The CPU seconds that it took.
    """

    data: str
    city: str | None = None
    cpu_s: NonNegative = 0

    def is_elsewhere(self, city: str) -> bool:
        """Return whether this data is known to come from other cities than the one named `city`."""
        return self.data == OTHER_CITIES or bool(self.city and not includes(self.city, city))


class _Inherited(Record):
    inherited: tuple[Origin, ...]


def includes(trained: str, city: str) -> bool:
    """Return whether `city` is among the cities that the name `trained` stands for.

    A name gives a city seed and its scenarios, so "city 3 of a, b" includes "city 3 of a".
    """
    its_seed, _, scenarios = trained.partition(" of ")
    seed, _, scenario = city.partition(" of ")
    return its_seed == seed and f", {scenario}, " in f", {scenarios}, "


def other_city(notes: Mapping[str, Any], city: str) -> str | None:
    """Return the name of the city that a checkpoint was last trained in, if that is not `city`.

    The result is None if it is `city`, or if the checkpoint's `notes` name no single city.
    """
    trained = notes.get("city")
    return None if trained is None or includes(str(trained), city) else str(trained)


def origins_of(notes: Mapping[str, Any]) -> tuple[Origin, ...]:
    """Return the origins that a checkpoint has inherited, and then that of its own run."""
    # Releases up to 0.3.0 noted neither the data nor the CPU time, but each stage's duration.
    stages = [note for note in notes.values() if isinstance(note, dict) and "seconds" in note]
    own = {
        "data": TRUE_CITY if "city" in notes else OTHER_CITIES if stages else UNKNOWN,
        "cpu_s": sum(stage["seconds"] for stage in stages),
    } | {key: notes[key] for key in notes.keys() & Origin.model_fields}
    with located("notes"):
        inherited = parse(_Inherited, {INHERITED: notes.get(INHERITED, ())}).inherited
        return *inherited, parse(Origin, own)
