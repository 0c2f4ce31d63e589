import numpy as np
import pytest
from scipy import stats

from iabgym import InputError, score
from iabgym.baselines import solve
from iabgym.scenarios import generate, load_scenario
from iabgym.scenarios.channel import draw_rooms, indoor_loss_db, path_loss_db
from iabgym.scenarios.rates import rate_table, transmissions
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


def test_rank_adaptive_rates_are_as_defined_and_below_shannons_limit():
    band = load_scenario("centre-fr1-nr").band
    rates = rate_table(band)
    ends = [figure for rate in (rates[0], rates[-1]) for figure in (rate.mbps, rate.sinr_db)]
    assert (len(rates), ends) == (27, pytest.approx([12.942, -4.035, 1226.925, 26.148], abs=1e-3))
    for layers, mcs, rate in transmissions(band):
        bits = mcs.modulation_order * mcs.code_rate_x1024 / 1024
        assert bits < np.log2(1 + 10 ** (rate.sinr_db / 10) / layers)


@pytest.mark.parametrize(
    ("scenario", "category", "units"),
    [
        ("centre-fr1", 1, (1, 55, 280)),
        ("centre-fr3", 2, (1, 5.5, 32)),
        ("station-fr2-nr", 1, (1, 38, 152)),
        ("station-fr2-nr", 2, (1, 3, 17.6)),
    ],
)
def test_the_power_models_of_tr_38_864(scenario, category, units):
    model = {"radios": {"power_model": f"tr38864-{category}"}}
    radio = generate({"base": scenario} | model, 3).radios[0]
    sleep_w, idle_w, sending_w = np.multiply(units, 72.38 / units[2])
    assert [radio.sleep_w, radio.idle_w] == pytest.approx([sleep_w, idle_w])
    # At an airtime of 1, the radio sends in the downlink's 70% of the frame and idles in the rest.
    full_w = radio.idle_w + radio.busy_w + radio.slope * radio.max_w
    assert full_w == pytest.approx(0.7 * sending_w + 0.3 * idle_w)
    assert radio.busy_w == pytest.approx(0.4 * (full_w - radio.idle_w))


def test_the_energy_for_the_same_bits_does_not_depend_on_the_tdd_share():
    tdd, downlink_only = (
        generate(load_scenario("centre-fr1-nr", {"band": {"downlink_share": share}}), 7)
        for share in (0.7, 1)
    )
    assert (tdd.radios[0].busy_w, tdd.radios[0].slope) == pytest.approx((16.7831, 3.9960), abs=1e-4)
    result = solve(tdd, "all-on")
    assert result.score.unserved_ues == 0 < len(tdd.ues)
    assert score(downlink_only, result.plan).total_power_w == pytest.approx(
        result.score.total_power_w
    )
