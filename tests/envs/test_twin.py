"""Briefing files, and the digital twin that is made from a briefing alone."""

import copy
import io
import pickle
import zipfile
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import TOWN

import iabgym
from iabgym import InputError, Reports, read_briefing, write_briefing
from iabgym.baselines.ahead.forecasts.denoising import denoised
from iabgym.baselines.ahead.forecasts.joint import JointForecast
from iabgym.envs import parallel_env
from iabgym.envs.codec import pooled_observation
from iabgym.envs.pooling import pooled_from
from iabgym.envs.subenv import codec_of, view_of

AHEAD = "iabgym/EnergyAhead-v0"
TERMS = {"wake_cost_wh": 7, "unserved_wh": 30, "radio_outage": 0.1, "outage_hours": 3}
FIELDS = ("ue_main_dbi", "ue_side_dbi", "link_outage", *TERMS)


@pytest.fixture(scope="module")
def city():
    return gymnasium.make(AHEAD, scenario=TOWN, city=3, history_weeks=2, **TERMS)


@pytest.fixture(scope="module")
def briefing(city):
    return city.briefing


@pytest.fixture(scope="module")
def path(briefing, tmp_path_factory):
    write_briefing(briefing, path := tmp_path_factory.mktemp("twin") / "city.npz")
    return path


def played(env, hours, seed=0):
    """Each hour's observation and info, at full power."""
    env.reset(seed=seed)
    steps = [env.step(env.action_space.nvec - 1) for _ in range(hours)]
    return [step[0] for step in steps], [step[4] for step in steps]


def with_counts(briefing, counts):
    """The briefing with hours of these numbers of UEs, made of its own reports."""
    gain_db = np.hstack([hour.gain_db for hour in briefing.history])
    rng = np.random.default_rng(0)
    history = (
        Reports(t, rng.choice(gain_db, n, axis=1), np.full(n, 5.0), np.ones(n, bool))
        for t, n in enumerate(counts)
    )
    return replace(briefing, history=tuple(history))


def test_a_briefing_reads_back_exactly(briefing, path):
    read = read_briefing(path)
    assert read.network == briefing.network and read.network.name == "city 3 of town"
    assert [getattr(read, key) for key in FIELDS] == [getattr(briefing, key) for key in FIELDS]
    assert read.radio_outage == 0.1 and len(read.history) == 336
    for ours, theirs in zip(read.history, briefing.history, strict=True):
        assert all(np.array_equal(value, vars(theirs)[key]) for key, value in vars(ours).items())
    assert all(array.dtype != object for array in np.load(path, allow_pickle=False).values())


def test_a_briefing_without_history_reads_back(briefing, tmp_path):
    write_briefing(iabgym.Briefing(briefing.network, (), 0, 0), tmp_path / "b.npz")
    read = read_briefing(tmp_path / "b.npz")
    assert read.history == () and read.radio_outage == read.link_outage == 0


def huge_header():
    content = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 12)}
    np.lib.format.write_array_header_1_0(content, header)
    return content.getvalue()


def as_bytes(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


def newer(arrays):
    text = arrays["briefing"].tobytes().replace(b'"version": 3', b'"version": 4', 1)
    return as_bytes(np.frombuffer(text, np.uint8))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        (
            "gain_db",
            lambda a: as_bytes(a["gain_db"][:, 1:]),
            "for 11 radios, and the network has 12",
        ),
        ("gain_db", lambda a: as_bytes(a["gain_db"] * np.nan), "gain_db: holds NaN"),
        ("gain_db", lambda a: huge_header(), "at most 200,000,000 values"),
        ("demand_mbps", lambda a: as_bytes(-a["demand_mbps"]), "demand_mbps: holds NaN or a value"),
        ("served", lambda a: as_bytes(a["served"][1:]), "reports in each"),
        (
            "imputed",
            lambda a: as_bytes(a["imputed"][1:]),
            "imputed: expected a value for each hour",
        ),
        ("hour", lambda a: as_bytes(np.array([print], object)), "holds object"),
        ("ues", lambda a: b"junk", "not a briefing of iabgym"),
        ("briefing", newer, "upgrade iabgym"),
    ],
)
def test_a_damaged_briefing_names_the_file_and_the_cause(path, tmp_path, name, content, cause):
    with zipfile.ZipFile(path) as whole, zipfile.ZipFile(tmp_path / "bad.npz", "w") as bad:
        for member in whole.namelist():
            is_spoilt = member == f"{name}.npy"
            bad.writestr(member, content(np.load(path)) if is_spoilt else whole.read(member))
    with pytest.raises(InputError, match=f"bad.npz: .*{cause}"):
        read_briefing(tmp_path / "bad.npz")


