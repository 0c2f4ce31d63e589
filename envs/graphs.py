"""The observation as a graph, and back."""

import numpy as np
from gymnasium.spaces import GraphInstance

from iabgym.envs.layout import Layout

_TIME = ("day_sin", "day_cos", "week_sin", "week_cos")


def to_graph(layout: Layout, flat: np.ndarray) -> GraphInstance:
    """Return one flat observation as a graph.

    The nodes are the radios (in action order), the sites, and then the UEs that are present. Edges
    lead from each site to its radios, and from each radio to the receivers with a scaled gain above
    0.
    """
    sites, radios, ues, _ = layout.sizes
    part = {key: flat[where] for key, where in layout.slices.items()}
    present = np.flatnonzero(part["ue_mask"])
    receivers = np.r_[:sites, sites + present]
    radio, site, ue = slice(radios), slice(radios, radios + sites), slice(radios + sites, None)
    nodes = np.zeros((radios + len(receivers), len(layout.node_columns)), np.float32)
    column = dict(zip(layout.node_columns, nodes.T, strict=True))
    column["is_radio"][radio] = column["is_site"][site] = column["is_ue"][ue] = 1
    column["mask"][:] = np.r_[part["radio_mask"], part["site_mask"], np.ones(len(present))]
    column["donor"][site] = part["donor"]
    column["rejection"][radios:] = part["rejection"][receivers]
    for key, value in zip(_TIME, part["time"], strict=True):
        column[key][:] = value
    for key in part.keys() & {"power", "airtime", "last_power"}:
        column[key][radio] = part[key]
    for key in part.keys() & {"demand", "unserved"}:
        column[key][ue] = part[key][present]
    for key in part.keys() & {"wake_cost", "edits_left", "expected_ues"}:
        column[key][:] = part[key]
    if layout.report_hours:
        column["age"][ue] = present // ues / layout.report_hours

    gain = part["gain"].reshape(-1, radios)[receivers]
    to, sender = np.nonzero(gain)
    wired, owner = np.nonzero(part["radio_site"].reshape(radios, sites))
    links = np.column_stack([np.r_[sender, radios + owner], np.r_[radios + to, wired]])
    edges = np.zeros((len(links), len(layout.edge_columns)), np.float32)
    edge = dict(zip(layout.edge_columns, edges.T, strict=True))
    edge["gain"][: len(to)], edge["is_wire"][len(to) :] = gain[to, sender], 1
    if "link_airtime" in part:
        in_tree = np.rint(part["parent"][to] * radios) == sender + 1
        edge["link_airtime"][: len(to)] = in_tree * part["link_airtime"][to]
    return GraphInstance(nodes, edges, links.astype(np.int32))


def reported_parts(layout: Layout, graph: GraphInstance) -> dict[str, np.ndarray]:
    """Recover the observation's parts that controllers read from a graph of `EnergyAhead-v0`."""
    nodes, edges, links = map(np.asarray, graph)
    sites, radios, ues, _ = layout.sizes
    column = dict(zip(layout.node_columns, nodes.T, strict=True))
    ue, slots = slice(radios + sites, None), ues * layout.report_hours
    age = np.rint(column["age"][ue] * layout.report_hours).astype(int)
    present = age * ues + np.arange(len(age)) - np.searchsorted(age, age)
    part = {key: np.zeros(slots, np.float32) for key in ("ue_mask", "demand", "unserved")}
    for key, values in part.items():
        values[present] = column["mask" if key == "ue_mask" else key][ue]
    gain = np.zeros((sites + slots, radios), np.float32)
    is_link = links[:, 0] < radios
    sender, to = links[is_link].T
    seen = edges[is_link, layout.edge_columns.index("gain")]
    gain[np.r_[:sites, sites + present][to - radios], sender] = seen
    return part | {
        "gain": gain.ravel(),
        "power": column["power"][:radios],
        "radio_mask": column["mask"][:radios],
        "time": np.array([column[key][0] for key in _TIME]),
        "expected_ues": column["expected_ues"][:1],
    }
