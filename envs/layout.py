"""The observation: its parts, where each lies in one flat vector, and how each is scaled."""

from typing import NamedTuple, TypedDict

import numpy as np
from gymnasium import spaces

from iabgym.scoring import Objective

# In alphabetical order, so that the flat vector equals Gymnasium's flattening of the Dict.
PARTS = (
    "airtime",
    "demand",
    "donor",
    "edits_left",
    "gain",
    "last_power",
    "link_airtime",
    "parent",
    "power",
    "radio_mask",
    "radio_site",
    "rejection",
    "site_mask",
    "time",
    "ue_mask",
    "unserved",
    "wake_cost",
)
AIRTIME, DEMAND, DONOR, EDITS_LEFT, GAIN, LAST_POWER, LINK_AIRTIME, PARENT, POWER = range(9)
RADIO_MASK, RADIO_SITE, REJECTION, SITE_MASK, TIME, UE_MASK, UNSERVED, WAKE_COST = range(9, 17)

SNR_FLOOR_DB, SNR_SPAN_DB = -20.0, 140.0
REJECTION_SPAN_DB = 50.0


class Sizes(NamedTuple):
    """What observations and actions are padded to."""

    sites: int
    radios: int
    ues: int
    levels: int  # asleep, and the power steps


class ObservationNotes(TypedDict, total=False):
    """An observation space's attribute `iabgym`. SB3 shows a policy nothing but the spaces."""

    objective: Objective
    power_steps_db: tuple[float, ...]


def scaled_gain(snr: np.ndarray) -> np.ndarray:
    snr_db = 10 * np.log10(snr + 1e-300)
    return np.asarray(np.clip((snr_db - SNR_FLOOR_DB) / SNR_SPAN_DB, 0, 1))


def scaled_rejection(main: np.ndarray, side: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(10 * np.log10(main / side) / REJECTION_SPAN_DB, 0, 1))


def action_space(sizes: Sizes, kind: str) -> spaces.Space:
    if kind == "edit":
        return spaces.Discrete(sizes.radios * sizes.levels + 1)
    if kind == "continuous":
        return spaces.Box(-1, 1, (sizes.radios,), np.float32)
    return spaces.MultiDiscrete([sizes.levels] * sizes.radios)


class Layout:
    def __init__(self, sizes: Sizes, edit: bool) -> None:
        sites, radios, ues, _ = self.sizes = sizes
        lengths = {
            "airtime": radios * edit,
            "demand": ues,
            "donor": sites,
            "edits_left": 1 * edit,
            "gain": (sites + ues) * radios,
            "last_power": radios * edit,
            "link_airtime": (sites + ues) * edit,
            "parent": (sites + ues) * edit,
            "power": radios,
            "radio_mask": radios,
            "radio_site": radios * sites,
            "rejection": sites + ues,
            "site_mask": sites,
            "time": 4,
            "ue_mask": ues,
            "unserved": ues * edit,
            "wake_cost": 1,
        }
        self._graph_columns = (17, 3) if edit else (13, 2)  # of nodes and of edges
        self.starts = np.cumsum([0] + [lengths[part] for part in PARTS])
        self.length = int(self.starts[-1])
        self.slices = {
            part: slice(start, start + lengths[part])
            for part, start in zip(PARTS, self.starts.tolist(), strict=False)
            if lengths[part]
        }

    def space(self, kind: str) -> spaces.Space:
        if kind == "flat":
            return _unit_box(self.length)
        if kind == "graph":
            nodes, edges = self._graph_columns
            return spaces.Graph(node_space=_unit_box(nodes), edge_space=_unit_box(edges))
        return spaces.Dict({key: _unit_box(s.stop - s.start) for key, s in self.slices.items()})

    def parts(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """The dict form of `flat[member, ...]`, as views."""
        return {key: flat[:, where] for key, where in self.slices.items()}

    def graph(self, flat: np.ndarray) -> spaces.GraphInstance:
        """Nodes are the radios (in action order), the sites, then the UEs that are present."""
        sites, radios, _, _ = self.sizes
        part = {key: flat[where] for key, where in self.slices.items()}
        ues = int(part["ue_mask"].sum())
        radio, site, ue = slice(radios), slice(radios, radios + sites), slice(radios + sites, None)
        nodes = np.zeros((radios + sites + ues, self._graph_columns[0]), np.float32)
        nodes[radio, 0], nodes[site, 1], nodes[ue, 2] = 1, 1, 1
        nodes[:, 3] = np.concatenate([part["radio_mask"], part["site_mask"], part["ue_mask"][:ues]])
        nodes[site, 4] = part["donor"]
        nodes[radio, 5] = part["power"]
        nodes[ue, 6] = part["demand"][:ues]
        nodes[radios:, 7] = part["rejection"][: sites + ues]
        nodes[:, 8:12] = part["time"]
        nodes[:, 12] = part["wake_cost"]
        gain = part["gain"].reshape(-1, radios)
        to, sender = np.nonzero(gain)
        wired, owner = np.nonzero(part["radio_site"].reshape(radios, sites))
        links = np.column_stack([np.r_[sender, radios + owner], np.r_[radios + to, wired]])
        edges = np.zeros((len(links), self._graph_columns[1]), np.float32)
        edges[: len(to), 0], edges[len(to) :, 1] = gain[to, sender], 1
        if "airtime" in part:
            nodes[radio, 13], nodes[radio, 14] = part["airtime"], part["last_power"]
            nodes[ue, 15], nodes[:, 16] = part["unserved"][:ues], part["edits_left"]
            in_tree = np.rint(part["parent"][to] * radios) == sender + 1
            edges[: len(to), 2] = in_tree * part["link_airtime"][to]
        return spaces.GraphInstance(nodes, edges, links.astype(np.int32))


def _unit_box(length: int) -> spaces.Box:
    return spaces.Box(0, 1, (length,), np.float32)
