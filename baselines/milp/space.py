"""The plans among which a MILP chooses."""

from dataclasses import dataclass, replace

import numpy as np

from iabgym.coverage import allowed_links
from iabgym.errors import InputError
from iabgym.instance import Instance

# The fields of an instance's parts that the MILPs and the bounds model, or that no score reads.
_COVERED = {
    "sites": {"id", "donor", "main_dbi", "side_dbi", "half_duplex", "x", "y", "height_m"},
    "radios": {"id", "site", "max_w", "idle_w", "sleep_w", "slope", "busy_w", "azimuth_deg"},
    "ues": {"id", "demand_mbps", "main_dbi", "side_dbi", "x", "y", "indoor"},
    "rates": {"sinr_db", "mbps"},
}


def check_covered(instance: Instance) -> None:
    """Raise InputError if the instance uses an option that the exact methods do not model.

    Their proofs would be false for such an instance.
    """
    for part, covered in _COVERED.items():
        for record in getattr(instance, part):
            for name in vars(record).keys() - covered:
                if getattr(record, name) != type(record).model_fields[name].default:
                    raise InputError(f"{part}: the exact methods do not model {name}; use `fast`")


@dataclass(frozen=True)
class Space:
    """A set of plans, given by each radio's possible powers and each receiver's possible parents.

    Radio `r` takes one of the rising `options_w[r]`, and `v` may take `r` if `links[v, r]`.
    A first option of 0 lets the radio sleep. A radio whose links are ruled out still interferes.
    """

    options_w: tuple[np.ndarray, ...]
    links: np.ndarray

    @classmethod
    def whole(cls, instance: Instance) -> "Space":
        """Return the space of all plans on the power steps."""
        check_covered(instance)
        return cls(tuple(instance.levels_w), allowed_links(instance.arrays))

    @classmethod
    def fixed(cls, instance: Instance, power_w: np.ndarray) -> "Space":
        """Return the space of all trees at the powers `power_w[r]`."""
        check_covered(instance)
        return cls(tuple(power_w[:, None].copy()), allowed_links(instance.arrays))

    def with_options(self, r: int, options_w: np.ndarray) -> "Space":
        """Return the space in which radio `r` chooses among these rising watts instead."""
        return replace(self, options_w=(*self.options_w[:r], options_w, *self.options_w[r + 1 :]))

    def with_links(self, links: np.ndarray) -> "Space":
        """Return the space with only those of its links that the mask `links[v, r]` keeps."""
        return replace(self, links=self.links & links)

    @property
    def least_w(self) -> np.ndarray:
        """Each radio's lowest power in watts, `[r]`."""
        return np.array([options[0] for options in self.options_w])

    @property
    def is_fixed(self) -> bool:
        return all(len(options) == 1 for options in self.options_w)
