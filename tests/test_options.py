"""Every option of a site, radio or UE reaches all parts of the product.

A new field is tested as soon as it exists, and each failure says where it is still to be added.
docs/changing-the-model.md has the steps.
"""

from functools import cache

import numpy as np
import pytest
from odd import odd_instance, without
from support import TOWN, line

import iabgym
from iabgym.envs import hours
from iabgym.envs.simulator import Simulator
from iabgym.instance import PARTS, options_in_use, options_of
from iabgym.reference import reference_score
from iabgym.scenarios import Scenario, generate, load_scenario
from iabgym.study.benchmark import fingerprint

OPTIONS = [f"{part}.{name}" for part, kind in PARTS.items() for name in options_of(kind)]
SEEDS = range(300)  # those on which test_formulas.py holds the kernels to the reference
each_option = pytest.mark.parametrize("option", OPTIONS)


def strongest_plan(instance):
    """Full power, and each receiver's strongest radio among those of earlier sites."""
    site = np.array([instance.receiver_index[radio.site] for radio in instance.radios])
    gain_db = np.where(
        site[:, None] < np.arange(len(instance.receivers)), instance.gain_db, -np.inf
    )
    return instance.levels_w[:, -1], np.where(np.isfinite(gain_db).any(0), gain_db.argmax(0), -1)


@cache
def example(option):
    """Return an odd instance in which the option changes a plan's reference score."""
    using = [
        instance for instance in map(odd_instance, SEEDS) if option in options_in_use(instance)
    ]
    assert using, f"make odd_instance in tests/odd.py set {option} at random"
    for instance in using:
        plan = strongest_plan(instance)
        if reference_score(instance, *plan) != reference_score(without(instance, option), *plan):
            return instance
    pytest.fail(
        f"{option} changes no score: define it in core/reference.py, and let odd_instance in "
        "tests/odd.py draw values that bind"
    )


def assert_the_environment_holds(settings, instance):
    """Load hour 0 with uncompiled code, so that a missing array is named and does not crash."""
    simulator = Simulator(1, settings)
    simulator.begin(0, np.random.default_rng(0), {"hour": 0, "ue_seed": 0})
    hours.load_hour.py_func(state := simulator.state(), 0)
    for name, held in hours.network.py_func(state, 0)._asdict().items():
        expected = np.asarray(getattr(instance.arrays, name))
        held = np.asarray(held)[tuple(map(slice, expected.shape))]  # less any padding
        assert held.shape == expected.shape, f"pass {name} to Network in envs/hours.py"
        np.testing.assert_allclose(held, expected, rtol=1e-12, err_msg=f"{name} in envs/hours.py")


def scenario_with(option):
    """Return a small scenario that sets the option as the example's first use of it does."""
    part, name = option.split(".")
    assert name in type(getattr(Scenario(), part)).model_fields, (
        f"add a setting {name} to the section {part} in scenarios/settings.py"
    )
    default = options_of(PARTS[part])[name]
    value = next(v for v in options_in_use(example(option))[option] if v != default)
    return load_scenario(TOWN, {part: {name: value}}), value


@each_option
def test_an_option_reaches_the_arrays(option):
    instance = example(option)
    pairs = zip(instance.arrays, without(instance, option).arrays, strict=True)
    assert not all(np.array_equal(one, other, equal_nan=True) for one, other in pairs), (
        f"add {option} to Network in core/kernels/network.py, and to radio_arrays or "
        "receiver_arrays in core/instance.py"
    )


@each_option
def test_an_option_reaches_the_environments(option):
    assert_the_environment_holds({"instances": [example(option)]}, example(option))


@each_option
def test_an_option_of_a_scenario_reaches_its_instances_and_environments(option):
    scenario, value = scenario_with(option)
    instance = generate(scenario, hour=0)
    assert value in options_in_use(instance).get(option, ()), "see network_of in scenarios/city.py"
    assert_the_environment_holds({"scenario": scenario, "city": 0}, instance)


@each_option
@pytest.mark.parametrize("name", ["instance.json", "instance.npz"])
def test_an_option_reaches_the_files(option, name, tmp_path):
    iabgym.write_instance(example(option), tmp_path / name)
    assert iabgym.read_instance(tmp_path / name) == example(option)


@each_option
def test_an_option_reaches_the_fingerprint(option):
    assert fingerprint(example(option)) != fingerprint(without(example(option), option))


def test_the_fingerprint_follows_an_option_that_no_array_holds():
    class Limited(iabgym.UE):
        made_up: int | float | None = None

    def limited(made_up):
        return line(ues=[Limited(**dict(ue), made_up=made_up) for ue in line().ues])

    assert fingerprint(limited(None)) == fingerprint(line())
    assert len({fingerprint(limited(made_up)) for made_up in (None, 1, 1.0, 2)}) == 3
