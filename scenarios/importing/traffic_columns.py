"""Which columns of a traffic file hold the time and the load. Their content decides."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from iabgym.errors import InputError, quoted
from iabgym.io.reading_tables import MISSING, Header, columns_of, find_header, is_total, plain
from iabgym.io.roles import Said, check_named, named_columns, present_roles, roles_of
from iabgym.reports import DAY, WEEK
from iabgym.scenarios.importing.timestamps import CLOCK, HALF_DAY, WEEKDAY, has_date, read_timestamp
from iabgym.scenarios.settings import Load, Text

TELECOM_ITALIA = [
    "square",
    "time",
    "country",
    "sms_in",
    "sms_out",
    "call_in",
    "call_out",
    "internet",
]
_NAMES = {
    "time": "time timestamp datetime timeinterval interval start starttime epoch ts timeutc",
    "date": "date day",
    "year": "year yyyy",
    "month": "month",
    "weekday": "weekday dayofweek dow",
    "hour": "hour hourofweek hourofday h t hr hourending he",
    "minute": "minute min",
    "square": "square squareid cellid gridid | cell cellname sector | site siteid",
    "country": "country countrycode",
}
_LOAD = {"load": "internet internettotal internettraffic internetactivity load traffic value"}
_TIME_ROLES = ("time", "date", "hour")
_ENDS = re.compile(r"(^|[\W_])(end|ending|stop|until|to)($|[\W_]|time|date)", re.I)
_SAMPLE = 400  # rows
_MOSTLY = 0.8
_LONGEST_DAYS = 800  # numbers that span more are not taken for times


class Columns(NamedTuple):
    value: int
    date: list[int]  # one column, those of year, month and day, or none for 168 hourly values
    clock: list[int]  # one column, those of hour, minute and AM or PM, or none
    square: list[int]  # those of its id
    country: list[int]  # in Telecom Italia's files, a square has a row for each
    unused: list[int]
    ends: bool  # a time is the end of its period

    def taken(self, header: Header) -> str:
        roles = (
            {"the date": self.date, "the hour": self.clock}
            if self.clock
            else {"the time": self.date}
        )
        roles |= {
            "the load": [self.value],
            "the square": self.square,
        }
        said = [
            f"{' and '.join(repr(header.cells[i] or f'column {i + 1}') for i in places)} as {role}"
            for role, places in roles.items()
            if places
        ]
        return f"read {', '.join(said)}" + (", from Monday 00:00" if not self.date else "")


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?%?", cell, re.I))


def said_of(load: Load, text: Text) -> Said:
    return [*text.columns, *[("load", load.column or "")] * bool(load.column)]


def header_of(head: str, said: Said) -> Header:
    """The header or, for a file without one, the names that its first row implies."""

    def is_header(cells: list[str]) -> bool:
        found = present_roles(cells, _NAMES | _LOAD, said)
        return "load" in found or (len(found) > 0 and sum(map(bool, cells)) > 1)

    def is_data(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        dated = any(has_date(cell) or WEEKDAY.fullmatch(cell) for cell in filled[:4])
        return bool(filled) and _is_number(filled[-1]) and (filled[0][0].isdigit() or dated)

    header, first = find_header(head, is_header), find_header(head, is_data)
    if header is not None and (first is None or header.line < first.line):
        if len(header.cells) == 1:  # one column has no delimiter, and may have decimal commas
            return Header(";", header.line, header.cells)
        return header
    if first is None:
        raise InputError(
            f"expected 168 numbers, or columns of time and load, not {quoted(head[:80])}"
        )
    cells, lines = first.cells, head.split("\n")
    above = lines[first.line - 2] if first.line > 1 else ""
    named = find_header(above, lambda names: len(names) == len(cells) > 1)
    if named is not None and named.delimiter == first.delimiter and len(cells) < WEEK:
        return Header(first.delimiter, first.line - 1, named.cells)
    if (
        3 <= len(cells) <= len(TELECOM_ITALIA)
        and cells[0].isdigit()
        and re.fullmatch(r"\d{13}", cells[1])
    ):
        names = TELECOM_ITALIA
    elif len(cells) == 2 and (not _is_number(cells[0]) or len(cells[0]) >= 9):
        names = ["time", "load"]
    elif len(cells) >= WEEK:
        names = [str(n) for n in range(len(cells))]
    elif len(cells) == 2 and _counts_up(lines, first):
        names = ["hour", "load"]
    elif len(cells) == 1 or (len(cells) == 2 and first.delimiter == ","):
        if columns_of([above], _NAMES):
            raise InputError(f"line {first.line - 1}: there is no column of the load")
        return Header(";", first.line - 1, ["load"])
    else:
        raise InputError(f"line {first.line}: add a header that names the time and load columns")
    return Header(first.delimiter, first.line - 1, names)


def _counts_up(lines: list[str], first: Header) -> bool:
    starts = [
        line.split(first.delimiter)[0].strip() for line in lines[first.line - 1 :] if line.strip()
    ]
    return len(set(starts)) == len(starts) == WEEK and all(
        s.isdigit() and int(s) <= WEEK for s in starts
    )


def _mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    return bool(cells) and sum(bool(test(cell)) for cell in cells) >= _MOSTLY * len(cells)


def _small_numbers(cells: list[str], most: int) -> list[int]:
    """The cells as whole numbers, if all are from 0 to `most`."""
    digits = [re.fullmatch(r"(\d{1,4})([.,]0+)?", cell) for cell in cells]
    numbers = [int(match[1]) for match in digits if match]
    return numbers if len(numbers) == len(cells) and max(numbers, default=0) <= most else []


def _are_hhmm(cells: list[str]) -> bool:
    return _mostly(cells, re.compile(r"([01]\d|2[0-4])[0-5]\d").fullmatch)


def _counts_hours(cells: list[str]) -> bool:
    hours = _small_numbers(cells, DAY)
    steps = [(after - before) % DAY for before, after in pairwise(hours) if after != before]
    return len(set(hours)) > DAY / 2 and steps.count(1) >= _MOSTLY * len(steps)


def _are_timelike_numbers(cells: list[str]) -> bool:
    """Epoch times, a spreadsheet's days or 20240314, told from loads by their order and span."""
    try:
        moments = [read_timestamp(cell).replace(tzinfo=None) for cell in cells]
    except InputError:
        return False
    steps = [after > before for before, after in pairwise(moments) if after != before]
    in_order = bool(steps) and max(steps.count(True), steps.count(False)) >= 0.9 * len(steps)
    span = max(moments) - min(moments)
    return in_order and span.days <= _LONGEST_DAYS and 1995 <= min(moments).year <= 2100


