"""The errors and warnings for bad input, and helpers that word their messages."""

import difflib
import operator
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names the place and the cause."""


class UnexpectedArgument(InputError, TypeError):
    """The error for an unknown keyword argument.

    Libraries that try keywords out, as TorchRL does, know it by its type and by Python's own words
    for it.
    """


class InputWarning(UserWarning):
    """Input was usable, but only under an assumption that the message states."""


_file: ContextVar[str] = ContextVar("file", default="")


def warn(message: str) -> None:
    """Issue an InputWarning, which names the file if this is called inside `reading`."""
    warnings.warn(_file.get() + message, InputWarning, stacklevel=3)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, usually a file, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}: "):
            raise
        raise InputError(f"{place}: {error}") from None


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Put `path` in front of any InputError, and any message of `warn`, that arises inside."""
    token = _file.set(f"{path}: ")
    try:
        with located(path):
            yield
    finally:
        _file.reset(token)


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turn a missing module inside the block into an InputError that names the extra to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"{purpose} needs {error.name}: install iabgym with the [{extra}] extra"
        ) from None


def quoted(value: object) -> str:
    """Return the `repr` of a user's value, cut short enough for a one-line message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def unknown(kind: str, name: object, known: Collection[str]) -> InputError:
    """Return the error for a name that is not among `known`, with the likeliest correction."""
    message = f"unknown {kind} {quoted(name)}"
    if close := difflib.get_close_matches(str(name)[:100], list(known), n=1):
        message += f" (did you mean {close[0]!r}?)"
    if 0 < len(known) <= 20:
        message += f"; choose from {', '.join(known)}"
    return InputError(message)


def whole_number(what: str, value: object, least: int = 0, most: int = 2**63 - 1) -> int:
    """Return `value` as an int from `least` to `most`, or raise an InputError that names `what`."""
    try:
        number = operator.index(None if isinstance(value, bool) else value)  # type: ignore[arg-type]
    except TypeError:
        raise InputError(f"{what}: expected a whole number, not {quoted(value)}") from None
    if not least <= number <= most:
        raise InputError(f"{what}: expected a number from {least} to {most:,}, not {number}")
    return number
