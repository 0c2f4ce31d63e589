"""The readers' messages name flags of `generate` and `convert`. Elsewhere, keys stand for them."""

from collections.abc import Mapping

_SECTIONS = {
    "text": ("decimal", "encoding", "time_format", "only_rows"),
    "load": ("time_zone", "date_order", "squares"),
    "buildings": ("crs", "centre", "layer", "height_property", "height_unit"),
}
SCENARIO_KEYS = {
    f"--{key.replace('_', '-')}": f"the scenario's {section}.{key}"
    for section, keys in _SECTIONS.items()
    for key in keys
} | {
    "--buildings": "the scenario's buildings.file",
    "--load-column": "the scenario's load.column",
    "--column": "the scenario's text.columns, as {ROLE: HEADER}",
    "--only-rows": "the scenario's text.only_rows, as {HEADER: VALUE}",
}
RAPP_KEYS = SCENARIO_KEYS | {
    "--column": "the config's columns, as {ROLE: HEADER}",
    "--time-format": "the config's time_format",
    "--time-zone": "the config's time_zone",
}


def with_keys_for_flags(message: str, keys: Mapping[str, str] = SCENARIO_KEYS) -> str:
    """Return a message with the key for each flag in it, for a command that lacks those flags."""
    unsaid = [flag for flag in keys if flag in message and f"place of {flag}," not in message]
    return ". ".join([message, *(f"In place of {flag}, set {keys[flag]}" for flag in unsaid)])
