import runpy
import sys

import numpy as np
import pytest
from support import ROOT

from iabgym import InputError
from iabgym.scenarios import from_sionna


def test_a_missing_extra_and_bad_points_are_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", None)
    monkeypatch.setitem(sys.modules, "sionna.rt", None)
    with pytest.raises(InputError, match=r"\[sionna\] extra"):
        from_sionna(None, [(0, 0)], [])
    with pytest.raises(InputError, match="sites: expected rows"):
        from_sionna(None, [0, 0], [])


@pytest.mark.slow
def test_free_space_follows_friis_through_the_sectors():
    rt = pytest.importorskip("sionna.rt")
    scene = rt.load_scene()
    scene.add(rt.Transmitter("mine", [1, 2, 3]))
    scene.frequency = 28e9
    ues = [(0, 100, 10), (300, -100, 10), (-50, -20, 10)]  # north, south-east and south-west
    instance = from_sionna(scene, [(0, 0, 10), (0, 400, 10)], ues)
    metres = np.array([400, 100, np.hypot(300, 100), np.hypot(50, 20)])
    friis_db = 20 * np.log10(299_792_458 / 3.6e9 / (4 * np.pi * metres))
    antenna_db = np.where(np.arange(3)[:, None] == [0, 0, 1, 2], 24, -2)
    assert instance.gain_db[:3, 1:] == pytest.approx(friis_db + antenna_db, abs=0.02)
    assert (instance.gain_db[:3, 0] == -np.inf).all()
    assert (list(scene.transmitters), list(scene.receivers)) == (["mine"], [])
    assert scene.frequency[0] == pytest.approx(28e9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::iabgym.InputWarning")
def test_the_example_goes_from_a_city_to_a_picture(tmp_path, monkeypatch):
    pytest.importorskip("sionna.rt")
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples/traced_city.py"))
    assert names["result"].value and names["instance"].buildings
    assert (tmp_path / "traced.png").exists()