def test_other_files_and_other_settings_are_refused(briefing, path, tmp_path):
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:5000])
    iabgym.write_instance(briefing.network, tmp_path / "instance.npz")
    for settings, cause in [
        ({"briefing": tmp_path / "cut.npz"}, "cut.npz: not a briefing"),
        ({"briefing": tmp_path / "instance.npz"}, "instance.npz: not a briefing"),
        ({"briefing": tmp_path / "absent.npz"}, "absent.npz"),
        ({"briefing": 5}, "expected a Briefing or a path"),
        ({"briefing": replace(briefing, history=briefing.history[:47])}, "too little history"),
        ({"briefing": path, "scenario": "centre-fr1"}, "a briefing or scenario, not both"),
        ({"briefing": path, "ahead": False}, "for planning ahead"),
    ]:
        with pytest.raises(InputError, match=cause):
            gymnasium.make(AHEAD, **settings)


def test_the_twin_has_the_citys_spaces_and_the_briefings_terms(city, briefing, path):
    twin = gymnasium.make(AHEAD, briefing=str(path), observation="flat")
    assert twin.action_space == city.action_space
    assert twin.observation_space == gymnasium.spaces.flatten_space(city.observation_space)
    check_env(gymnasium.make(AHEAD, briefing=briefing), skip_render_check=True)
    twin.reset(seed=1)
    twin.action_space.seed(1)
    working = []
    for _ in range(100):
        observation, _, _, _, info = twin.step(twin.action_space.sample())
        judged = iabgym.score(*twin.last_hour)
        cost_wh = judged.awake_power_w + 7 * info["woken_radios"] + 30 * judged.unserved_ues
        assert info["cost_wh"] == pytest.approx(cost_wh)
        working.append(codec_of(twin).situation(observation).working)
    assert 1 - np.mean(working) == pytest.approx(0.1, abs=0.04)
    assert gymnasium.make(AHEAD, briefing=path, radio_outage=0).briefing.radio_outage == 0


def test_all_forms_and_copies_of_the_twin_play_the_same_week(briefing, path):
    twin = gymnasium.make(AHEAD, briefing=briefing, observation="flat")
    (seen, infos), top = played(twin, 5, seed=4), twin.action_space.nvec - 1
    for other in (gymnasium.make(AHEAD, briefing=path, observation="flat"), copy.deepcopy(twin)):
        assert np.array_equal(played(pickle.loads(pickle.dumps(other)), 5, seed=4)[0], seen)
    assert not np.array_equal(played(twin, 5, seed=5)[0], seen)
    batch, sites = gymnasium.make_vec(AHEAD, 2, briefing=path), parallel_env(briefing=path)
    batch.reset(seed=3), sites.reset(seed=4)
    for info in infos:
        assert batch.step(np.array([top, top]))[4]["cost_wh"][1] == info["cost_wh"]
        by_site = sites.step(dict.fromkeys(sites.agents, top[:3]))[4]
        assert by_site[sites.agents[0]]["cost_wh"] == info["cost_wh"]


def test_the_twin_is_like_its_city_but_does_not_replay_it(city, briefing):
    def by_best_radio(env):
        seen, infos = played(env, 6 * 168)
        best = np.array([one[7 + 3 * 12 : 7 + 4 * 12] for one in seen])
        persistence = np.mean(best[1:] * best[:-1]) / np.mean(best * best)
        return [info["ues"] for info in infos], np.mean([i["cost_wh"] for i in infos]), persistence

    same = {"observation": "pooled", "hours": 6 * 168, "radio_outage": 0}
    true = by_best_radio(gymnasium.make(AHEAD, scenario=TOWN, city=3, **TERMS | same))
    twin = gymnasium.make(AHEAD, briefing=briefing, **same)
    ues, cost_wh, persistence = by_best_radio(twin)
    assert ues == true[0]  # this history's counts do not vary from week to week
    assert cost_wh == pytest.approx(true[1], rel=0.05)
    assert persistence == pytest.approx(true[2], abs=0.05)
    reported = {column.tobytes() for hour in briefing.history for column in hour.gain_db.T}
    assert not any(column.tobytes() in reported for column in view_of(twin).reports().gain_db.T)


