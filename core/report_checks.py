"""Converting or refusing the values that users put into reports, briefings and situations.

Each function names the value as `what` in the InputError that it raises. An array that is right
already is returned as it is, after at most two passes over it, because a history can be large.
"""

from datetime import date, datetime
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from iabgym.errors import InputError, quoted

T = TypeVar("T")

MOST_DB, MOST_AMOUNT = 500, 1e12


def number(what: str, value: Any, least: float = 0, most: float = MOST_AMOUNT) -> float:
    """Return a number from `least` to `most` as a float."""
    value = value.item() if isinstance(value, np.ndarray) and not value.ndim else value
    if isinstance(value, bool) or not (isinstance(value, Real) and least <= float(value) <= most):
        raise InputError(
            f"{what}: expected a number from {least:g} to {most:g}, not {quoted(value)}"
        )
    return float(value)


def whole_hours(what: str, value: Any, least: float = -MOST_AMOUNT) -> int:
    """Return a whole number of hours as an int."""
    if type(value) is int and least <= value <= MOST_AMOUNT:
        return value
    if not (hours := number(what, value, least)).is_integer():
        raise InputError(f"{what}: expected a whole number of hours, not {hours}")
    return int(hours)


def local_time(what: str, value: Any) -> str:
    """Return a date, a datetime or its ISO 8601 text as such text, without a time zone."""
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        raise InputError(
            f"{what}: expected a time such as 2024-03-04T00:00:00, not {quoted(value)}"
        ) from None
    return moment.replace(tzinfo=None).isoformat(timespec="seconds")


def tuple_of(what: str, values: Any, kind: type[T]) -> tuple[T, ...]:
    """Return a sequence of objects of one kind as a tuple."""
    listed = tuple(values) if np.iterable(values) else None
    if listed is None or not all(isinstance(one, kind) for one in listed):
        raise InputError(f"{what}: expected a sequence of {kind.__name__}, not {quoted(values)}")
    return listed


def _array(what: str, values: Any, axes: tuple[str, ...], kinds: str) -> np.ndarray:
    """Return an array with these named axes, whose dtype is of one of NumPy's `kinds`."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):  # such as rows of different lengths
        array = np.asarray(None)
    if array.dtype.kind not in kinds or array.ndim != len(axes):
        found = f"the shape {array.shape}" if array.dtype.kind in kinds else quoted(values)
        raise InputError(f"{what}: expected numbers as [{', '.join(axes)}], not {found}")
    return array


def amounts(what: str, values: Any, axis: str) -> np.ndarray:
    """Return `values` as a vector of non-negative floats. `axis` names its axis in errors."""
    array = _array(what, values, (axis,), "iuf").astype(float, copy=False)
    if len(array) and not 0 <= array.min() <= array.max() <= MOST_AMOUNT:
        raise InputError(f"{what}: holds NaN or a value that is out of range")
    return array


def mask(what: str, values: Any, axis: str) -> np.ndarray:
    """Return `values`, which are bools or 0 and 1, as a bool vector. `axis` names it in errors."""
    array = _array(what, values, (axis,), "biuf")
    if array.dtype != bool and not np.isin(array, (0, 1)).all():
        raise InputError(f"{what}: expected True or False, or 1 or 0, for each {axis}")
    return array.astype(bool, copy=False)


def gains_db(what: str, values: Any, receiver: str) -> np.ndarray:
    """Return gains in dB as floats `[radio, receiver]`, where `receiver` names the second axis."""
    array = _array(what, values, ("radio", receiver), "iuf")
    array = array if array.dtype == np.float32 else array.astype(float, copy=False)
    if not (highest_db := array.max(initial=-np.inf)) <= 0:
        if np.isnan(highest_db):
            raise InputError(f"{what}: holds NaN; write -inf for a radio that was not received")
        if 2 * np.count_nonzero(array > 0) > np.count_nonzero(array > -np.inf):
            raise InputError(
                f"{what}: most values are above 0, as path losses or ratios would be; "
                "a gain in dB is the antenna's gain less the path loss"
            )
        if highest_db > MOST_DB:
            raise InputError(f"{what}: holds a gain above {MOST_DB} dB")
    return array
