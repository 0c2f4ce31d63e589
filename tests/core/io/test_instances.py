import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from support import random_instance

import iabgym
from iabgym.scenarios import generate


def test_the_compact_file_loses_nothing(tmp_path):
    city = generate("centre-fr1", 12)
    odd = (replace(city, gain_db=city.gain_db - shift) for shift in (1 / 3, 300))
    for n, instance in enumerate([city, random_instance(0), *odd, generate("station-fr1", 3)]):
        iabgym.write_instance(instance, tmp_path / f"{n}.npz")
        assert iabgym.read_instance((tmp_path / f"{n}.npz").rename(tmp_path / f"{n}.x")) == instance
    iabgym.write_instance(city, tmp_path / "0.json")
    assert (tmp_path / "0.x").stat().st_size < (tmp_path / "0.json").stat().st_size / 4
    assert np.load(tmp_path / "0.x", allow_pickle=False)["gain"].shape == city.gain_db.shape


def test_a_bad_compact_file_is_named(tmp_path, tiny):
    path = tmp_path / "i.npz"
    iabgym.write_instance(tiny, path)
    good, whole = dict(np.load(path)), path.read_bytes()
    newer = json.dumps(json.loads(good["instance"].tobytes()) | {"version": 3}).encode()
    for changes, cause in (
        ({"gain": good["gain"][1:]}, "expected the shape"),
        ({"gain": np.array([object()])}, "int16 or float64"),
        ({"instance": np.frombuffer(newer, np.uint8)}, "upgrade iabgym"),
    ):
        np.savez(path, **good | changes)
        with pytest.raises(iabgym.InputError, match=rf"i\.npz: .*{cause}"):
            iabgym.read_instance(path)
    with zipfile.ZipFile(path, "w") as archive, archive.open("instance.npy", "w") as member:
        header = {"descr": "|u1", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(iabgym.InputError, match="at most"):
        iabgym.read_instance(path)
    path.write_bytes(whole[:-40])
    with pytest.raises(iabgym.InputError, match="cut off"):
        iabgym.read_instance(path)


def test_json_that_could_not_be_read_back_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr("iabgym.io.instances.MAX_JSON_MB", 0.01)
    with pytest.raises(iabgym.InputError, match=r"end the name in \.npz"):
        iabgym.write_instance(generate("centre-fr1", 12), tmp_path / "i.json")
    assert not list(tmp_path.iterdir())
