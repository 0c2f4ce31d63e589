"""Every number that the GNN reads, by name. `features` works them out.

To add one, add a line here and set it there. The network's sizes follow, so weights trained
without it no longer fit. Rates are shares of the top rate, and a load is the airtime that traffic
takes at that rate. "Online" means that awake radios link a site to a donor.
"""

import numpy as np

RECEIVER = {
    "present": "1, or 0 for padding",
    "is_site": "1 for a site",
    "donor": "1 for a donor",
    "online": "1 for a site that is online",
    "unserved": "1 for a UE that the router leaves out",
    "out_of_reach": "1 for a UE that receives no online radio",
    "rate": "of its link in the tree",
    "best_rate": "from any online radio",
    "spare_rate": "from any online radio but its parent",
    "has_spare": "1 if there is such a radio",
    "load": "square root of its load",
    "link_airtime": "square root of its link's airtime",
    "rarity": "1 over the number of radios that could ever reach it",
    "path_price": "log of what a unit of load costs on the way from its donor",
    "free_rate": "from any radio at full power, without interference",
    "free_donor_rate": "the same, from a donor's radio",
    "parent_airtime": "how full its parent is",
    "rate_to_gain": "what its link would gain at full power, without interference",
}
RADIO = {
    "present": "1, or 0 for padding and in an outage",
    "awake": "1 if it sends",
    "drive": "cube root of its share of full power",
    "at_donor": "1 on a donor",
    "online": "1 if its site is online",
    "airtime": "how full it is",
    "strain": "airtime to the 8th power, which singles out the bottleneck",
    "in_use": "1 if it carries traffic",
    "wake_cost": "what waking it costs; 0 if it was awake in the last hour",
    "backhaul_rate": "its site's `best_rate`",
    "path_price": "its site's `path_price`",
    "reach": "the share of UEs that it could ever reach",
    "rescue_total": "log of the summed `rarity` of those of them that are out of reach",
    "rescue_rarest": "the greatest `rarity` among those",
}
EDIT = {
    "sleeps": "1 if the edit puts the radio to sleep",
    "drive": "cube root of the new share of full power",
    "raises": "1 if the power rises",
    "full": "1 for full power",
    "found": "log of the number of parentless UEs that it would reach",
    "found_share": "their share of all parentless UEs",
    "finds_all": "1 if it reaches them all",
    "found_rarity": "log of their summed `rarity`",
    "airtime": "the radio's airtime with them, up to 2",
    "overloads": "1 if that is above 1",
    "sites_found": "log of the number of offline sites that it would reach",
    "saving": "the price saved by receivers that would move to it",
    "can_relieve": "log of the number of UEs that would gain their only spare link",
    "lost": "receivers that would lose every link, up to 2",
    "airtime_broken": "of the links that would break",
    "airtime_to_reroute": "what their traffic would take on spare links",
    "bottleneck_change": "in the greatest airtime",
    "strain_change": "in the summed `strain`",
    "sending_change": "in power times airtime, over all radios",
    "sending_to_found": "power times airtime, for the UEs that it finds",
}
OVERALL = {
    "unserved_share": "of UEs",
    "out_of_reach_share": "of UEs",
    "load": "a third of the UEs' summed load",
    "awake": "a tenth of the number of awake radios",
    "bottleneck": "the greatest airtime",
    "donor_airtime": "a third of the donors' summed airtime",
    "strain": "a fifth of the summed `strain`",
    "size": "log of the number of UEs",
    "any_unserved": "1 if a UE is left out",
    "any_out_of_reach": "1 if a UE receives no online radio",
}
LINK = {
    "rate": "at the present powers",
    "free_rate": "at full power, without interference",
    "in_tree": "1 for a receiver's link from its parent",
}


def by_name(values: np.ndarray, features: dict[str, str]) -> np.ndarray:
    """Return a view of `values[..., feature]` as records, whose fields compiled code can set."""
    return values.view([(name, np.float32) for name in features])[..., 0]


def column(features: dict[str, str], name: str) -> slice:
    """Return the slice of the last axis that holds the named feature."""
    index = list(features).index(name)
    return slice(index, index + 1)
