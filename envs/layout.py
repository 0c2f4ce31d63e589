"""The observation: its parts, where each lies in one flat vector, and how each is scaled."""

from typing import Any, NamedTuple, TypedDict

import numpy as np
from gymnasium import spaces

from iabgym.instance import Instance
from iabgym.scoring import Objective

# The parts, in the order of `Layout`'s lengths.
AIRTIME, DEMAND, DONOR, EDITS_LEFT, EXPECTED_UES, GAIN, LAST_POWER, LINK_AIRTIME = range(8)
PARENT, POWER, RADIO_MASK, RADIO_SITE, REJECTION, SITE_MASK, TIME, UE_MASK = range(8, 16)
UNSERVED, WAKE_COST = range(16, 18)

# The features of a graph observation's nodes.
NODE_COLUMNS: tuple[str, ...] = ("is_radio", "is_site", "is_ue", "mask", "donor", "power", "demand")
NODE_COLUMNS += ("rejection", "day_sin", "day_cos", "week_sin", "week_cos", "wake_cost")
EDIT_COLUMNS = ("airtime", "last_power", "unserved", "edits_left")
AHEAD_COLUMNS = ("unserved", "age", "expected_ues")

SNR_FLOOR_DB, SNR_SPAN_DB = -20.0, 140.0
REJECTION_SPAN_DB = 50.0


class Sizes(NamedTuple):
    """The sizes to which observations and actions are padded."""

    sites: int
    radios: int
    ues: int
    levels: int  # asleep, and the power steps


class ObservationNotes(TypedDict, total=False):
    """Facts about the task, which an observation space carries as its attribute `iabgym`.

    They travel with the space because SB3 shows a policy nothing but the spaces.
    """

    objective: Objective
    power_steps_db: tuple[float, ...]
    ahead: bool
    nr: bool  # whether the radios are those of the NR scenarios
    interface: dict[str, Any]  # the arguments that fix what observations and actions mean


def is_nr(network: Instance) -> bool:
    """Return whether a network has the equipment of the NR scenarios, which `busy_w` marks."""
    return any(radio.busy_w for radio in network.radios)


def scaled_gain(snr: np.ndarray) -> np.ndarray:
    """Return linear SNRs on the observation's scale, where 0 is -20 dB and 1 is 120 dB.

    They are not clipped to that range yet, because a report's error must be added first.
    """
    return np.asarray((10 * np.log10(snr + 1e-300) - SNR_FLOOR_DB) / SNR_SPAN_DB)


def scaled_rejection(main: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Return the ratio of the linear lobe gains, scaled from 0 to 50 dB and clipped to 0 to 1."""
    return np.asarray(np.clip(10 * np.log10(main / side) / REJECTION_SPAN_DB, 0, 1))


def action_space(sizes: Sizes, kind: str) -> spaces.Space:
    if kind == "edit":
        return spaces.Discrete(sizes.radios * sizes.levels + 1)
    if kind == "continuous":
        return spaces.Box(-1, 1, (sizes.radios,), np.float32)
    return spaces.MultiDiscrete([sizes.levels] * sizes.radios)


class Layout:
    """The position of each part of the observation in the flat vector.

    With `report_hours`, the UEs' parts hold that many hours of reports, the newest first.

    Attributes:
        starts: The offset of each part, indexed by this module's constants, and then the length.
        slices: The slice of each part that is not empty, by its key in the dict observation.
    """

    def __init__(self, sizes: Sizes, edit: bool, report_hours: int = 0) -> None:
        self.sizes, self.report_hours, ahead = sizes, report_hours, report_hours > 0
        sites, radios, ues = sizes.sites, sizes.radios, sizes.ues * max(report_hours, 1)
        lengths = {  # alphabetical, so that the flat vector is Gymnasium's flattening of the Dict
            "airtime": radios * edit,
            "demand": ues,
            "donor": sites,
            "edits_left": 1 * edit,
            "expected_ues": 1 * ahead,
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
            "unserved": ues * (edit or ahead),
            "wake_cost": 1,
        }
        self.node_columns = NODE_COLUMNS + EDIT_COLUMNS * edit + AHEAD_COLUMNS * ahead
        self.edge_columns = ("gain", "is_wire") + ("link_airtime",) * edit
        self.starts = np.cumsum([0, *lengths.values()])
        self.length = int(self.starts[-1])
        self.slices = {
            part: slice(start, start + lengths[part])
            for part, start in zip(lengths, self.starts.tolist(), strict=False)
            if lengths[part]
        }

    def space(self, kind: str) -> spaces.Space:
        """Return the observation space of the kind "flat", "graph" or "dict"."""
        if kind == "flat":
            return unit_box(self.length)
        if kind == "graph":
            nodes, edges = len(self.node_columns), len(self.edge_columns)
            return spaces.Graph(node_space=unit_box(nodes), edge_space=unit_box(edges))
        return spaces.Dict({key: unit_box(s.stop - s.start) for key, s in self.slices.items()})

    def parts(self, flat: np.ndarray) -> dict[str, np.ndarray]:
        """Return the observations `flat[m, entry]` as a dict of views, one for each part."""
        return {key: flat[:, where] for key, where in self.slices.items()}


def unit_box(length: int) -> spaces.Box:
    return spaces.Box(0, 1, (length,), np.float32)
