"""A user's own file arrivals for `replay`, from a table with a row for each file."""

from collections.abc import Collection

from iabgym.errors import InputError, located, reading, unknown
from iabgym.io.reading_tables import Decimal, read_table_text
from iabgym.io.roles import table_with
from iabgym.io.text import PathLike

_COLUMNS = {
    "ms": "ms timems arrivalms tms",
    "s": "s seconds times arrivals",
    "ue": "ue ueid user userid receiver",
}


def read_arrivals(
    path: PathLike,
    ues: Collection[str],
    decimal: Decimal | None = None,
    encoding: str | None = None,
) -> list[tuple[float, str]]:
    """Return each file's time in ms and its UE, which is one of `ues`.

    The table has the column `ue`, and a time in `ms` or in `s`.
    """
    text, arrivals = read_table_text(path, encoding), []
    with reading(path):
        table = table_with(text, _COLUMNS, ("ms|s", "ue"), ("ms", "s"), (), decimal)
        for line, row, _ in table.rows():
            with located(f"line {line}"):
                if "ue" not in row or row.keys().isdisjoint(("ms", "s")):
                    raise InputError("needs a time and a UE")
                if row["ue"] not in ues:
                    raise unknown("UE", row["ue"], ues)
                if (ms := row["ms"] if "ms" in row else round(1000 * row["s"], 6)) < 0:
                    raise InputError("the time is below 0")
            arrivals.append((ms, row["ue"]))
    return arrivals
