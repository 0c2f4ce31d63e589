"""Writing CSV that spreadsheets read as it was meant."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from iabgym.io.text import PathLike, write_atomic

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(
    path: PathLike, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()
) -> None:
    """Write rows to a CSV file atomically, under `columns` or else under all of the rows' keys.

    Text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    columns = columns or list(dict.fromkeys(key for row in rows for key in row))
    content = io.StringIO()
    writer = csv.writer(content)
    writer.writerow(columns)
    writer.writerows([_as_text(row.get(key)) for key in columns] for row in rows)
    text = content.getvalue()
    # Excel needs the mark to read accents; without accents, other readers are better off without.
    write_atomic(path, text if text.isascii() else "\ufeff" + text)


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
