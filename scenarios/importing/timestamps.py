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
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_A_MONDAY = datetime(2024, 1, 1)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{4}}\D{{1,2}}\d\d?\D{{1,2}}\d\d?(?!\d)|\d\d?([-/.]) ?\d\d?\1 ?\d\d|\d{{8}}[T_ -]\d\d"
    rf"|\d\W{{0,2}}{_MONTH}\b|\b{_MONTH}\W{{1,2}}\d|\d\d? [^\W\d]{{3,}}\.? \d{{4}}",
    re.I,
)
_DOTTED = re.compile(r"(\d{4})[-._/]?(\d\d)[-._/]?(\d\d)[_ T-](\d\d)[-._h](\d\d)(?:[-._]\d\d)?")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00")
_RANGE_END = re.compile(r"(?<=:\d\d) ?(-|\u2013|to) ?\d?\d:\d\d$")
CLOCK = re.compile(r"\d?\d:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?( ?(-|\u2013|to) ?\d?\d:\d\d)?", re.I)
WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b\.?,?", re.I)
_UNSET = (datetime(1, 1, 1), datetime(2, 2, 2))


def zone_of(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {quoted(name)}; expected one like Europe/Rome"
        ) from None


def has_date(cell: str) -> bool:
    """Whether it spells a date out, readable or not."""
    return len(cell) < 100 and not _NUMBER.fullmatch(cell) and bool(_DATE.search(cell))


def joined(date: list[str], clock: list[str]) -> str:
    """One stamp from the cells of a date and those of a time of day."""
    day = "-".join(cell.removesuffix(".0").zfill(2) for cell in date) if len(date) > 1 else date[0]
    if not clock:
        return day
    hour, *minute = (re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in clock)
    time = f"{hour}:{(minute or ['0'])[0].zfill(2)}" if hour.isdigit() else _RANGE_END.sub("", hour)
    return f"{re.sub(r'[ T]0?0:00.*', '', day)} {time}"


def count_hours_from_1(stamps: Iterable[str]) -> bool:
    """Whether days run from 1:00 to 24:00, so that a time is the end of its period."""
    stamps = list(stamps)
    from_0 = any(re.search(r"[ T]0?0:00", stamp) for stamp in stamps)
    return not from_0 and any(map(_END_OF_DAY.search, stamps))


def is_day_first(stamps: Iterable[str], order: str | None, flag: str = "--date-order") -> bool:
    """Whether dates such as 04/11/2013 have the day first. It names `flag` rather than guess."""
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
            f"settle it with {flag} day-first or {flag} month-first"
        )
    return True


def is_epoch(stamp: str) -> bool:
    return (
        bool(_NUMBER.fullmatch(stamp))
        and len(stamp) not in (12, 14)
        and float(stamp.replace(",", ".")) >= 1e8
    )


def read_timestamp(stamp: str, day_first: bool) -> datetime:
    """Aware for epoch numbers and stamps with an offset, and otherwise naive."""
    try:
        if _END_OF_DAY.search(stamp):
            return read_timestamp(_END_OF_DAY.sub("00:00", stamp), day_first) + timedelta(days=1)
        if (weekday := WEEKDAY.match(stamp)) and CLOCK.fullmatch(
            time := stamp[weekday.end() :].strip()
        ):
            stamp = f"{_A_MONDAY + timedelta(_DAYS.index(stamp[:3].lower())):%Y-%m-%d} {time}"
        if dotted := _DOTTED.fullmatch(stamp):
            return datetime(*map(int, dotted.groups()))  # type: ignore[arg-type]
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
