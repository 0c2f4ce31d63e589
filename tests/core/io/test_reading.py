"""Text, CSV and JSON come back as the standard library wrote them."""

import csv
import io
import json
import random

import pytest

from iabgym import InputError
from iabgym.io import reading_tables
from iabgym.io.documents import parse_json, parse_yaml
from iabgym.io.reading_tables import Header, Skips, rows_below
from iabgym.io.text import decode

pytestmark = pytest.mark.filterwarnings("ignore::iabgym.InputWarning")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_read_in_each_encoding_however_late_its_accents_come(encoding):
    for word in ("plain", "Zürich Süd", "Ã", "3 €"):
        for rows in (1, 40_000):
            text = "id,x\n" + "s0,1.5\n" * rows + f"{word},2\n"
            assert decode(text.encode(encoding), "a.csv") == text


@pytest.mark.parametrize("seed", range(4))
def test_rows_keep_their_cells_and_lines_across_chunks(monkeypatch, seed):
    monkeypatch.setattr(reading_tables, "_CELLS_AT_ONCE", 20)
    monkeypatch.setattr(reading_tables, "_PIECE", 5)
    rng, text, expected, too_long = random.Random(seed), io.StringIO(), [], 0
    delimiter = ",;\t|"[seed]
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows([["A title"], ["a", "b", "c"]])
    for _ in range(100):
        cells = rng.choices(["007", "NA", 'a"b', f"a{delimiter}b", "a\nb"], k=rng.randrange(5))
        writer.writerow(cells + ["more"] * 9 * (len(cells) > 3))
        too_long += len(cells) > 3
        if 0 < len(cells) <= 3:
            expected.append((text.getvalue().count("\n"), [*cells, "", ""][:3]))
    header, skips = Header(delimiter, 2, ["a", "b", "c"]), Skips()
    assert list(rows_below(text.getvalue(), header, skips)) == expected
    assert skips.rows["that are bad"] == too_long


@pytest.mark.parametrize("rows", ['"1,2\n3,4\n', '"1,2\n3",4\n'])
def test_an_open_quote_swallows_no_rows(rows):
    with pytest.raises(InputError, match="never closed"):
        list(rows_below(f"a,b\n{rows}", Header(",", 1, ["a", "b"]), Skips()))


@pytest.mark.parametrize("parse", [parse_json, parse_yaml])
def test_32_levels_are_read_whatever_their_strings_hold(parse):
    data = ['\\"[[{', "\\", "[" * 40, 0.1 + 0.2]
    for _ in range(31):
        data = ['"]', data]
    assert parse(json.dumps(data)) == data
    with pytest.raises(InputError, match="nested deeper"):
        parse(json.dumps([data]))


def test_an_alias_to_itself_is_refused():
    with pytest.raises(InputError, match="expands past"):
        parse_yaml("a: &a [*a]")
