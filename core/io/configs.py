"""Finding a YAML config by name or path, and laying it over its `base`."""

from collections.abc import Callable, Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from iabgym.errors import InputError, located, quoted, unknown
from iabgym.io.documents import parse_yaml, read_yaml, unstamp
from iabgym.io.text import PathLike

MAX_BASES = 8
_SHIPPED = Path(str(resources.files("iabgym.configs")))
_FOLDERS = {"scenario": "scenarios", "training": "training", "study": "studies"}

Anchor = Callable[[dict[str, Any], Path], None]


def shipped(kind: str) -> dict[str, Path]:
    """Return the paths of the configs of this kind that come with iabgym, by name."""
    return {path.stem: path for path in sorted((_SHIPPED / _FOLDERS[kind]).glob("*.yaml"))}


def read_config(
    kind: str, source: PathLike, anchor: Anchor | None = None, _depth: int = 0
) -> dict[str, Any]:
    """Return a YAML config's keys, laid over those of its `base` if it names one.

    Args:
        kind: The format, such as "scenario", "training" or "study".
        source: The name of a shipped config, or a path.
        anchor: Called with each file's keys and folder, to resolve its relative paths in place.
    """
    known = shipped(kind) if kind in _FOLDERS else {}
    path = known.get(str(source), Path(source))
    if not path.suffix and not path.is_file():
        raise InputError(f"{unknown(kind, str(source), known)}, or give a YAML file")
    data = read_yaml(path)
    with located(source):
        data = unstamp(data, kind, optional=True)
        if anchor:
            anchor(data, path.parent)
        if (base := data.pop("base", None)) is None:
            return data
        if not isinstance(base, str):
            raise InputError(f"base: expected a name or a path, not {quoted(base)}")
        if _depth == MAX_BASES:
            raise InputError(f"base: a loop, or more than {MAX_BASES} files deep")
        if base not in known:
            retired = _SHIPPED / "retired" / f"{kind}-{base}.yaml"  # which stored configs may name
            if Path(base).suffix or retired.is_file():
                base = str(path.parent / base if Path(base).suffix else retired)
        return overlay(read_config(kind, base, anchor, _depth + 1), data)


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` laid over it. Only nested mappings are merged."""
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = overlay(merged[key], value) if both else value
    return merged


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Return nested settings from strings such as `sites.count=9`, whose values are YAML."""
    settings: dict[str, Any] = {}
    for assignment in assignments:
        keys, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"expected KEY=VALUE, not {quoted(assignment)}")
        with located(keys):
            value = parse_yaml(text)
        settings = overlay(settings, nested(keys.strip(), value))
    return settings


def nested(dotted_key: str, value: Any) -> dict[str, Any]:
    """Return the settings that give this value to a key such as `sites.count`."""
    first, dot, rest = dotted_key.partition(".")
    return {first: nested(rest, value) if dot else value}


def beside(folder: Path, name: Any, names: Iterable[str] = ()) -> Any:
    """Return a path from a config as an absolute one, taking it as relative to `folder`.

    Built-in `names` and values that are not strings pass unchanged.
    """
    if not isinstance(name, str) or name in names:
        return name
    return str((folder / Path(name).expanduser()).absolute())
