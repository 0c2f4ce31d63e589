"""The scaling of rates and demands in the MILPs, which keeps their coefficients near 1."""

import numpy as np

from iabgym.kernels.network import Network

FAINT = 1e-5  # smaller coefficients are lost in a solver's tolerances, or derail its presolve


def without_faint(value: float) -> float:
    """Return the coefficient, or 0 if it is too small for a solver."""
    return value if value >= FAINT else 0.0


def in_units(net: Network, energy: bool) -> Network:
    """Return the network with its rates and demands in units of the mean demand.

    For throughput every UE asks for the top rate, and the top occupancy is minimised. Demands too
    small for a solver to see become 0, which only relaxes a model.
    """
    is_ue = np.arange(len(net.demand)) >= len(net.donor)
    demand = net.demand if energy else net.mbps[-1] * is_ue
    unit_mbps = demand.sum() / max(is_ue.sum(), 1) or net.mbps[-1]
    demand = np.where(demand < FAINT * unit_mbps, 0.0, demand / unit_mbps)
    return net._replace(demand=demand, mbps=net.mbps / unit_mbps)