def columns_in(header: Header, rows: list[list[str]], said: Said, pattern: str | None) -> Columns:
    names = roles_of(header.cells, _LOAD | _NAMES, said)
    check_named(header, [(role, name) for role, name in said if role != "load"], _NAMES)
    rows = [row for row in rows[:_SAMPLE] if not any(map(is_total, row))]
    content = {
        i: [row[i] for row in rows if row[i].casefold() not in MISSING]
        for i in range(len(header.cells))
        if not any(i in names.get(role, ()) for role in ("load", "square", "country", "ignore"))
    }
    date, clock, timely = time_columns(header, content, said, pattern)
    taken = timely | {i for role, places in names.items() for i in places if role != "load"}
    rest = [i for i, name in enumerate(header.cells) if name and i not in taken]
    choices = names.get("load", rest)
    if not rest:
        raise InputError(f"line {header.line}: there is no column of the load")
    if len(choices) != 1 or choices[0] < 0:
        found = ", ".join(header.cells[i] for i in rest)[:300]
        raise InputError(f"choose the column of the load with --load-column, among {found}")
    ends = False
    if date:
        name = header.cells[(clock or date)[0]]
        ends = bool(_ENDS.search(name)) or plain(name) in ("hourending", "he")
    square, country = names.get("square", []), names.get("country", [])
    return Columns(
        choices[0], date, clock, square, country, [i for i in rest if i != choices[0]], ends
    )


