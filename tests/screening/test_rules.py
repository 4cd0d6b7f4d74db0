import numpy as np
import pytest

from tests.plants import PLANT, joined, simulate
from tests.screening import mishaps, plain_screen
from twinpace.screening.answers import FAR_OUT, NOT_FINITE, SOUND, soundness
from twinpace.screening.screen import Screen
from twinpace.screening.status import NAMES
from twinpace.settings.plant import Plant
from twinpace.signals.recording import Recording
from twinpace_train.calibration.habits import habits_of
from twinpace_train.calibration.screening import cleaned


def statuses(recording, training=None, **settings):
    """By signal."""
    plant = Plant.model_validate(PLANT.model_dump() | settings)
    screen = Screen(plant, habits_of(cleaned(plant, [training or simulate(2016)])))
    return dict(zip(plant.signals, np.array(NAMES)[screen.over(recording).status].T.tolist(), strict=True))


def lively(samples, seed):
    """Inputs that are measured, with noise, in place of setpoints."""
    data = simulate(samples, seed=seed)
    data.u[:] += np.random.default_rng(seed).normal(0, 0.01, data.u.shape)
    return data


@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_agrees_with_plain_python(seed):
    make = lively if seed % 2 else simulate
    plant = PLANT.model_copy(update={"plausible": {"outlet": (0, 120)} if seed % 3 == 0 else {}})
    screen, data = Screen(plant, habits_of([make(2016, 0)])), make(600, seed + 1)
    mishaps.spoil(data, np.random.default_rng(seed), 25, 590)
    found = np.array(NAMES)[screen.over(data).status].tolist()
    assert found == plain_screen.statuses(screen.limits, data)
    assert len(np.unique(found)) >= 5


def test_soundness_agrees_with_numpy():
    random, near = np.random.default_rng(0), np.array([[-2.0, -3.0], [2.0, 3.0]])
    for _ in range(200):
        rows = random.choice([0.0, 1.0, 2.5, -4.0, np.nan, np.inf], (3, 2), p=[0.4, 0.3, 0.14, 0.1, 0.03, 0.03])
        far = ((rows[:2] < near[0]) | (rows[:2] > near[1])).any()
        assert soundness(rows, 2, near) == ((FAR_OUT if far else SOUND) if np.isfinite(rows).all() else NOT_FINITE)


def test_a_healthy_plant_is_believed_even_in_a_new_condition():
    found = statuses(joined(simulate(1000, seed=1), simulate(1000, seed=2, load=1.0, change=1.0)))
    assert all(set(own[:1000] + own[1010:]) == {"ok"} for own in found.values())


@pytest.mark.parametrize(("value", "status"), [(-9999, "stand-in"), (32767, "implausible"), (999.9, "stand-in")])
@pytest.mark.parametrize("name", ["supply", "outlet"])
def test_a_wild_value_is_never_believed_however_often_it_comes(name, value, status):
    data, rows = simulate(500, seed=1), [0, 100, 101, 102, 103, 400]
    (data.u if name == "supply" else data.y)[rows, 1] = value
    assert statuses(data)[name] == [status if k in rows else "ok" for k in range(500)]


@pytest.mark.parametrize(("part", "value"), [("y", 0.0), ("y", -39.9), ("y", 850.0), ("u", 0.0)])
def test_a_sensor_that_leaps_to_one_value_and_stays_shows_a_stand_in(part, value):
    data = simulate(500, seed=1)
    getattr(data, part)[100:400, 1] = value
    found = statuses(data)["outlet" if part == "y" else "supply"]
    assert found == ["ok"] * 100 + ["spike"] + ["stand-in"] * 299 + ["ok"] * 100


def test_a_lasting_step_is_believed_at_its_second_sample_and_opens_no_gate():
    data = simulate(500, seed=1)
    data.y[100:200, 1] += 45
    data.y[210, 1] += 45
    assert [k for k, status in enumerate(statuses(data)["outlet"]) if status != "ok"] == [100, 210]


