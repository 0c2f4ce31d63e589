"""The score in plain NumPy, as a readable reference that a test holds the kernels to.

To change the model, edit this first.
"""

import numpy as np

from iabgym.instance import Instance


def reference_score(instance: Instance, power_w: np.ndarray, parent: np.ndarray) -> dict:
    """Return a plan's `total_power_w`, `unserved_ues` and `min_rate_mbps`, as `Score` has them.

    Args:
        instance: The network.
        power_w: `[r]`, each radio's transmit power in W.
        parent: `[v]`, the index of the radio that serves each receiver, or -1 for none.
    """
    radios, receivers, ues = instance.radios, instance.receivers, instance.ues
    site = np.array([instance.receiver_index[radio.site] for radio in radios])
    is_donor = [getattr(receiver, "donor", False) for receiver in receivers]
    received_w = power_w[:, None] * 10 ** (instance.gain_db / 10)  # [r, v]

    rate_mbps = np.zeros(len(receivers))
    for v in np.flatnonzero(parent >= 0).tolist():
        signal_w = received_w[parent[v], v] * 10 ** (receivers[v].main_dbi / 10)
        interference_w = np.delete(received_w[:, v], parent[v]).sum() * 10 ** (
            receivers[v].side_dbi / 10
        )
        sinr = signal_w / (10 ** (instance.noise_dbm / 10 - 3) + interference_w)
        met = [x.mbps for x in instance.rates if sinr >= 10 ** (x.sinr_db / 10) * (1 - 1e-9)]
        rate_mbps[v] = max(met, default=0)

    uses = np.zeros((len(ues), len(receivers)), bool)  # [u, v]: u's traffic takes the link into v
    for u in range(len(ues)):
        v = len(instance.sites) + u
        while not is_donor[v] and rate_mbps[v] > 0 and not uses[u, v]:
            uses[u, v], v = True, site[parent[v]]
        uses[u] &= is_donor[v]

    sends = parent[:, None] == np.arange(len(radios))  # [v, r]
    is_half_duplex = np.array([getattr(receiver, "half_duplex", False) for receiver in receivers])
    silences = is_half_duplex[:, None] & (np.arange(len(receivers))[:, None] == site)  # [v, r]
    occupies = sends | silences  # the link into v takes r's time
    share_per_mbps = uses / np.where(rate_mbps > 0, rate_mbps, np.inf)  # [u, v], of the frame
    share = np.array([ue.demand_mbps for ue in ues]) @ share_per_mbps  # [v]
    airtime, occupancy = share @ sends, share @ occupies  # [r]

    connected, overloaded = uses.any(axis=1), (uses @ sends & (occupancy > 1 + 1e-9)).any(axis=1)
    drawn_w = [
        r.idle_w + (r.busy_w + r.slope * watts) * min(busy, 1) if watts else r.sleep_w
        for r, watts, busy in zip(radios, power_w, airtime, strict=True)
    ]
    min_rate_mbps = 0.0 if ues else None
    if ues and connected.all():
        min_rate_mbps = 1 / (share_per_mbps.sum(axis=0) @ occupies).max()
    return {
        "total_power_w": sum(drawn_w),
        "unserved_ues": int((~connected | overloaded).sum()),
        "min_rate_mbps": min_rate_mbps,
    }
