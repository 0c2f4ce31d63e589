"""An .xlsx workbook as the text of a table, so that one reader serves both.

openpyxl is asked row by row. `pandas.read_excel` would first fill the rectangle up to the last
cell, which no limit could stop, and reads hidden sheets too.
"""

import csv
import datetime
import io
import warnings
from typing import Any

from iabgym.errors import InputError, warn
from iabgym.io.packing import Part

MAX_CELLS = 20_000_000
_TITLE_ROWS = 20  # at the top of a sheet, of which the fullest is its header


def as_table(part: Part) -> Part:
    """Return a workbook as tab-separated UTF-8, or any other part as it is.

    The table is the longest visible sheet, followed by the rows of others with the same header.
    """
    if not part.is_workbook:
        return part
    import openpyxl

    content = io.BytesIO(part.read())
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
            sheets, cells = {}, 0
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheets[sheet.title], cells = _text(sheet, cells, part.name)
    except InputError:
        raise
    except Exception as error:  # openpyxl has many ways to fail on a damaged file
        raise InputError(f"{part.name}: not a readable workbook ({str(error)[:100]})") from None
    filled = {title: text.split("\n") for title, text in sheets.items() if text.strip()}
    title = max(filled, key=lambda title: len(filled[title]), default="")
    lines = filled.pop(title, [""])
    header = max(lines[:_TITLE_ROWS], key=lambda line: sum(map(bool, line.split("\t"))))
    for name, its_lines in filled.items():
        if header in its_lines[:_TITLE_ROWS]:
            lines += its_lines[its_lines.index(header) + 1 :]
        else:
            warn(
                f"{part.name}: the sheet {name!r} is not read, as it lacks the header of {title!r}"
            )
    data = "\n".join(lines).encode("utf-8-sig")
    return part._replace(open=lambda: io.BytesIO(data), is_workbook=False)


def _text(sheet: Any, cells: int, name: str) -> tuple[str, int]:
    """Return a sheet as tab-separated text with a line for each row, and the new count of cells.

    `cells` is the count in earlier sheets, as `MAX_CELLS` holds for the whole workbook.
    """
    sheet.reset_dimensions()  # those that a file states are often wrong
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in sheet.iter_rows(values_only=True):
        if (cells := cells + len(row) + 1) > MAX_CELLS:
            raise InputError(f"{name}: past the limit of {MAX_CELLS:,} cells")
        writer.writerow(map(_cell, row))
    return text.getvalue().rstrip(), cells


def _cell(value: Any) -> Any:
    """Return a cell's value, with a time rounded to the second and text on one line."""
    if isinstance(value, datetime.datetime):  # stored as a fraction of a day, so a hair off
        return (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
    return " ".join(value.split()) if isinstance(value, str) else value
