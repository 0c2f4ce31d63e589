"""Validated, immutable records: the base of every instance part and every config."""

import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from iabgym.errors import InputError, quoted, unknown

T = TypeVar("T")
R = TypeVar("R", bound=BaseModel)


def _no_bool(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


Number = Annotated[float, BeforeValidator(_no_bool)]
Integer = Annotated[int, BeforeValidator(_no_bool)]
Positive = Annotated[Number, Field(gt=0, le=1e12)]
NonNegative = Annotated[Number, Field(ge=0, le=1e12)]
Share = Annotated[Number, Field(ge=0, le=1)]
Decibels = Annotated[Number, Field(ge=-500, le=500)]
Count = Annotated[Integer, Field(ge=1)]
Seed = Annotated[Integer, Field(ge=0, lt=2**63)]
Id = Annotated[str, Field(min_length=1, max_length=200)]


class Record(BaseModel):
    """An immutable pydantic model that refuses unknown keys, infinities and NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def parse(model: type[R], data: object) -> R:
    """Return `data` validated as a `model`, or raise an InputError for its first fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = error.errors(include_url=False)
    # A misspelt key also leaves the right one missing. The misspelling is the cause.
    fault = min(faults, key=lambda f: f["type"] != "extra_forbidden")
    steps = fault["loc"]
    if fault["type"] == "extra_forbidden":
        cause = str(unknown("key", steps[-1], _keys_at(model, steps[:-1])))
        steps = steps[:-1]
    elif fault["type"] == "missing":
        cause, steps = f"the key {steps[-1]!r} is missing", steps[:-1]
    else:
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] in ("model_type", "dict_type"):
            cause = "expected keys and values"
        cause = cause[0].lower() + cause[1:].replace("a valid tuple", "a list")
        if fault["input"] != fault["input"]:
            cause += ", not NaN"
        elif not isinstance(fault["input"], dict | list | tuple):
            cause += f", not {quoted(fault['input'])}"
    place = _place(data, steps)
    raise InputError(f"{place}: {cause}" if place else cause)


def _place(data: Any, steps: tuple[int | str, ...]) -> str:
    """Spell pydantic's location of a fault as a path such as `ues[3] (id 'u3').demand_mbps`."""
    place = ""
    for step in steps:
        try:
            data = data[step]
        except (KeyError, IndexError, TypeError):
            continue  # the name of a union's member, not a place in the input
        place += f"[{step}]" if isinstance(step, int) else f".{step}"
        if isinstance(step, int) and isinstance(data, dict) and "id" in data:
            place += f" (id {quoted(data['id'])})"
    return place.removeprefix(".")


def _keys_at(model: type[BaseModel], steps: tuple[int | str, ...]) -> list[str]:
    """Return the keys that are allowed in the nested record to which `steps` lead."""
    for step in steps:
        if isinstance(step, str) and step in model.model_fields:
            model = next(_models_in(model.model_fields[step].annotation), model)
    return list(model.model_fields)


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    """Yield the pydantic models that a type annotation mentions, at any depth."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


class FrozenMap(Mapping[str, T], Generic[T]):
    """A read-only dict that, unlike MappingProxyType, can be hashed, copied and pickled."""

    def __init__(self, items: Mapping[str, T]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> T:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)
