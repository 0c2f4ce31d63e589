"""JSON and YAML as plain data, within limits, and the format and version that ours carry."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np
import yaml

from iabgym.errors import InputError, located, quoted
from iabgym.io.text import PathLike, read_text

MAX_JSON_MB = 256
MAX_YAML_MB = 1
MAX_DEPTH = 32
MAX_YAML_NODES = 100_000
_NEWEST = {"instance": 2, "briefing": 3, "rapp-ownership": 2, "rapp-state": 3}  # all others: 1

_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"


def read_json(path: PathLike) -> Any:
    text = read_text(path, MAX_JSON_MB)
    with located(path):
        return parse_json(text)


def parse_json(text: str) -> Any:
    """Return JSON text as data; raise InputError for bad syntax, deep nesting or duplicate keys."""
    brackets = _JSON_STRING.sub(b"", text.encode()).translate(None, _NOT_BRACKETS)
    steps = np.frombuffer(brackets.translate(bytes.maketrans(b"[{]}", b"\1\1\xff\xff")), "i1")
    if steps.cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        cause = "the file is cut off" if steps.sum() > 0 else "not valid JSON"
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: {cause} ({error.msg.removesuffix(' at')})") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("holds a number with thousands of digits") from None


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object's pairs as a dict, or raise InputError if a key occurs twice."""
    result = dict(pairs)
    if len(result) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(f"duplicate key {quoted(key)} in the object that starts {pairs[0][0]!r}")
    return result


class SpeltNumber(int):
    """A YAML integer, such as 007, that keeps its spelling in `text` in case it is an id."""

    text: str


def as_written(value: object) -> str:
    """Return a value as text, with a `SpeltNumber` spelt as it was in its file."""
    return value.text if isinstance(value, SpeltNumber) else str(value)


class _Loader(yaml.SafeLoader):
    """A safe YAML loader that refuses duplicate keys, and keeps the spelling of integers."""

    def construct_whole_number(self, node: yaml.ScalarNode) -> int:
        """Read an integer. As in YAML 1.2, a leading zero does not make it octal."""
        text = node.value
        number = int(text) if text.lstrip("+-").isdigit() else self.construct_yaml_int(node)
        if str(number) == text:
            return number
        spelt = SpeltNumber(number)
        spelt.text = text
        return spelt

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    line = key.start_mark.line + 1
                    raise InputError(f"line {line}: duplicate key {quoted(key.value)}")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_whole_number)


def _check_yaml_size(text: str) -> None:
    """Raise InputError if YAML is nested too deeply or has too many nodes, before building any.

    An alias counts as all the nodes that it stands for.
    """
    open_nodes: list[tuple[str | None, int]] = []
    anchored: dict[str | None, int] = {}
    nodes = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append((event.anchor, nodes))
            anchored[event.anchor] = MAX_YAML_NODES  # an alias to an open node never ends
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_nodes.pop()
            anchored[anchor] = nodes - before
        nodes += anchored.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(open_nodes) > MAX_DEPTH:
            raise InputError(_TOO_DEEP)
        if nodes > MAX_YAML_NODES:
            raise InputError(f"expands past the limit of {MAX_YAML_NODES:,} values")


def parse_yaml(text: str) -> Any:
    """Return YAML text as data; raise InputError for bad syntax, excess size or duplicate keys."""
    try:
        _check_yaml_size(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        raise InputError(f"{place}not valid YAML ({error.problem})") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"not valid YAML ({str(error).splitlines()[0]})") from None


def read_yaml(path: PathLike) -> Any:
    text = read_text(path, MAX_YAML_MB)
    with located(path):
        return parse_yaml(text)


def stamp(kind: str) -> dict[str, Any]:
    """Return the keys `format` and `version`, which open every file of ours."""
    return {"format": f"iabgym-{kind}", "version": _NEWEST.get(kind, 1)}


def unstamp(data: object, kind: str, *, optional: bool = False) -> dict[str, Any]:
    """Check the format and version, and return the other keys.

    In hand-written files the two are `optional`: left out, they mean this kind at version 1.
    """
    expected = stamp(kind)
    newest = expected["version"]
    if not isinstance(data, dict):
        raise InputError(f"expected the keys and values of an {expected['format']} file")
    rest = (expected | {"version": 1} if optional else {}) | data
    found, version = rest.pop("format", None), rest.pop("version", None)
    if found != expected["format"]:
        raise InputError(f"format: expected {expected['format']!r}, not {quoted(found)}")
    if isinstance(version, int | float) and version > newest:
        raise InputError(
            f"version: format version {quoted(version)} is newer than this iabgym reads "
            f"({newest}); upgrade iabgym"
        )
    known = range(1, newest + 1)
    if isinstance(version, bool) or version not in [*known, *map(str, known)]:
        raise InputError(f"version: expected {' or '.join(map(str, known))}, not {quoted(version)}")
    return rest


def dump_json(data: object) -> str:
    """Return data as indented JSON text with a final newline. NaN and infinities are refused."""
    return json.dumps(data, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
