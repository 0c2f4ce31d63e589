"""A file that is replaced stays as private as it was."""

import os
import stat

import pytest
from support import TINY

import iabgym
from iabgym.io.text import write_atomic

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture(params=[0o022, 0o077], ids=oct)
def umask(request):
    before = os.umask(request.param)
    yield request.param
    os.umask(before)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664, 0o755, 0o400], ids=oct)
def test_a_new_file_follows_the_umask_and_a_replaced_one_keeps_its_mode(tmp_path, umask, mode):
    write_atomic(path := tmp_path / "file", "old")
    assert mode_of(path) == 0o666 & ~umask
    path.chmod(mode)
    os.utime(path, (0, 0))
    (link := tmp_path / "link").symlink_to(path)
    write_atomic(link, "new")
    assert (mode_of(path), path.read_text()) == (mode, "new") and path.stat().st_mtime > 0


def test_the_draft_of_a_private_file_is_private(tmp_path, umask, monkeypatch):
    (path := tmp_path / "file").touch(0o600)
    modes = []
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode & 0o777))
    write_atomic(path, "secret")
    assert modes == [0o600]


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root gives files away")
def test_the_owner_and_group_are_kept_or_the_new_group_gains_nothing(tmp_path, monkeypatch):
    (path := tmp_path / "file").touch()
    path.chmod(0o640)
    os.chown(path, 1234, 5678)
    write_atomic(path, "new")
    assert (path.stat().st_uid, path.stat().st_gid, mode_of(path)) == (1234, 5678, 0o640)
    monkeypatch.delattr(os, "chown")
    write_atomic(path, "newer")
    assert mode_of(path) == 0o600


@pytest.mark.parametrize("name", ["a.json", "a.npz", "a.csv", "a.graphml", "plan.json"])
def test_each_format_keeps_the_mode(tmp_path, umask, name):
    (path := tmp_path / name).touch(0o600)
    instance = iabgym.read_instance(TINY[0])
    if name == "plan.json":
        iabgym.write_plan(iabgym.Plan(), path)
    elif path.suffix in (".json", ".npz"):
        iabgym.write_instance(instance, path)
    else:
        iabgym.export_plan(instance, iabgym.Plan(), path)
    assert mode_of(path) == 0o600 and path.stat().st_size
