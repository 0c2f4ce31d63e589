"""The plans among which a MILP chooses."""

from dataclasses import dataclass, replace

import numpy as np

from iabgym.errors import InputError
from iabgym.instance import Instance, options_in_use
from iabgym.links import allowed_links

MODELLED = {"sites.half_duplex", "radios.busy_w"}  # the options that the MILPs and bounds hold


def check_covered(instance: Instance) -> None:
    """Raise InputError if the instance uses an option that the exact methods do not model.

    Their proofs would be false for such an instance.
    """
    for option in sorted(options_in_use(instance).keys() - MODELLED):
        part, name = option.split(".")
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
