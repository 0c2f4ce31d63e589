"""The training, validation and test ranges of seeds, for city seeds and UE seeds alike."""

from typing import Literal

from iabgym.errors import InputError, unknown, whole_number
from iabgym.records import FrozenMap

Split = Literal["train", "validation", "test"]

SPLITS = FrozenMap(
    {
        "train": range(1_000_000),
        "validation": range(1_000_000, 1_001_000),
        "test": range(2_000_000, 2_001_000),
    }
)


def seed_range(what: str, choice: int | str) -> range:
    """Return the seeds of a named split, or a range of one seed. `what` labels any error."""
    if isinstance(choice, str):
        if choice not in SPLITS:
            raise InputError(f"{what}: {unknown('split', choice, SPLITS)}")
        return SPLITS[choice]
    seed = whole_number(what, choice)
    return range(seed, seed + 1)
