"""Which columns of a table hold the time. Their content decides, unless the user names them."""

import math
import re
from collections.abc import Callable
from itertools import filterfalse, islice, pairwise

from iabgym.errors import InputError
from iabgym.io.reading_tables import MISSING, is_number, is_total, plain
from iabgym.io.roles import IGNORE, Table
from iabgym.reports import DAY, WEEK
from iabgym.scenarios.importing.timestamps import CLOCK, HALF_DAY, WEEKDAY, has_date, read_timestamp

TIME_ROLES = {
    "time": "time timestamp datetime timeinterval interval start starttime epoch ts timeutc",
    "date": "date day",
    "year": "year yyyy",
    "month": "month",
    "weekday": "weekday dayofweek dow",
    "hour": "hour hourofweek hourofday h t hr hourending he",
    "minute": "minute min",
}
_NAMEABLE = ("date", "time", "hour")
_ENDS = re.compile(r"(^|[\W_])(end|ending|stop|until|to)($|[\W_]|time|date)", re.I)
_SAMPLE = 400  # rows
_MOSTLY = 0.8
_LONGEST_DAYS = 800  # numbers that span more are not taken for times


def find_times(table: Table, pattern: str | None) -> None:
    """Settle which columns have the roles `time` and `hour`, and ignore other columns of times.

    `time` is a column of stamps or dates, or those of year, month and day. A table without dates
    has none. `hour` is any separate time of day, which may go on with minutes and AM or PM.
    """
    headers = table.header.cells
    names = {role: table.columns.pop(role) for role in TIME_ROLES if role in table.columns}
    taken = {i for places in table.columns.values() for i in places}
    rows = [row for row in islice(table.peek(), _SAMPLE) if not any(map(is_total, row))]
    if not rows:
        raise InputError("no rows below the header")
    content = {
        i: [row[i] for row in rows if row[i].casefold() not in MISSING]
        for i in range(len(headers))
        if i not in taken
    }
    named = {role: names[role] for role in _NAMEABLE if role in dict(table.assigned)}
    if pattern and not named:
        named = {role: names[role][:1] for role in _NAMEABLE if role in names}
        named = named or {"time": list(content)[:1]}
    if named.keys() & {"date", "time"}:
        first, *clock = (i for role in _NAMEABLE for i in named.get(role, ()))
        date, timely = [first], set[int]()
        if len(named.get("date", ())) == 3:  # year, month and day
            date, clock = named["date"], clock[2:]
        if not (clock or pattern or _tells_the_time(content.get(first, []))):
            clock = names.get("hour", [])[:1]
    else:
        date, clock, timely = _by_content(headers, names, content)
        clock = named.get("hour", clock)
    halves = [i for i, cells in content.items() if _mostly(cells, HALF_DAY.fullmatch)][:1]
    clock = clock + [i for i in halves if date and i not in clock]
    table.columns.setdefault(IGNORE, []).extend(timely.union(*names.values()))
    table.columns |= {role: at for role, at in (("time", date), ("hour", clock)) if at}


def names_an_end(header: str) -> bool:
    """Return whether a header says that each time is the end of its period."""
    return bool(_ENDS.search(header)) or plain(header) in ("hourending", "he")


def _mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    """Return whether there are cells and most pass the test. It stops once too many have failed."""
    allowed = len(cells) - math.ceil(_MOSTLY * len(cells))
    return bool(cells) and len(list(islice(filterfalse(test, cells), allowed + 1))) <= allowed


def _small_numbers(cells: list[str], most: int) -> list[int]:
    """Return the cells as whole numbers if all are from 0 to `most`, and else an empty list."""
    digits = [re.fullmatch(r"(\d{1,4})([.,]0+)?", cell) for cell in cells]
    numbers = [int(match[1]) for match in digits if match]
    return numbers if len(numbers) == len(cells) and max(numbers, default=0) <= most else []


def _are_hhmm(cells: list[str]) -> bool:
    return _mostly(cells, re.compile(r"([01]\d|2[0-4])[0-5]\d").fullmatch)


