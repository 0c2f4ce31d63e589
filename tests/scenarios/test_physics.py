import numpy as np
import pytest
from scipy import stats

from iabgym import InputError
from iabgym.scenarios import generate, load_scenario
from iabgym.scenarios.channel import draw_rooms, indoor_loss_db, path_loss_db
from iabgym.scenarios.rates import rate_table
from iabgym.scenarios.settings import Channel


def test_prbs_follow_the_bandwidth_however_it_is_changed(tmp_path, cli):
    (tmp_path / "s.yaml").write_text("base: centre-fr1\nband: {bandwidth_mhz: 20}\n")
    narrow = {"band": {"bandwidth_mhz": 20}}
    for scenario in map(
        load_scenario, (tmp_path / "s.yaml", narrow, narrow | {"base": "station-fr1"})
    ):
        assert rate_table(scenario.band)[-1].mbps == pytest.approx(229, abs=0.5)
    for base, band, prbs in (
        ("centre-fr1", {"numerology": 2}, 135),
        ("centre-fr1", {"numerology": 2, "carrier_ghz": 28}, 132),
        ("centre-fr3", {"bandwidth_mhz": 100}, 66),
        ("centre-fr3", {"bandwidth_mhz": 123, "prbs": 80}, 80),
    ):
        assert load_scenario(base, {"band": band}).band.prbs == prbs
    for band, cause in (({"prbs": 300}, "108 MHz"), ({"numerology": 0}, "no channel of 100 MHz")):
        with pytest.raises(InputError, match=cause):
            load_scenario("centre-fr1", {"band": band})


@pytest.mark.filterwarnings("ignore::iabgym.InputWarning")
def test_sites_of_unequal_heights_hear_each_other_alike(tmp_path):
    (tmp_path / "s.csv").write_text("x,y,height\n20,20,30\n280,250,6\n100,290,12\n")
    sites = {"file": str(tmp_path / "s.csv"), "sectors": 1}
    gain_db = generate({"sites": sites, "channel": {"shadowing": True}}, 3).gain_db[:, :3]
    assert np.array_equal(gain_db, gain_db.T)


def test_the_standards_indoor_model_has_its_mean_and_spread():
    model, rng = Channel(indoor="tr38901"), np.random.default_rng(0)
    rooms = draw_rooms(model, 3.6, 1.5, 200_000, rng)
    wall_db = 5 - 10 * np.log10(0.7 * 10**-2.408 + 0.3 * 10**-1.94)
    depth_db = stats.triang(0, 0, 12.5)
    assert rooms.loss_db.mean() == pytest.approx(wall_db + depth_db.mean(), abs=0.05)
    assert rooms.loss_db.std() == pytest.approx(np.hypot(6.5, depth_db.std()), abs=0.05)
    assert set(rooms.height_m) == {1.5 + 3 * floor for floor in range(8)}
    assert rooms.height_m.mean() == pytest.approx(1.5 + 3 * 2.5, abs=0.05)

    rooms = rooms._replace(height_m=np.full(200_000, 1.5), depth_m=np.full(200_000, 10.0))
    outside_db = indoor_loss_db(model, 3.6, np.full(200_000, 70), 10, rooms, rng) - rooms.loss_db
    chance = 18 / 60 + np.exp(-60 / 36) * (1 - 18 / 60)
    clear_db, blocked_db = path_loss_db(model, 3.6, 70, 10, 1.5, [True, False])
    assert outside_db.mean() == pytest.approx(
        chance * clear_db + (1 - chance) * blocked_db, abs=0.1
    )
    variance = 7**2 + chance * (1 - chance) * (blocked_db - clear_db) ** 2
    assert outside_db.std() == pytest.approx(variance**0.5, abs=0.1)
    assert generate({"channel": {"indoor": "tr38901"}}, 12).ues
