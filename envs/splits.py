"""Which split a seed or a date belongs to."""

from iabgym.scenarios import SPLITS, Scenario


def split_of(seed: int) -> str:
    """Return the split that holds a seed. A seed outside all splits plays training weeks."""
    return next((name for name, seeds in SPLITS.items() if seed in seeds), "train")


def split_of_date(scenario: Scenario, day: str, ue_seed: int) -> str:
    """Return the split of an ISO date of recorded demand, whose week has the seed `ue_seed`.

    A scenario's own dates can cut a week in two, so they take precedence over the seed.
    """
    recorded = scenario.recorded
    if not (recorded and recorded.validation_from and recorded.test_from):
        return split_of(ue_seed)
    if day >= recorded.test_from:
        return "test"
    return "validation" if day >= recorded.validation_from else "train"
