"""The readers' messages name flags of `generate` and `convert`. Elsewhere, keys replace them."""

import re

_SECTIONS = {
    "text": ("decimal", "encoding", "time-format", "only-rows"),
    "load": ("time-zone", "date-order", "squares"),
    "buildings": ("crs", "centre", "layer", "height-property", "height-unit"),
}
_KEYS = {
    f"--{n}": f"{section}.{n.replace('-', '_')}"
    for section, names in _SECTIONS.items()
    for n in names
}
_KEYS |= {
    "--load-column": "load.column",
    "--column": "text.columns",
    "--buildings": "buildings.file",
}


def with_keys_for_flags(message: str) -> str:
    """Reword a message for a command that has none of the readers' flags."""
    message = re.sub(r"(--column|--only-rows) '([^=']+)=([^']*)'", r"\1 {\2: '\3'}", message)
    message = re.sub(r"(--column|--only-rows) (\w+)=(\S*[^\s,;.)])", r"\1 {\2: \3}", message)
    message = message.replace("} --column {", ", ")
    return re.sub(
        r"(?<!\S)\(?(--[a-z-]+)",
        lambda flag: (
            flag[0].replace(flag[1], f"the scenario's {_KEYS[flag[1]]}")
            if flag[1] in _KEYS
            else flag[0]
        ),
        message,
    )