@pytest.mark.parametrize("start", [0, 100])
@pytest.mark.parametrize(("factor", "offset"), [(1000, 0), (0.001, 0), (1, 273.15), (1.8, 32), (10, 0), (100, 0)])
def test_a_wrong_unit_is_implausible_until_it_is_put_right(factor, offset, start):
    data = simulate(400, seed=1)
    data.u[start:300, 1] = factor * data.u[start:300, 1] + offset
    assert statuses(data)["supply"] == ["ok"] * start + ["implausible"] * (300 - start) + ["ok"] * 100


@pytest.mark.parametrize(("scale", "followed", "doubted"), [(20, True, 4), (20, False, 100), (50, False, 0)])
def test_a_load_that_doubles_is_taken_for_fahrenheit_only_if_it_could_be_a_temperature_and_nothing_follows(
    scale, followed, doubted
):
    training, data = simulate(2016), simulate(200, seed=1)
    training.u[:, 0] *= scale
    data.u[:100, 0], data.u[100:, 0] = 3 * scale, 1.8 * 3 * scale + 32 + np.sin(np.arange(100))
    data.y[101:, 0] += 8 * followed
    assert statuses(data, training)["flow"][100:] == ["implausible"] * doubted + ["ok"] * (100 - doubted)


def test_a_wrong_unit_is_remembered_through_the_zeros_of_a_signal_that_stops():
    training, data = simulate(2016), simulate(400, seed=1)
    for own in (training, data):
        own.y[:, 0] *= np.clip(2 * np.sin(np.arange(len(own)) / 8), 0, 1)
    data.y[120:, 0] *= 1000
    assert set(np.array(statuses(data, training)["level"])[120:][data.y[120:, 0] > 20]) == {"implausible"}


def test_a_declared_range_decides_both_ways():
    data = simulate(200, seed=1)
    data.u[50:100, 1], data.y[150:, 1] = 350.0, data.y[150:, 1] + 40
    found = statuses(data, plausible={"supply": [0, 400], "outlet": [None, 80]})
    assert (set(found["supply"][51:]), set(found["outlet"][150:])) == ({"ok"}, {"implausible"})


def test_a_frozen_measurement_is_noticed_within_a_few_samples_and_a_setpoint_never():
    data = lively(400, 1)
    data.y[100:300, 1], data.u[100:300, 1] = data.y[100, 1], data.u[100, 1]
    for found in map(statuses(data, lively(2016, 0)).get, ("outlet", "supply")):
        assert (set(found[:105] + found[300:]), set(found[112:300])) == ({"ok"}, {"frozen"})
    assert set(statuses(simulate(600, seed=1, supply=77.0))["supply"]) == {"ok"}


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_a_plant_that_stands_still_is_believed(noise):
    data = lively(1000, 1)
    data.u[100:], data.y[100:] = data.u[100], data.y[100] + np.random.default_rng(0).normal(0, noise, (900, 2))
    assert all(set(own) == {"ok"} for own in statuses(data, lively(2016, 0)).values())


def test_a_first_stop_is_believed_though_training_had_none():
    data = simulate(1000, seed=1)
    data.u[100:, 0], data.y[100:, 0] = 0.0, 0.0
    data.y[100:, 1] = 20 + (data.y[99, 1] - 20) * 0.95 ** np.arange(900) + data.y[100:, 1] / 100
    assert all(set(own[102:]) == {"ok"} for own in statuses(data).values())


def test_a_pump_that_stops_often_in_training_is_believed_to():
    training, data = simulate(2016), simulate(500, seed=1)
    for own in (training, data):
        own.y[:, 0] = (90 + own.y[:, 0]) * (np.arange(len(own)) % 50 > 15)
    assert set(statuses(data, training)["level"]) == {"ok"}


def test_a_load_that_has_faded_to_nearly_nothing_may_then_go_on_and_off():
    data = simulate(600, seed=1)
    data.y[:, 0] *= np.concatenate([np.linspace(1, 0.001, 200), np.resize([0, 0, 0, 0.4, 0.001, 0.3], 400)])
    assert set(statuses(data)["level"]) == {"ok"}


