"""A column of time stamps, read whole under one format, or refused.

`datetime` and dateutil do the parsing. The rest is what they and pandas get wrong or cannot read:
they swap day and month stamp by stamp, take GMT+8 for 8 hours behind, make up missing parts, and
know no 24:00, 2024031109 or spreadsheet day number.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser

from iabgym.errors import InputError, quoted

Order = Literal["day-first", "month-first", "year-first"]

_SHORT_DATE = re.compile(r"(?:[A-Za-z]+,? )?(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:e\+?\d+)?", re.I)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)?([0-5]\d)?([0-5]\d)?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_A_MONDAY = datetime(2024, 1, 1)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{4}}\D{{1,2}}\d\d?\D{{1,2}}\d\d?(?!\d)|\d\d?([-/.]) ?\d\d?\1 ?\d\d|\d{{8}}[T_ -]\d\d"
    rf"|\d\W{{0,2}}{_MONTH}\b|\b{_MONTH}\W{{1,2}}\d|\d\d? [^\W\d]{{3,}}\.? \d{{4}}",
    re.I,
)
_DOTTED = re.compile(r"(\d{4})[-._/]?(\d\d)[-._/]?(\d\d)[_ T-](\d\d)[-._h](\d\d)(?:[-._](\d\d))?")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00")
_RANGE_END = re.compile(r"(?<=:\d\d) ?(-|\u2013|to) ?\d?\d:\d\d$")
_NAMED_OFFSET = re.compile(
    r" ?(?:GMT|UTC) ?([+-])(\d\d?):?(\d\d)?( \(.*\))?"
)  # dateutil flips its sign
CLOCK = re.compile(r"\d?\d:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?( ?(-|\u2013|to) ?\d?\d:\d\d)?", re.I)
HALF_DAY = re.compile(r"[ap]\.?m\.?", re.I)
WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b\.?,?", re.I)
_UNSET = (datetime(1, 1, 1), datetime(2, 2, 2))
_YEARS = range(1970, 2101)
_LIKELY_DAYS = 400  # the most that a column spans, where two readings of its years fit
# Hours ahead of UTC. CST, IST and BST each have several meanings.
_ZONES = {"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9}
_ZONES |= {"KST": 9, "HKT": 8, "SGT": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
EPOCH_NOTE = "epoch times are read in the time zone {zone}; --time-zone sets another"
_ADVICE = "give its pattern with --time-format"


class Times:
    """Reads the stamps of one column.

    If they leave open whether the day comes first, the stamps of all files are asked for from
    `everywhere`.

    Raises:
        InputError: Two formats fit, and neither `order` nor the `strptime` pattern settles it.
    """

    def __init__(
        self,
        stamps: Iterable[str],
        order: Order | None,
        pattern: str | None,
        everywhere: Callable[[], Iterable[str]] = tuple,
    ) -> None:
        self._pattern, stamps = pattern, [] if pattern else list(stamps)
        self._kind = [*Counter(map(_kind_of, stamps)).most_common(1), ("", 0)][0][0]
        try:
            self._order = order or order_of(stamps)
        except InputError:
            self._order = order_of([*stamps, *everywhere()])

    def read(self, stamp: str) -> datetime:
        """Parse a stamp. The result is aware for epoch numbers and offsets, and else naive."""
        if self._pattern:
            return _by_pattern(stamp, self._pattern)
        moment = read_timestamp(stamp, self._order)
        if _kind_of(stamp) != self._kind:
            raise InputError(f"{quoted(stamp)} is in another format than most of its column")
        return moment


def zone_of(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {quoted(name)}; expected one like Europe/Rome"
        ) from None


def has_date(cell: str) -> bool:
    """Return whether a cell looks like a written date, be it a valid one or not."""
    return len(cell) < 100 and not _NUMBER.fullmatch(cell) and bool(_DATE.search(cell))


def joined(date: list[str], clock: list[str], as_written: bool = False) -> str:
    """Join the cells of a date and of a time of day, which may end in AM or PM, into one stamp."""
    if as_written:
        return " ".join(date + clock)
    day = "-".join(cell.removesuffix(".0").zfill(2) for cell in date) if len(date) > 1 else date[0]
    if clock and HALF_DAY.fullmatch(clock[-1]):
        return f"{joined(date, clock[:-1])} {clock[-1][0].upper()}M"
    if not clock:
        return day
    hour, *minute = (re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in clock)
    if re.fullmatch(r"\d{3,4}", hour) and not minute:  # 0900
        hour, minute = hour[:-2], [hour[-2:]]
    time = f"{hour}:{(minute or ['0'])[0].zfill(2)}" if hour.isdigit() else _RANGE_END.sub("", hour)
    return f"{re.sub(r'[ T]0?0:00.*', '', day)} {time}"


def count_hours_from_1(stamps: Iterable[str]) -> bool:
    """Return whether days run from 1:00 to 24:00, so that a time is the end of its period."""
    stamps = list(stamps)
    from_0 = any(re.search(r"[ T]0?0:00", stamp) for stamp in stamps)
    return not from_0 and any(map(_END_OF_DAY.search, stamps))


def is_epoch(stamp: str) -> bool:
    """Return whether a stamp is a Unix time, and not a compact date such as 2024031409."""
    return (
        bool(_NUMBER.fullmatch(stamp))
        and len(stamp) not in (12, 14)
        and not _COMPACT.fullmatch(stamp)
        and float(stamp.replace(",", ".")) >= 1e8
    )


def _kind_of(stamp: str) -> str:
    if _NUMBER.fullmatch(stamp):
        return "epoch" if is_epoch(stamp) else "number"
    return "day or month first" if _SHORT_DATE.match(stamp) else "spelt"


def order_of(stamps: Iterable[str]) -> Order:
    """Return the only order in which dates such as 04/11/2013 fit, or raise InputError."""
    dates = {match[0]: match for stamp in stamps if (match := _SHORT_DATE.match(stamp))}
    orders: list[Order] = ["day-first", "month-first"]
    if dates and all(len(date[1]) == len(date[4]) == 2 for date in dates.values()):
        orders.append("year-first")
    days: dict[Order, list[datetime]] = {order: [] for order in orders}
    for order in orders:
        for text in sorted(dates):
            with suppress(InputError):
                days[order].append(read_timestamp(text, order))
    most = max(map(len, days.values()))
    fitting = [order for order in orders if len(days[order]) == most]
    if "year-first" in fitting and most:  # one that takes days for years spans decades
        likely = [o for o in fitting if (max(days[o]) - min(days[o])).days <= _LIKELY_DAYS]
        fitting = likely or fitting
    for other in fitting[1:]:
        for text, one, another in zip(sorted(dates), days[fitting[0]], days[other], strict=False):
            if one != another and "year-first" in fitting:
                raise InputError(f"{text!r} may have the year first or last; {_ADVICE}")
            if one != another:
                raise InputError(
                    f"{text!r} may have the day or the month first; "
                    "settle it with --date-order day-first or --date-order month-first"
                )
    return fitting[0]


def _by_pattern(stamp: str, pattern: str) -> datetime:
    try:
        moment = datetime.strptime(stamp, pattern)
    except (ValueError, re.error):
        raise InputError(f"{quoted(stamp)} does not fit the time format {pattern!r}") from None
    if moment.year not in _YEARS:
        raise InputError(
            f"the time format {pattern!r} gives {quoted(stamp)} no year, or {moment.year}"
        )
    return moment


def _offset_s(name: str | None, offset_s: int | None) -> int | None:
    """Return a zone's offset from UTC in seconds, as dateutil's `tzinfos` callback."""
    if offset_s is None and name and name not in _ZONES:
        raise InputError(
            f"the zone {name} has no one meaning; {_ADVICE}, and the zone in it as text"
        )
    return 3600 * _ZONES[name] if offset_s is None and name else offset_s


def read_timestamp(stamp: str, order: Order = "day-first") -> datetime:
    """Parse one stamp without regard to the rest of its column, or raise InputError."""
    try:
        if (moment := _parsed(stamp, order)).year in _YEARS:
            return moment
    except InputError:
        raise
    except (ValueError, OverflowError, OSError):
        pass
    raise InputError(f"expected a date and time, not {quoted(stamp)}; {_ADVICE}")


def _parsed(stamp: str, order: Order) -> datetime:
    if _END_OF_DAY.search(stamp):
        return _parsed(_END_OF_DAY.sub("00:00", stamp), order) + timedelta(days=1)
    if (weekday := WEEKDAY.match(stamp)) and CLOCK.fullmatch(
        time := stamp[weekday.end() :].strip()
    ):
        stamp = f"{_A_MONDAY + timedelta(_DAYS.index(stamp[:3].lower())):%Y-%m-%d} {time}"
    if parts := _DOTTED.fullmatch(stamp) or _COMPACT.fullmatch(stamp):
        return datetime(*(int(part or 0) for part in parts.groups()))  # type: ignore[arg-type]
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
            return _SPREADSHEET_EPOCH + timedelta(seconds=_whole_seconds(number, stamp))
        raise ValueError
    stamp = _NAMED_OFFSET.sub(lambda zone: f"{zone[1]}{zone[2]:0>2}:{zone[3] or '00'}", stamp)
    if short := _SHORT_DATE.match(stamp):
        first, middle, last = int(short[1]), int(short[3]), int(short[4])
        year, month, date = {
            "day-first": (last, middle, first),
            "month-first": (last, first, middle),
            "year-first": (first, middle, last),
        }[order]
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        stamp = f"{datetime(year, month, date):%Y-%m-%d}{stamp[short.end() :]}"
    stamp = re.sub(
        r"(?<=\d )(\d{1,2})\.(\d\d)(?:\.(\d\d))?$", lambda t: f"{t[1]}:{t[2]}:{t[3] or '00'}", stamp
    )
    with suppress(ValueError):
        return datetime.fromisoformat(stamp)
    one, other = (parser.parse(stamp, default=unset, tzinfos=_offset_s) for unset in _UNSET)
    if one.date() != other.date():  # part of the date was made up
        raise ValueError
    return one


def _whole_seconds(days: float, stamp: str) -> int:
    """Convert a spreadsheet's days to seconds, on a whole minute if the stamp's digits allow it."""
    doubt_s = 86_400 / 10 ** len(re.sub(r"^\d+[.,]?", "", stamp)) / 2
    minutes_s = 60 * round(days * 1440)
    return minutes_s if abs(minutes_s - days * 86_400) <= doubt_s else round(days * 86_400)