def _counts_hours(cells: list[str]) -> bool:
    """Return whether the cells mostly step through the hours of a day."""
    hours = _small_numbers(cells, DAY)
    steps = [(after - before) % DAY for before, after in pairwise(hours) if after != before]
    return len(set(hours)) > DAY / 2 and steps.count(1) >= _MOSTLY * len(steps)


def _are_timelike_numbers(cells: list[str]) -> bool:
    """Return whether numbers are times (epoch, spreadsheet days, 20240314), by order and span."""
    if not _mostly(cells, is_number):
        return False
    try:
        moments = [read_timestamp(cell).replace(tzinfo=None) for cell in cells]
    except InputError:
        return False
    steps = [after > before for before, after in pairwise(moments) if after != before]
    in_order = bool(steps) and max(steps.count(True), steps.count(False)) >= 0.9 * len(steps)
    span = max(moments) - min(moments)
    return in_order and span.days <= _LONGEST_DAYS and 1995 <= min(moments).year <= 2100


def _by_content(
    headers: list[str], names: dict[str, list[int]], content: dict[int, list[str]]
) -> tuple[list[int], list[int], set[int]]:
    """Return the columns of the date, those of the clock, and all that have to do with time."""
    usual = names.get("time", []) + names.get("date", [])
    dates, clocks, weekdays = [], [], []
    for i, cells in content.items():
        if _mostly(cells, CLOCK.fullmatch) or (i in names.get("time", ()) and _are_hhmm(cells)):
            clocks.append(i)
        elif _mostly(cells, has_date) or _are_timelike_numbers(cells):
            dates.append(i)
        elif _mostly(cells, WEEKDAY.match):
            weekdays.append(i)
        elif i in usual and not _small_numbers(cells, 2 * WEEK):
            dates.append(i)  # it is named so, and reading it will say what is wrong
    called_hours = names.get("hour", []) + names.get("time", [])
    hours = [i for i in called_hours if i not in dates + clocks + weekdays]
    hours = hours or [i for i, cells in content.items() if _counts_hours(cells)]
    timely = {*dates, *clocks, *weekdays, *hours}

    def is_second_best(i: int) -> tuple[bool, bool]:
        return names_an_end(headers[i]), i not in usual

    clock = (
        sorted(clocks, key=is_second_best)[:1] or hours[:1] + names.get("minute", [])[: len(hours)]
    )
    with_time = [i for i in dates + weekdays if _tells_the_time(content[i])]
    if with_time:
        return [min(with_time, key=lambda i: (i in weekdays, is_second_best(i)))], [], timely
    if dates or weekdays:
        date = min(dates or weekdays, key=is_second_best)
        if not clock and not dates:
            raise InputError(f"{headers[date]!r} holds weekdays, but no column holds the hour")
        return [date], clock, timely
    if names.keys() >= {"year", "month", "date"}:
        return [names[key][0] for key in ("year", "month", "date")], clock, timely
    for i in names.get("date", []) + names.get("weekday", []):
        raise InputError(
            f"{headers[i]!r} numbers the days, which leaves the weekday open; "
            "give dates, or the weekdays' names"
        )
    for i in clock[:1]:
        if (
            not re.fullmatch(r"0?[01](\.0+)?|0?0:00(:00)?", content[i][0])
            and not _small_numbers(content[i], WEEK)[DAY:]
        ):
            raise InputError(f"{headers[i]!r} holds times of day, but no column holds the day")
    return [], [i for i in hours[:1] if i in called_hours or content[i][0][0] not in "01"], timely


def _tells_the_time(cells: list[str]) -> bool:
    """Return whether any cell holds a time of day other than midnight."""
    for cell in cells:
        try:
            moment = read_timestamp(cell)
        except InputError:
            if ":" in cell and not re.search(r"\b0?0:00", cell):
                return True
        else:
            if moment.hour or moment.minute:
                return True
    return False
