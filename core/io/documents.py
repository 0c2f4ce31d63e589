"""JSON and YAML as plain data, within limits, and the format and version that ours carry."""

import json
from typing import Any

import jiter
import numpy as np
import yaml

from iabgym.errors import InputError, located, quoted
from iabgym.io.text import PathLike, read_text

MAX_JSON_MB = 256
MAX_YAML_MB = 1
MAX_DEPTH = 32
MAX_YAML_NODES = 100_000
_NEWEST = {"instance": 2, "briefing": 3, "rapp-ownership": 2, "rapp-state": 3}  # all others: 1

_AS_STEPS = bytes.maketrans(b'[{]}"', b"\1\1\xff\xff\0")  # in depth: 1, -1, and 0 for a quote
_NO_STRUCTURE = bytes(set(range(256)) - set(b'[{]}"'))
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"


def read_json(path: PathLike) -> Any:
    text = read_text(path, MAX_JSON_MB)
    with located(path):
        return parse_json(text)


def check_depth(data: bytes) -> None:
    """Raise InputError if JSON is nested past the limit, which its parsers cannot be told."""
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    steps = np.frombuffer(unescaped.translate(_AS_STEPS, _NO_STRUCTURE), np.int8)
    in_string = np.logical_xor.accumulate(steps == 0)
    if steps[~in_string].cumsum(dtype=np.int8).max(initial=0) > MAX_DEPTH:
        raise InputError(_TOO_DEEP)


def parse_json(text: str) -> Any:
    """Return JSON text as data; raise InputError for bad syntax, deep nesting or duplicate keys."""
    check_depth(data := text.encode())
    try:
        return jiter.from_json(data, catch_duplicate_keys=True)
    except ValueError as error:
        raise InputError(f"not valid JSON, or cut off ({error})") from None


class SpeltNumber(int):
    """A YAML integer, such as 007, that keeps its spelling in `text` in case it is an id."""

    text: str


def as_written(value: object) -> str:
    """Return a value as text, with a `SpeltNumber` spelt as it was in its file."""
    return value.text if isinstance(value, SpeltNumber) else str(value)


class _Loader(yaml.SafeLoader):
    """PyYAML's safe loader, with limits and unique keys, and integers that keep their spelling.

    No YAML library limits what aliases expand to, and those for YAML 1.2 would read a stored `no`
    as text.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth, self._values, self._sizes = 0, 0, dict[int, int]()

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Read one node within the limits. An alias counts as all the values that it stands for."""
        is_alias, before = self.check_event(yaml.AliasEvent), self._values
        if self._depth > MAX_DEPTH:
            raise InputError(_TOO_DEEP)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        # A node without a size is still open, so an alias to it never ends.
        self._values += self._sizes.get(id(node), MAX_YAML_NODES) if is_alias else 1
        self._sizes.setdefault(id(node), self._values - before)
        if self._values >= MAX_YAML_NODES:
            raise InputError(f"expands past the limit of {MAX_YAML_NODES:,} values")
        return node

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


def parse_yaml(text: str) -> Any:
    """Return YAML text as data; raise InputError for bad syntax, excess size or duplicate keys."""
    try:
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