@pytest.mark.parametrize("value", [99.0, 99.9, 140.0])
def test_any_setpoint_that_is_not_absurd_is_believed(value):
    assert set(statuses(joined(simulate(100, seed=1), simulate(300, seed=1, supply=value)))["supply"][101:]) == {"ok"}


@pytest.mark.parametrize("level", [0.0, -20.0])
def test_a_temperature_at_zero_is_dead_with_noise_too_and_in_any_condition(level):
    data = simulate(400, seed=1, load=-0.3, supply=60.0)
    data.y[100:, 1] = level + np.random.default_rng(0).normal(0, 0.05, 300)
    assert set(statuses(data)["outlet"][101:]) <= {"stand-in", "implausible"}


def test_a_second_glitch_confirms_the_first_only_if_they_agree():
    data = simulate(200, seed=1)
    data.y[100:102, 1] = 1200, 480
    assert statuses(data)["outlet"][99:103] == ["ok", "spike", "spike", "ok"]


def test_a_signal_that_walks_to_where_another_unit_would_put_it_is_believed():
    data = simulate(400, seed=1)
    data.y[:, 1] += np.linspace(0, 320, 400)
    assert set(statuses(data)["outlet"]) == {"ok"}


def test_a_range_that_is_open_at_one_end_leaves_the_guesses_there():
    data = simulate(200, seed=1)
    data.u[100:, 1] += 273.15
    assert set(statuses(data, plausible={"supply": [0, None]})["supply"][100:]) == {"implausible"}


@pytest.mark.parametrize(("part", "value", "every"), [("y", -50.0, 40), ("u", 850.0, 500)])
def test_glitches_that_recur_in_training_do_not_become_a_habit(part, value, every):
    data = simulate(2016)
    getattr(data, part)[50::every, 1] = value
    spoilt, clean = (habits_of(cleaned(PLANT, [own])) for own in (data, simulate(2016)))
    np.testing.assert_allclose([spoilt.low, spoilt.high], [clean.low, clean.high], rtol=0.02)


def test_coarser_rounding_than_in_training_is_no_freeze():
    training, data = simulate(2016), simulate(1000, seed=1)
    for own in (training, data):
        own.y[:, 0] = 2.98 + own.y[:, 0] / 1000
    assert set(statuses(Recording(data.u, data.y.round(2)), training)["level"]) == {"ok"}


def test_training_data_is_screened_by_the_same_rules():
    data, clean = simulate(2016), simulate(2016)
    data.y[100:400, 1], data.y[700:1000, 0], data.u[1200:1500:7, 1] = 0.0, data.y[700, 0], -9999.0
    (found,) = cleaned(PLANT, [data])
    assert np.isnan([*found.y[100:400, 1], *found.y[710:1000, 0], *found.u[1200:1500:7, 1]]).all()
    assert np.isnan(np.hstack([found.u, found.y])).sum() < 645
    np.testing.assert_allclose(habits_of([found]).low, habits_of([clean]).low, rtol=0.1)


@pytest.mark.parametrize(
    ("given", "words"), [({"outlt": [0, 1]}, "Did you mean 'outlet'"), ({"outlet": [5, 1]}, "is empty")]
)
def test_a_wrong_range_is_refused(given, words):
    with pytest.raises(ValueError, match=words):
        statuses(simulate(10), plausible=given)


def test_an_input_that_was_held_once_in_training_is_a_setpoint():
    training, data = lively(2016, 0), lively(400, 1)
    training.u[500:540, 1], data.u[100:300, 1] = training.u[500, 1], data.u[100, 1]
    assert set(statuses(data, training)["supply"]) == {"ok"}


def test_sunshine_that_steps_by_273_is_not_taken_for_kelvin():
    training, data = lively(2016, 0), lively(200, 1)
    for own in (training, data):
        own.u[:, 0] = 3 + 250 * np.clip(np.sin(np.arange(len(own)) / 8), 0, 1)
    data.u[60:66, 0] = data.u[59, 0] + 273 + np.arange(6)
    assert "implausible" not in statuses(data, training)["flow"]
