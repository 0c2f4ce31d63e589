"""The backhaul gains in a history of iabgym 0.5.0 or earlier, which may be a main lobe too high.

Those releases left a site's own antenna in the gains that they took from its RSRPs. Their history
does not say which quantity the sites reported, but the report files that they kept do.
"""

import warnings
from contextlib import suppress
from pathlib import Path

from iabgym.errors import InputError
from iabgym.io.documents import read_json, unstamp
from iabgym.io.text import decode
from iabgym.rapp.config import Settings
from iabgym.rapp.inbox import READ, moved_files
from iabgym.rapp.measurements import table_bytes
from iabgym.scenarios.importing.report_tables import ReportTable

SIMULATION = "rapp-simulation"  # the format of a simulation's `config.json`
_MOST_FILES = 50  # that are searched for a site's report


def backhaul_excess_db(settings: Settings) -> float | None:
    """Return by how much those releases overrated this rApp's backhaul, or None if unknown."""
    with suppress(InputError):
        unstamp(read_json(Path(settings.folder, "config.json")), SIMULATION)
        return 0  # their simulation left the lobe out of its RSRPs too
    sites = {site.id for site in settings.sites}
    for path in moved_files(Path(settings.inbox, READ))[:_MOST_FILES]:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # given when it came
            text = decode(table_bytes(path), path, settings.scenario.text.encoding)
            table = ReportTable(text, settings.text, None, timed=True)
            if any(report.receiver in sites for report in table.reports()):
                return settings.scenario.sites.main_dbi * (table.quantity == "rsrp_dbm")
    return None
