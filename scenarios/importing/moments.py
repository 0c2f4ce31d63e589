"""Time stamps, however they are spelt, as hours of the week."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser

from iabgym.errors import InputError, quoted

_SHORT_DATE = re.compile(r"(?:[A-Za-z]+,? )?(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:e\+?\d+)?", re.I)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_UNSET = (datetime(1, 1, 1), datetime(2, 2, 2))


def zone_of(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {quoted(name)}; expected one like Europe/Rome"
        ) from None


def is_day_first(stamps: Iterable[str], order: str | None) -> bool:
    """Whether dates such as 04/11/2013 have the day first. Refuses to guess."""
    if order is not None:
        return order == "day-first"
    dates = [match for stamp in stamps if (match := _SHORT_DATE.match(stamp))]
    if any(int(date[1]) > 12 for date in dates):
        return True
    if any(int(date[3]) > 12 for date in dates):
        return False
    if doubtful := next((date[0] for date in dates if int(date[1]) != int(date[3])), None):
        raise InputError(
            f"{doubtful!r} may have the day or the month first; "
            "settle it with --date-order day-first or --date-order month-first"
        )
    return True


def is_epoch(stamp: str) -> bool:
    return (
        bool(_NUMBER.fullmatch(stamp))
        and len(stamp) not in (12, 14)
        and float(stamp.replace(",", ".")) >= 1e8
    )


def read_moment(stamp: str, day_first: bool) -> datetime:
    """Aware for epoch numbers and stamps with an offset, and otherwise naive."""
    try:
        if day := re.fullmatch(r"([2-7]\d{4})(?:\.0)? (.+)", stamp):  # a day number, and a time
            stamp = f"{_SPREADSHEET_EPOCH + timedelta(int(day[1])):%Y-%m-%d} {day[2]}"
        if _NUMBER.fullmatch(stamp):
            number = float(stamp.replace(",", "."))
            if "e" in stamp.lower() and len(stamp) < 14:
                raise InputError(f"the time {stamp!r} was rounded by a spreadsheet")
            if is_epoch(stamp):
                while number >= 1e11:  # milli-, micro- or nanoseconds
                    number /= 1000
                return datetime.fromtimestamp(number, UTC)
            if 20_000 <= number < 80_000:
                return _SPREADSHEET_EPOCH + timedelta(minutes=round(number * 1440))
            if len(stamp) < 8:
                raise ValueError
        try:
            return datetime.fromisoformat(stamp)
        except ValueError:
            short = bool(_SHORT_DATE.match(stamp))
            stamp = re.sub(r"(?<=\d{4} )(\d{1,2})\.(\d\d)(?:\.\d\d)?$", r"\1:\2", stamp)
            one, other = (
                parser.parse(stamp, default=d, dayfirst=day_first and short) for d in _UNSET
            )
        if one.date() != other.date():  # part of the date was made up
            raise ValueError
        if short and one.day != int(_SHORT_DATE.match(stamp)[1 if day_first else 3]):  # type: ignore[index]
            raise ValueError
        return one
    except InputError:
        raise
    except (ValueError, OverflowError, OSError):
        raise InputError(f"expected a date and time, not {quoted(stamp)}") from None
