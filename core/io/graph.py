"""Instances and plans as networkx graphs."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from iabgym.instance import Instance
from iabgym.plan import Plan
from iabgym.scoring import score

if TYPE_CHECKING:
    import networkx as nx


def to_networkx(instance: Instance, plan: Plan | None = None) -> "nx.DiGraph":
    """Return an instance's measurement graph or, given a plan, its tree with the score's figures.

    Args:
        instance: The network.
        plan: The powers and the routing tree. Without a plan, there is an edge from each radio to
            every receiver that it has a gain to.

    Returns:
        A NetworkX `DiGraph`. Nodes are ids, with a `kind` of site, radio or ue, and their record's
        fields. A radio that shares its id with a receiver is called `radio:ID`. Edges have a
        `kind` of wire (site to radio), backhaul or access.

    Raises:
        InputError: The plan does not fit the instance.
    """
    import networkx as nx

    graph = nx.DiGraph(name=instance.name or "", noise_dbm=instance.noise_dbm)
    for kind, nodes in (("site", instance.sites), ("ue", instance.ues)):
        for node in nodes:
            graph.add_node(node.id, kind=kind, **node.model_dump(exclude={"id"}, exclude_none=True))
    names = []
    for radio in instance.radios:
        name = radio.id
        while name in graph:
            name = f"radio:{name}"
        names.append(name)
        graph.add_node(name, kind="radio", **radio.model_dump(exclude={"id"}, exclude_none=True))
        graph.add_edge(radio.site, name, kind="wire")

    def add_link(r: int, v: int, figures: dict[str, object]) -> None:
        if instance.gain_db[r, v] > -np.inf:
            figures["gain_db"] = float(instance.gain_db[r, v])
        kind = "backhaul" if v < len(instance.sites) else "access"
        graph.add_edge(names[r], instance.receivers[v].id, kind=kind, **figures)

    if plan is None:
        for r, v in np.argwhere(instance.gain_db > -np.inf):
            add_link(r, v, {})
        return graph

    result = score(instance, plan)
    graph.graph.update({key: value for key, value in result.totals().items() if value is not None})
    for name, radio in zip(names, instance.radios, strict=True):
        watts, airtime = plan.power_w.get(radio.id, 0.0), result.radio_airtime[radio.id]
        graph.nodes[name].update(
            power_w=watts, airtime=airtime, occupancy=result.radio_occupancy[radio.id]
        )
    unserved = set(result.unserved)
    for ue, mbps in result.delivered_mbps.items():
        graph.nodes[ue].update(delivered_mbps=mbps, served=ue not in unserved, hops=result.hops[ue])
    for receiver, link in result.links.items():
        figures = {k: v for k, v in asdict(link).items() if k != "radio" and v is not None}
        add_link(instance.radio_index[link.radio], instance.receiver_index[receiver], figures)
    return graph
