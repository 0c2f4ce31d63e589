"""The migration of a history that iabgym 0.5.0 or earlier stored.

Those releases left a site's own antenna in the backhaul gains that they took from its RSRPs. Their
history does not say which quantity the sites reported, but the report files that they kept do.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from iabgym.errors import InputError
from iabgym.io.documents import read_json, unstamp
from iabgym.io.reading_tables import read_table_text
from iabgym.rapp.config import Settings
from iabgym.rapp.logs.measurements import READ, ReportReader
from iabgym.rapp.reports.inbox import moved_files

SIMULATION = "rapp-simulation"  # the format of a simulation's `config.json`
_MOST_FILES = 50  # that are searched for a site's report


def upgraded(
    arrays: dict[str, Any], period_s: float, excess_db: Callable[[], float | None]
) -> dict[str, Any]:
    """Return the arrays of a stored period in today's format. See `backhaul_excess_db`.

    Backhaul gains whose excess is unknown count as yet to be measured, under the key `dropped`.
    """
    backhaul_db = arrays["backhaul_db"]
    lacking_in_0_2 = {
        "full_s": np.full(len(backhaul_db), period_s * arrays["complete"]),
        "absences": np.zeros(backhaul_db.shape, int),
    }
    arrays = lacking_in_0_2 | arrays
    if "history_version" in arrays or not np.isfinite(backhaul_db).any():
        return arrays
    if (excess := excess_db()) is not None:
        return arrays | {"backhaul_db": backhaul_db - excess}
    unknown_db, absences = np.full_like(backhaul_db, -np.inf), lacking_in_0_2["absences"]
    return arrays | {"backhaul_db": unknown_db, "absences": absences, "dropped": True}


def backhaul_excess_db(settings: Settings) -> float | None:
    """Return by how much those releases overrated this rApp's backhaul, or None if unknown."""
    with suppress(InputError):
        unstamp(read_json(Path(settings.folder, "config.json")), SIMULATION)
        return 0  # their simulation left the lobe out of its RSRPs too
    sites, reader = {site.id for site in settings.sites}, ReportReader(settings, settings.network())
    for path in moved_files(Path(settings.inbox, READ))[:_MOST_FILES]:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # given when it came
            table = reader.table_of(read_table_text(path, settings.text.encoding))
            if not sites.isdisjoint(table.read().receivers):
                return settings.scenario.sites.main_dbi * (table.quantity == "rsrp_dbm")
    return None
