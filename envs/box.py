"""The simulator's state behind one pointer, for Python to hand to compiled code.

A tuple of some thirty arrays would take longer to unpack than a step takes to run.
"""

from types import SimpleNamespace
from typing import Any, cast

import numba
from numba.experimental import structref

from iabgym.kernels.jit import compiled


@structref.register
class _BoxType(numba.types.StructRef):
    """Numba's type of a `Box`."""


class Box(structref.StructRefProxy):
    """A reference to a tuple of arrays that only compiled code can read. It cannot be pickled."""

    state: Any


structref.define_proxy(Box, _BoxType, ["state"])


def boxed(state: Any) -> Box:
    """Return a box that shares the state's arrays."""
    if numba.config.DISABLE_JIT:
        return cast(Box, SimpleNamespace(state=state))
    return _new_box(state)


@compiled
def _new_box(state: Any) -> Box:
    return Box(state)
