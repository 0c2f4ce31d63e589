"""Conversion between an environment's observations and actions, and reports and watts."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import GraphInstance

from iabgym.envs.graphs import reported_parts
from iabgym.envs.layout import SNR_FLOOR_DB, SNR_SPAN_DB, Layout, Sizes
from iabgym.envs.pooling import OVERALL, pooled_from, pooled_length
from iabgym.envs.radios.columns import RADIO_COLUMNS
from iabgym.errors import InputError
from iabgym.instance import Instance
from iabgym.plan import levels_at_least
from iabgym.reports import DAY, WEEK, Briefing, Reports, Situation

_ROUNDING = 2e-7  # of float32
_SAME_DB = 0.01


def encode_powers(
    instance: Instance, power_w: np.ndarray, radios: int, continuous: bool
) -> np.ndarray:
    """Return the action that sets the powers `power_w[r]`, padded to `radios` entries.

    A discrete action rounds each power up to a step.
    """
    padding = (0, radios - len(power_w))
    if not continuous:
        return np.pad(levels_at_least(instance, power_w), padding)
    normalised = np.cbrt(power_w / instance.levels_w[:, -1]) * (1 + _ROUNDING)
    normalised = np.where(power_w > 0, np.minimum(normalised, 1), -1)
    return np.pad(normalised, padding, constant_values=-1).astype(np.float32)


def _snr_to_gain_db(network: Instance) -> np.ndarray:
    """Return `[r, 1]`: what turns an SNR at full power into a gain with the receiver's lobe."""
    return np.asarray(network.noise_dbm - 10 * np.log10(1000 * network.levels_w[:, -1:]))


def pooled_observation(
    briefing: Briefing, situation: Situation, sizes: Sizes, report_hours: int
) -> np.ndarray:
    """Return the pooled observation that an environment of these sizes has in this situation.

    An hour may have more UEs than `sizes` allows. They all count, and its load reads as 1.
    """
    network, reports = briefing.network, situation.reports[:report_hours]
    slots, radios = max([1, *(len(hour.demand_mbps) for hour in reports)]), len(network.radios)
    layout = Layout(sizes._replace(ues=slots), False, report_hours)
    flat = np.zeros((1, layout.length), np.float32)
    part = {key: values[0] for key, values in layout.parts(flat).items()}
    gain = part["gain"].reshape(-1, sizes.radios)[sizes.sites :]
    floor_db = _snr_to_gain_db(network) - briefing.ue_main_dbi + SNR_FLOOR_DB
    for age, hour in enumerate(reports):
        rows = slice(age * slots, age * slots + len(hour.demand_mbps))
        gain[rows, :radios] = np.clip((hour.gain_db - floor_db) / SNR_SPAN_DB, 0, 1).T
        part["demand"][rows] = np.sqrt(np.minimum(hour.demand_mbps / network.rates[-1].mbps, 1))
        part["ue_mask"][rows], part["unserved"][rows] = 1, ~hour.served
    part["power"][:radios] = np.cbrt(np.minimum(situation.power_w / network.levels_w[:, -1], 1))
    part["radio_mask"][:radios] = situation.working
    angles = 2 * np.pi * situation.hour / np.array([DAY, WEEK])
    part["time"][:] = 0.5 + 0.5 * np.column_stack([np.sin(angles), np.cos(angles)]).ravel()
    pooled = pooled_from(layout, flat[0])
    last_ues = len(reports[0].demand_mbps) if reports else 0
    for name, ues in (("expected_ues", situation.expected_ues), ("ues", last_ues)):
        pooled[OVERALL.index(name)] = min(ues / sizes.ues, 1)
    return pooled


