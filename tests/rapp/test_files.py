"""The rApp loses no file and no warning, and opens nothing to others."""

import os
import stat
from datetime import UTC, datetime

import openpyxl
import pytest
from bed import Bed
from rig import Rig

from iabgym.rapp import journal

NOBODY = 65534


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path)


@pytest.mark.parametrize(("keys", "left"), [({}, 1_101), ({"keep_files": 2}, 2)])
@pytest.mark.parametrize("where", ["read", "set-aside"])
def test_files_are_deleted_only_on_request_and_never_a_users_own(rig, keys, left, where):
    rig.restart(**keys)
    (folder := rig.inbox / where).mkdir()
    for name in ["0-notes.txt", *(f"{10**18 + n}-old.csv" for n in range(1_100))]:
        (folder / name).touch()
    (rig.inbox / "bad.csv").write_text("a,b\n1,2\n")
    rig.period()
    assert len(list(folder.glob("*.csv"))) == left and (folder / "0-notes.txt").exists()


def test_no_line_of_a_long_journal_is_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MOST_MB", 0)
    for n in range(4):
        journal.record(tmp_path, {"n": n})
    names = ["journal.1.jsonl", "journal.2.jsonl", "journal.3.jsonl", "journal.jsonl"]
    assert all(f'"n": {n}' in (tmp_path / name).read_text() for n, name in enumerate(names))


def test_every_warning_reaches_the_journal_and_the_console(rig):
    now, book = datetime.fromtimestamp(rig.now_s, UTC).isoformat(), openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet()):
        sheet.append(["time", "radio", "receiver", "gain_db"]), sheet.append([now, "a1", "u", -80])
    book.create_sheet("Cover").append(["notes"])
    book.save(rig.inbox / "two.xlsx")
    latin = f"time,radio,receiver,gain_db\n{now},a1,Zoë,-80\n{now},a1,v,-999\n{now},a1,w,\n"
    (rig.inbox / "latin.csv").write_bytes(latin.encode("cp1252"))
    (rig.folder / "state/history").mkdir()
    (rig.folder / "state/history/1.npz").touch()
    rig.restart()
    text = journal.in_words(entry := rig.period())
    for words in ("two.xlsx: the sheet 'Cover'", "latin.csv: not UTF-8", "placeholders", "damaged"):
        assert words in text and sum(words in note for note in entry["read"]["notes"]) == 1
    assert "latin.csv: 2 rows without a value" in text
    assert rig.period()["read"]["notes"] == []


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX owners")
@pytest.mark.parametrize(
    ("umask", "first"),
    [(0o077, ["--hold", "b1"]), (0o027, ["--once"]), (0o002, ["--once", "--apply"])],
)
@pytest.mark.filterwarnings("ignore::iabgym.InputWarning")
def test_the_umask_holds_and_root_gives_its_files_to_the_folders_owner(tmp_path, cli, umask, first):
    (bed := Bed(tmp_path)).set(folder="home/var/state")
    (home := tmp_path / "home").mkdir()
    owner = os.geteuid() or NOBODY
    for folder in (home, bed.inbox):
        os.chown(folder, owner, -1)
    usual = os.umask(umask)
    try:
        for flags in (first, ["--once", "--apply"], ["--hold", "b1"], ["--release", "b1"]):
            bed.report()
            assert cli("rapp", "--config", bed.config, *flags)[0] == 0
    finally:
        os.umask(usual)
    made = [*home.rglob("*"), bed.inbox / "read"]
    assert {"holds.json", "state.json", journal.NAME, "history"} <= {path.name for path in made}
    for path in made:
        mode = (0o777 if path.is_dir() else 0o666) & ~umask
        assert (path.stat().st_uid, stat.S_IMODE(path.stat().st_mode)) == (owner, mode), path