@pytest.mark.parametrize("day_spread", [0, 0.3])
def test_the_number_of_ues_varies_as_in_the_history(briefing, day_spread):
    rng, mean = np.random.default_rng(1), 12 + 8 * np.sin(np.arange(168) / 24 * 2 * np.pi)
    busy = np.repeat(rng.lognormal(0, day_spread, 28), 24)
    counts = rng.poisson(np.tile(mean, 4) * busy).reshape(4, 168)
    quiet = replace(with_counts(briefing, counts.ravel()), radio_outage=0)
    twin = gymnasium.make(AHEAD, briefing=quiet, hours=12 * 168, observation="pooled")
    drawn = np.reshape([info["ues"] for info in played(twin, 12 * 168)[1]], (12, 168))
    assert drawn.mean() == pytest.approx(counts.mean(), rel=0.08)
    for hours in (1, 24):  # whole days vary as much as single hours do
        ours, theirs = (n.reshape(len(n), -1, hours).sum(axis=2) for n in (drawn, counts))
        spreads = [np.sqrt(n.var(axis=0, ddof=1).mean()) for n in (ours, theirs)]
        assert spreads[0] == pytest.approx(spreads[1], rel=0.25)


def test_cities_that_differ_only_after_the_history_have_the_same_twin(tmp_path):
    hours = np.datetime64("2024-01-01T00") + np.arange(24 * 7 * 12)
    counts = np.random.default_rng(0).poisson(40, (len(hours), 2))
    (tmp_path / "places.csv").write_text("place,x,y\nA,0,0\nB,100,50\n")
    weeks = {}
    for name, later in (("same", 1), ("quieter", 0.2)):
        own = np.where(hours[:, None] < np.datetime64("2024-03-11"), counts, counts * later)
        rows = (f"{hour}:00,{a:.0f},{b:.0f}\n" for hour, (a, b) in zip(hours, own, strict=True))
        (tmp_path / f"{name}.csv").write_text("time,A,B\n" + "".join(rows))
        files = {"counts": [str(tmp_path / f"{name}.csv")], "places": str(tmp_path / "places.csv")}
        splits = {"validation_from": "2024-02-19", "test_from": "2024-03-04"}
        scenario = TOWN | {"crowds": {"count": 0}, "recorded": files | splits}
        env = gymnasium.make(AHEAD, scenario=scenario, weeks="test", observation="flat")
        env.reset(seed=0, options={"date": "2024-03-11"})
        twin = gymnasium.make(AHEAD, briefing=env.briefing, observation="flat")
        true_ues = sum(env.step(env.action_space.nvec - 1)[4]["ues"] for _ in range(24))
        weeks[name] = true_ues, played(twin, 48)[0]
    assert weeks["same"][0] > 3 * weeks["quieter"][0]
    assert np.array_equal(weeks["same"][1], weeks["quieter"][1])


def test_a_situation_gives_the_environments_own_pooled_observation(briefing):
    env = gymnasium.make(AHEAD, briefing=briefing, observation="flat", pad_to=(5, 14, 50))
    codec, layout = codec_of(env), view_of(env).simulator.layout
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(40):
        flat = env.step(env.action_space.sample())[0]
        ours = pooled_observation(briefing, codec.situation(flat), layout.sizes, 4)
        assert ours == pytest.approx(pooled_from(layout, flat), abs=1e-5)


@pytest.mark.parametrize("error_db", [0, 2])
def test_denoising_removes_errors_and_keeps_the_spread(error_db):
    rng = np.random.default_rng(0)
    cluster = np.repeat([0, 1], 500)
    true = 30 * cluster[:, None] + 2 * rng.normal(size=(1000, 3)) @ rng.normal(size=(3, 21))
    cleaned = denoised(true + rng.normal(0, error_db, true.shape), cluster, -100)
    assert np.sqrt(np.mean((cleaned - true) ** 2)) < 0.45 * error_db + 1e-6
    assert cleaned[:500].std() == pytest.approx(true[:500].std(), rel=0.02)


def test_a_history_with_imputed_gains_is_stored_as_such_and_is_not_denoised(briefing, tmp_path):
    def change_db(history):
        write_briefing(replace(briefing, history=history), tmp_path / "b.npz")
        reported_db = np.hstack([reports.gain_db for reports in history]).T
        kept_db = JointForecast(read_briefing(tmp_path / "b.npz")).gain_db(
            np.arange(len(reported_db))
        )
        return np.abs(kept_db.max(axis=1) - reported_db.max(axis=1)).max()

    first, *later = briefing.history
    assert change_db((first, *later)) > 0.5
    assert change_db((replace(first, imputed=True), *later)) < 0.001