class Codec:
    """A translator between `EnergyAhead-v0` and a controller, for one city.

    It turns observations into situations and powers into actions, and keeps no reference to the
    environment.
    """

    def __init__(self, briefing: Briefing, layout: Layout, continuous: bool) -> None:
        self.briefing, self._layout, self._continuous = briefing, layout, continuous
        self._pooled_shape = (pooled_length(layout.sizes.radios),)
        network = briefing.network
        self._full_w = network.levels_w[:, -1]
        self._offset_db = _snr_to_gain_db(network)
        self._site_dbi = np.array([site.main_dbi for site in network.sites])

    def action(self, power_w: np.ndarray) -> np.ndarray:
        """Return the action that sets the powers `power_w[r]`."""
        radios = self._layout.sizes.radios
        return encode_powers(self.briefing.network, power_w, radios, self._continuous)

    def wrap(self, decide: Callable[[Situation], np.ndarray]) -> Callable[[Any], np.ndarray]:
        """Return the controller `decide` as a function from an observation to an action."""
        return lambda observation: self.action(decide(self.situation(observation)))

    def situation(self, observation: Any) -> Situation:
        """Decode an observation into the `Situation` that a controller takes.

        Raises InputError if the observation is pooled, or is of another shape or city.
        """
        part, network = self.parts(observation), self.briefing.network
        sites, radios, most_ues, _ = self._layout.sizes
        real_radios = slice(len(network.radios))
        gain = part["gain"].reshape(-1, radios)[:, real_radios]

        def in_db(rows: np.ndarray | slice) -> np.ndarray:
            seen = gain[rows].T.astype(float)
            return np.where(seen > 0, seen * SNR_SPAN_DB + SNR_FLOOR_DB + self._offset_db, -np.inf)

        backhaul = gain[: len(network.sites)].T
        exact = (backhaul > 0) & (backhaul < 1)
        observed_db = in_db(slice(len(network.sites))) - self._site_dbi
        if (np.abs(observed_db[exact] - network.gain_db[exact]) > _SAME_DB).any():
            raise InputError("the observation is of another city; make a controller for each city")

        sine, cosine = part["time"][2:] - 0.5
        hour = round(float(np.arctan2(sine, cosine)) * WEEK / (2 * np.pi)) % WEEK
        reports = []
        for age, present in enumerate(part["ue_mask"].reshape(-1, most_ues)):
            slots = age * most_ues + np.flatnonzero(present)
            reports.append(
                Reports(
                    hour=hour - 1 - age,
                    gain_db=in_db(sites + slots) - self.briefing.ue_main_dbi,
                    demand_mbps=part["demand"][slots].astype(float) ** 2 * network.rates[-1].mbps,
                    served=part["unserved"][slots] == 0,
                )
            )
        normalised = part["power"][real_radios].astype(float)
        return Situation(
            hour=hour,
            expected_ues=round(float(part["expected_ues"][0]) * most_ues),
            power_w=self._on_steps(normalised**3 * self._full_w),
            reports=tuple(reports),
            backhaul_db=np.where(backhaul > 0, network.gain_db, -np.inf),
            working=part["radio_mask"][real_radios] > 0,
        )

    def _on_steps(self, power_w: np.ndarray) -> np.ndarray:
        """Return the powers, with those that float32's rounding moved off a step put back on it."""
        levels_w = self.briefing.network.levels_w
        near = np.abs(levels_w - power_w[:, None]) <= 10 * _ROUNDING * levels_w
        return np.asarray(np.where(near.any(axis=1), (levels_w * near).max(axis=1), power_w))

    def fits(self, sizes: Sizes, report_hours: int, actions: str) -> bool:
        """Return whether a policy made for these settings has this environment's spaces."""
        interface = self._layout.sizes, self._layout.report_hours, self._continuous
        return interface == (sizes, report_hours, actions == "continuous")

    def is_pooled(self, observation: Any) -> bool:
        """Return whether the observation is a pooled one of this environment."""
        return isinstance(observation, np.ndarray) and observation.shape == self._pooled_shape

    def is_radios(self, observation: Any) -> bool:
        """Return whether the observation is one of the form "radios" of this environment."""
        shape = self._layout.sizes.radios, len(RADIO_COLUMNS)
        return isinstance(observation, Mapping) and np.shape(observation.get("radios", ())) == shape

    def parts(self, observation: Any) -> Mapping[str, np.ndarray]:
        """Return a dict, flat or graph observation as named arrays, or raise InputError."""
        slices = self._layout.slices
        if isinstance(observation, GraphInstance):
            if np.asarray(observation.nodes).shape[1] == len(self._layout.node_columns):
                return reported_parts(self._layout, observation)
        elif self.is_radios(observation):
            raise InputError('this controller reads the reports, which "radios" only sums up')
        elif isinstance(observation, Mapping):
            shapes = {key: (where.stop - where.start,) for key, where in slices.items()}
            if all(np.shape(observation.get(key, ())) == shapes[key] for key in slices):
                return {key: np.asarray(observation[key]) for key in slices}
        elif np.shape(observation) == (self._layout.length,):
            return {key: np.asarray(observation)[where] for key, where in slices.items()}
        elif self.is_pooled(observation):
            raise InputError("this controller reads the reports, which a pooled observation lacks")
        raise InputError("expected one observation, with the padding and report_hours of the env")
