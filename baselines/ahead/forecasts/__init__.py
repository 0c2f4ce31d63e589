"""Forecasts of the coming hour: where its UEs will be, how many, and what will be out of service.

There are two models of where UEs gather, with the one interface `Forecast`. `joint` tracks all
crowds in one hidden state, and suits small networks. `local` tracks each place apart, and suits any
size. `costs.cost_model_of` chooses between them.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from iabgym.errors import InputError
from iabgym.reports import WEEK, Briefing, Reports, Situation

FLOOR_SNR_DB = -20.0  # weaker signals count alike
_FADING = 0.6  # an hour's weight in the load's correction, against that of the next
_NOISE_SIGMAS = 2.0  # standard deviations of a Poisson count, within which the load is as usual


class Movement(NamedTuple):
    """How the crowds of a history move between the places at which UEs gather."""

    crowds: int
    share: float  # of UEs that belong to a crowd
    stay: float  # the probability that a crowd draws no new place in an hour
    popularity: np.ndarray  # [place], the probability of being drawn


class Forecast(Protocol):
    """A model of where UEs gather, fitted to a history. Its UEs are the history's own reports."""

    usual: np.ndarray  # the belief about where the crowds are, when no reports are at hand
    demand_mbps: np.ndarray  # [report]
    movement: Movement
    most_spots: int  # the reports by which a twin may represent each place

    def belief(self, reports: Sequence[Reports]) -> np.ndarray:
        """Return the belief about the crowds in the hour after these reports, newest first."""

    def from_each_source(self, count: int) -> np.ndarray:
        """Return indices `[source, count]` of reports typical of each place and the background."""

    def gain_db(self, reports: np.ndarray) -> np.ndarray:
        """Return `[report, r]`: the de-noised gains of the reports with these indices."""


def corrected_ues(briefing: Briefing, situation: Situation) -> int:
    """Return the expected number of UEs, scaled by the ratio of recent reports to the history's.

    The ratio is shrunk towards 1 by its Poisson noise, as in the James-Stein estimator.
    """
    weight = _FADING ** np.arange(len(situation.reports))
    usual = briefing.weekly_ues[[reports.hour % WEEK for reports in situation.reports]]
    surplus = weight @ ([len(reports.demand_mbps) for reports in situation.reports] - usual)
    noise = _NOISE_SIGMAS**2 * (weight**2 @ (usual + 1))
    if surplus**2 <= noise:
        return situation.expected_ues
    ratio = 1 + (surplus - noise / surplus) / (weight @ usual + 1)
    return round(situation.expected_ues * float(ratio))


def has_reports(briefing: Briefing) -> bool:
    """Return whether the briefing's history holds a report, without which nothing is forecast."""
    return any(len(reports.demand_mbps) for reports in briefing.history)


def check_has_reports(briefing: Briefing) -> None:
    """Raise InputError if the briefing's history holds no report."""
    if not has_reports(briefing):
        raise InputError("this controller needs a history of reports, and there is none")


def to_snr_db(briefing: Briefing) -> np.ndarray:
    """Return the dB `[r]` that turn a UE's gain from each radio into its SNR at full power."""
    network = briefing.network
    full_dbm = 10 * np.log10(1000 * network.levels_w[:, -1])
    return np.asarray(full_dbm + briefing.ue_main_dbi - network.noise_dbm)
