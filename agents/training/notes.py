"""What a run's checkpoints record of the data and the networks that they have learnt from."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from iabgym.agents.common.checkpoint import read_checkpoint
from iabgym.agents.common.lineage import (
    BRIEFING,
    HISTORY_END,
    INHERITED,
    OTHER_CITIES,
    TRUE_CITY,
    Origin,
    origins_of,
)
from iabgym.agents.training.config import Training
from iabgym.agents.training.examples import dataset_origin
from iabgym.agents.training.trainer import trainer_of
from iabgym.envs.view import city_name
from iabgym.errors import located
from iabgym.instance import Instance
from iabgym.reports import Briefing


def notes_of(config: Training, networks: Sequence[Instance]) -> dict[str, Any]:
    """Return the metadata for a run's checkpoints: its data's origins, and its trainer's notes.

    `networks` holds one network for each of `config.sources`.
    """
    datasets = [dataset_origin(Path(name)) for name in config.datasets]
    inherited = datasets
    ends = [source.end for source in config.sources if isinstance(source, Briefing)]
    if path := config.start_path(networks):
        with located(path):
            start = read_checkpoint(path).notes
            inherited = [*origins_of(start), *datasets]
        ends.append(start.get(HISTORY_END))
    own = _own_origin(config, networks, datasets)
    return (
        own.model_dump(include={"data", "city"}, exclude_none=True)
        | {INHERITED: [origin.model_dump() for origin in inherited]}
        | {HISTORY_END: max(map(str, filter(None, ends)), default=None)}  # ISO text sorts by time
        | trainer_of(config).notes(networks)
    )


def _own_origin(
    config: Training, networks: Sequence[Instance], datasets: Sequence[Origin]
) -> Origin:
    """Return the `Origin` of the run's own training data: a briefing, one city or many cities."""
    if config.briefing:
        return Origin(data=BRIEFING, city=networks[0].name or None)
    if not (config.labels or config.dagger or config.rl):  # it only clones its datasets
        return (
            datasets[0] if len({one.city for one in datasets}) == 1 else Origin(data=OTHER_CITIES)
        )
    if config.city is None:
        return Origin(data=OTHER_CITIES)
    return Origin(data=TRUE_CITY, city=city_name((s.name for s in config.scenarios), config.city))