def time_columns(
    header: Header, content: dict[int, list[str]], said: Said, pattern: str | None
) -> tuple[list[int], list[int], set[int]]:
    """The columns of the date, those of the clock, and all that have to do with time."""
    named = named_columns(header.cells, said, _TIME_ROLES)
    if pattern and not named:
        named = {
            r: at[:1] for r, at in columns_of(header.cells, _NAMES).items() if r in _TIME_ROLES
        }
        named = named or {"time": list(content)[:1]}
    halves = [i for i, cells in content.items() if _mostly(cells, HALF_DAY.fullmatch)][:1]
    if named.keys() & {"date", "time"}:
        first, *clock = (i for role in ("date", "time", "hour") for i in named.get(role, ()))
        date, timely = [first], {first, *clock}
        if len(named.get("date", ())) == 3:  # year, month and day
            date, clock = named["date"], clock[2:]
        if not (clock or pattern or _tells_the_time(content.get(first, []))):
            clock = columns_of(header.cells, _NAMES).get("hour", [])[:1]
    else:
        rest = {i: cells for i, cells in content.items() if i not in named.get("hour", ())}
        date, clock, timely = _by_content(header, rest)
        clock = named.get("hour", clock)
    clock = clock + [i for i in halves if date and i not in clock]
    return date, clock, timely | set(clock)


def _by_content(
    header: Header, content: dict[int, list[str]]
) -> tuple[list[int], list[int], set[int]]:
    names = columns_of(header.cells, _NAMES)
    usual = names.get("time", []) + names.get("date", [])
    dates, clocks, weekdays = [], [], []
    for i, cells in content.items():
        if _mostly(cells, CLOCK.fullmatch) or (i in names.get("time", ()) and _are_hhmm(cells)):
            clocks.append(i)
        elif _mostly(cells, has_date) or (
            _mostly(cells, _is_number) and _are_timelike_numbers(cells)
        ):
            dates.append(i)
        elif _mostly(cells, WEEKDAY.match):
            weekdays.append(i)
        elif i in usual and not _small_numbers(cells, 2 * WEEK):
            dates.append(i)  # it is named so, and reading it will say what is wrong
    hours = [
        i
        for i in names.get("hour", []) + names.get("time", [])
        if i not in dates + clocks + weekdays
    ]
    hours = hours or [i for i, cells in content.items() if _counts_hours(cells)]
    timely = {*dates, *clocks, *weekdays, *hours}

    def is_second_best(i: int) -> tuple[bool, bool]:
        return bool(_ENDS.search(header.cells[i])), i not in usual

    clock = (
        sorted(clocks, key=is_second_best)[:1] or hours[:1] + names.get("minute", [])[: len(hours)]
    )
    with_time = [i for i in dates + weekdays if _tells_the_time(content[i])]
    if with_time:
        return [min(with_time, key=lambda i: (i in weekdays, is_second_best(i)))], [], timely
    if dates or weekdays:
        date = min(dates or weekdays, key=is_second_best)
        if not clock and not dates:
            raise InputError(f"{header.cells[date]!r} holds weekdays, but no column holds the hour")
        return [date], clock, timely
    if names.keys() >= {"year", "month", "date"}:
        return [names[key][0] for key in ("year", "month", "date")], clock, timely
    for i in names.get("date", []) + names.get("weekday", []):
        raise InputError(
            f"{header.cells[i]!r} numbers the days, which leaves the weekday open; "
            "give dates, or the weekdays' names"
        )
    for i in clock[:1]:
        if (
            not re.fullmatch(r"0?[01](\.0+)?|0?0:00(:00)?", content[i][0])
            and not _small_numbers(content[i], WEEK)[DAY:]
        ):
            raise InputError(f"{header.cells[i]!r} holds times of day, but no column holds the day")
    return (
        [],
        [
            i
            for i in hours[:1]
            if i in names.get("hour", []) + names.get("time", []) or content[i][0][0] not in "01"
        ],
        timely,
    )


def _tells_the_time(cells: list[str]) -> bool:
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
