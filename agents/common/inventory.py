"""The radios that a policy of fixed size was trained with, as its checkpoint records them."""

from typing import Any

from iabgym.agents.common.checkpoint import Checkpoint
from iabgym.errors import InputError, quoted
from iabgym.instance import Instance
from iabgym.records import Positive, Record, parse

INVENTORY = "inventory"  # the checkpoint's note that holds them


class TrainedRadio(Record):
    """A radio as it was in training."""

    id: str
    site: str
    donor: bool
    max_w: Positive


class _Inventory(Record):
    radios: tuple[TrainedRadio, ...]


def inventory_of(network: Instance) -> dict[str, Any]:
    """Return the record of a network's radios that a checkpoint keeps in its notes."""
    donors = {site.id for site in network.sites if site.donor}
    radios = (
        TrainedRadio(id=radio.id, site=radio.site, donor=radio.site in donors, max_w=radio.max_w)
        for radio in network.radios
    )
    return _Inventory(radios=tuple(radios)).model_dump(mode="json")


def radios_in(record: Any) -> tuple[TrainedRadio, ...]:
    """Return the radios of a record from `inventory_of`, or raise InputError if it is damaged."""
    return parse(_Inventory, record).radios


def check_inventory(checkpoint: Checkpoint, network: Instance) -> None:
    """Raise InputError unless the network has the radios that the checkpoint was trained with.

    They may be listed in another order. A checkpoint that records none is judged by their number.
    """
    if INVENTORY not in checkpoint.notes:
        if (trained := checkpoint.description.radios) < len(network.radios):
            raise InputError(f"trained for {trained} radios, not {len(network.radios)}")
        return
    then, now = (
        {radio.id: radio for radio in radios_in(record)}
        for record in (checkpoint.notes[INVENTORY], inventory_of(network))
    )
    moved = [
        name
        for name, radio in now.items()
        if name in then and (radio.site, radio.donor) != (then[name].site, then[name].donor)
    ]
    differences = {
        "the network lacks": [name for name in then if name not in now],
        "the policy does not know": [name for name in now if name not in then],
        "the site or its fibre has changed for": moved,
    }
    if found := [f"{what} {quoted(names)}" for what, names in differences.items() if names]:
        raise InputError(
            f"trained for another inventory: {'; '.join(found)}. Train again on a new briefing"
        )
