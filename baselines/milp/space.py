"""The plans among which a MILP chooses."""

from dataclasses import dataclass, replace

import numpy as np

from iabgym.coverage import allowed_links
from iabgym.instance import Instance


@dataclass(frozen=True)
class Space:
    """Radio `r` takes one of the rising `options_w[r]`, and `v` may hear `r` if `links[v, r]`.

    A first option of 0 lets the radio sleep. A radio whose links are ruled out still interferes.
    """

    options_w: tuple[np.ndarray, ...]
    links: np.ndarray

    @classmethod
    def whole(cls, instance: Instance) -> "Space":
        return cls(tuple(instance.levels_w), allowed_links(instance.arrays))

    @classmethod
    def fixed(cls, instance: Instance, power_w: np.ndarray) -> "Space":
        return cls(tuple(power_w[:, None].copy()), allowed_links(instance.arrays))

    def with_options(self, r: int, options_w: np.ndarray) -> "Space":
        return replace(self, options_w=(*self.options_w[:r], options_w, *self.options_w[r + 1 :]))

    def with_links(self, links: np.ndarray) -> "Space":
        return replace(self, links=self.links & links)

    @property
    def least_w(self) -> np.ndarray:
        return np.array([options[0] for options in self.options_w])

    @property
    def most_w(self) -> np.ndarray:
        return np.array([options[-1] for options in self.options_w])

    @property
    def is_fixed(self) -> bool:
        return all(len(options) == 1 for options in self.options_w)
