"""Loading scenarios from names, YAML files and settings, also inside other configs."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iabgym.errors import InputError, located, quoted
from iabgym.io.configs import beside, overlay, read_config, shipped
from iabgym.io.text import PathLike
from iabgym.records import parse
from iabgym.scenarios.settings import Columns, Load, Scenario

DEFAULT_SCENARIO = "centre-fr1-nr"
DEFAULT_SCENARIO_AHEAD = "centre-fr1-nr-crowds"  # without crowds, reports would foretell nothing
DEFAULT_SCENARIO_SLEEP = "centre-fr1-nr-cat1"  # the others' radios take seconds to sleep and wake
SCENARIOS = ("centre-fr1", "centre-fr3", "station-fr1", "station-fr3")
CROWD_SCENARIOS = tuple(f"{name}-crowds" for name in SCENARIOS)
NR_SCENARIOS = ("centre-fr1-nr", "station-fr2-nr")

_FILE_KEYS = [("buildings", "file"), ("sites", "file"), ("load", "files")]
_FILE_KEYS += [("recorded", "counts"), ("recorded", "places")]


def load_scenario(
    source: Scenario | PathLike | Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> Scenario:
    """Return the scenario that a name, a file or a mapping describes, with `settings` applied.

    Traffic files in `load.files` are read here, and become the scenario's `load.profile`.

    Args:
        source: A built-in name, the path of a YAML file, a `Scenario`, or a mapping of settings
            with an optional `base`, as in such a file.
        settings: Nested values that override those of `source`. docs/scenarios.md lists them.

    Returns:
        The validated, immutable `Scenario`.

    Raises:
        InputError: The name or a key is unknown, a value is wrong, or a traffic file is unreadable.

    Example:
        >>> from iabgym.scenarios import load_scenario
        >>> scenario = load_scenario("centre-fr1", {"sites": {"count": 9, "donors": 2}})
        >>> scenario.sites.count, scenario.sites.donors, scenario.band.carrier_ghz
        (9, 2, 3.6)
    """
    if isinstance(source, Scenario):
        scenario = source
    elif isinstance(source, Mapping):
        changes = dict(source)
        return load_scenario(
            changes.pop("base", Scenario()), overlay(changes, _renewing_prbs(settings or {}))
        )
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario: expected a name, a path or settings, not {quoted(source)}")
    else:
        data = read_config("scenario", source, _anchor) | {"name": Path(source).stem}
        with located(source):
            scenario = parse(Scenario, overlay(Scenario().model_dump(), data))
    if settings:
        with located("scenario settings"):
            before = scenario.text.columns
            scenario = parse(Scenario, overlay(scenario.model_dump(), _renewing_prbs(settings)))
            scenario = _keeping_columns(scenario, before)
    if not scenario.load.files:
        return scenario
    from iabgym.scenarios.importing.traffic import read_profile  # it loads pandas

    return scenario.model_copy(
        update={"load": Load(profile=read_profile(scenario.load, scenario.text))}
    )


def _keeping_columns(scenario: Scenario, before: Columns) -> Scenario:
    """Return the scenario with the earlier column roles `before` merged into its `text.columns`.

    An earlier pair is dropped if the new ones assign its header, or its role unless that is
    "ignore".
    """
    if not (now := scenario.text.columns):
        return scenario
    roles, headers = ({pair[n] for pair in now} for n in (0, 1))
    kept = tuple(
        (role, header)
        for role, header in before
        if header not in headers and (role == "ignore" or role not in roles)
    )
    text = scenario.text.model_copy(update={"columns": kept + now})
    return scenario.model_copy(update={"text": text})


def _renewing_prbs(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return scenario settings that also reset `band.prbs`, if they set a bandwidth or numerology.

    The number of PRBs is then derived anew, unless given, and is not inherited from the base.
    """
    band = changes.get("band")
    if isinstance(band, Mapping) and band.keys() & {"bandwidth_mhz", "numerology"}:
        return {**changes, "band": {"prbs": None, **band}}
    return dict(changes)


def _anchor(data: dict[str, Any], folder: Path) -> None:
    """Resolve a scenario's paths against `folder`, in place, before it is merged with its base."""
    data |= _renewing_prbs(data)
    for section, key in _FILE_KEYS:
        if isinstance(part := data.get(section), dict) and key in part:
            named = part[key]
            many = isinstance(named, list)
            part[key] = [beside(folder, name) for name in named] if many else beside(folder, named)


def anchor_scenarios(data: dict[str, Any], folder: Path) -> None:
    """Resolve the paths in a config's `scenarios` against `folder`, in place.

    Each entry is a name, a path or settings. A single entry becomes a list of one.
    """
    if isinstance(data.get("scenarios"), str | dict):
        data["scenarios"] = [data["scenarios"]]
    if isinstance(entries := data.get("scenarios"), list):
        for n, entry in enumerate(entries):
            entries[n] = beside(folder, entry, shipped("scenario"))
            if isinstance(entry, dict):
                _anchor(entry, folder)
                if "base" in entry:
                    entry["base"] = beside(folder, entry["base"], shipped("scenario"))


def resolve_scenarios(data: dict[str, Any]) -> dict[str, Any]:
    """Return a config's data with each entry of its `scenarios` loaded as a `Scenario`."""
    if not isinstance(data.get("scenarios"), list):
        return data
    with located("scenarios"):
        return data | {"scenarios": [load_scenario(entry) for entry in data["scenarios"]]}
