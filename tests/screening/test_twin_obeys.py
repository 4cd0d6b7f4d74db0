"""Whatever screening does not believe is missing to the whole twin, for either method and for a released bundle."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.plants import PLANT, joined, simulate
from tests.screening import mishaps
from twinpace import Twin
from twinpace.bundle import read_bundle
from twinpace.history import read_history
from twinpace.replay.trace import run
from twinpace.screening.screen import believed
from twinpace.signals.recording import Recording
from twinpace.signals.scores import fit_percent
from twinpace_train import aroma
from twinpace_train.ensemble import fit

EXAMPLE = Path(__file__).parents[2] / "exported_models"
DAY = 288


@pytest.fixture(scope="module")
def example():
    return read_bundle(EXAMPLE / "aroma")


@pytest.fixture
def sample(example):
    return read_history([EXAMPLE / "aroma_sample.csv"], example.plant).recordings[0]


def column(bundle, recording, name):
    return [*recording.u.T, *recording.y.T][bundle.plant.signals.index(name)]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("fixture", ["pair", "paper"])
def test_any_mix_of_mishaps_gives_no_wild_good_prediction_and_survives_restoring(request, fixture, seed):
    bundle, random = request.getfixturevalue(fixture).bundle, np.random.default_rng(seed)
    clean, data = simulate(900, seed=seed), simulate(900, seed=seed)
    mishaps.spoil(data, random, 14, 650)
    trace = run(Twin(bundle), data)

    good, low, high = trace.quality == "good", [-30, 10], [50, 120]  # twice the training range beyond it
    assert ((trace.y[good] > low) & (trace.y[good] < high) & np.isfinite(trace.upper - trace.lower)[good]).all()
    assert not any(set(own.values()) - {"missing"} for own, ok in zip(trace.unbelieved, good, strict=True) if ok)
    assert good[760:].all()
    assert fit_percent(clean.y[760:], trace.y[760:]).mean() > (88 if fixture == "pair" else 60)

    twin, pieces = Twin(bundle), []
    for start in range(0, 900, step := int(random.integers(40, 200))):
        saved, twin = twin.snapshot(), Twin(bundle)
        twin.restore(saved)
        pieces.append(run(twin, data[start : start + step]))
    np.testing.assert_allclose(np.vstack([piece.y for piece in pieces]), trace.y, atol=1e-4)
    assert [own for piece in pieces for own in piece.unbelieved] == trace.unbelieved
    assert [verdict for piece in pieces for verdict in piece.verdicts] == trace.verdicts


@pytest.mark.parametrize("value", [-9999.0, 32767.0, 0.0, 1e9])
@pytest.mark.parametrize("fixture", ["pair", "paper"])
def test_a_value_that_is_not_believed_is_exactly_a_missing_one(request, fixture, value):
    bundle, data = request.getfixturevalue(fixture).bundle, simulate(500, seed=2)
    data.y[[100, 101, 400], 1] = data.u[[200, 300], 1] = value
    spoilt = run(Twin(bundle), data)
    np.testing.assert_array_equal(spoilt.y, run(Twin(bundle), believed(data, spoilt.status)).y)
    named = {k: list(own) for k, own in enumerate(spoilt.unbelieved) if own}
    assert named == {101: ["outlet"], 102: ["outlet"], 200: ["supply"], 300: ["supply"], 401: ["outlet"]}
    assert np.flatnonzero(spoilt.quality == "degraded").tolist() == list(named)


@pytest.mark.parametrize(("name", "value"), [("Ts1", -9999.0), ("q0", 32767.0)])
def test_glitches_leave_the_example_unharmed(example, sample, name, value):
    plain = run(Twin(example), sample)
    column(example, sample, name)[[100, 101, 400]] = value
    np.testing.assert_allclose(run(Twin(example), sample).y, plain.y, atol=0.5)


@pytest.mark.parametrize(("name", "zero"), [("Ts1", False), ("Tr1", True), ("q1", True), ("q3", False)])
def test_a_frozen_or_dead_sensor_is_as_if_missing(example, sample, name, zero):
    truth, values, errors = sample.y.copy(), column(example, sample, name), []
    for wrong in (0.0 if zero else values[150], np.nan):
        values[150:] = wrong
        trace = run(Twin(example), sample)
        errors.append(np.sqrt(np.mean((truth - trace.y)[220:] ** 2, axis=0)))
        assert [(v.verdict, v.signals[0].name) for v in trace.verdicts[1:]] == [("sensor_fault", name)]
    assert (errors[0] < 1.5 * errors[1]).all()
    own = example.plant.outputs.index(name)
    assert errors[0][own] < 2 * np.sqrt(np.mean((truth - trace.slow)[220:, own] ** 2))


@pytest.mark.parametrize("setpoint", [98.0, 110.0])
def test_a_setpoint_held_outside_the_training_range_is_a_new_condition(example, setpoint):
    u = aroma.make_inputs(5, seed=7)
    u[2 * DAY :, 0] = setpoint
    verdicts = run(Twin(example), aroma.simulate(5, seed=7, inputs=u)).verdicts
    assert [verdict.verdict for verdict in verdicts] == ["in_control"] * 2 + ["new_condition"] * 3


@pytest.mark.parametrize(
    ("name", "factor", "offset", "words"),
    [
        ("P1", 1000, 0, "W for kW"),
        ("P2", 0.001, 0, "MW for kW"),
        ("Ts3", 1, 273.15, "in K"),
        ("T_supply", 1.8, 32, "°F"),
        ("Ts1", 1.8, 32, "°F"),
        ("q1", 100, 0, "100 times"),
        ("q2", 10, 0, "10 times"),
    ],
)
def test_a_wrong_unit_is_a_sensor_fault_that_suggests_the_unit(example, sample, name, factor, offset, words):
    values = column(example, sample, name)
    values[DAY + 5 :] = factor * values[DAY + 5 :] + offset
    verdict = run(Twin(example), sample).verdicts[1]
    assert (verdict.verdict, verdict.alert, verdict.signals[0].name) == ("sensor_fault", True, name)
    assert f"{name} looks" in verdict.message
    assert words in verdict.message


def test_two_dead_flow_meters_do_not_vouch_for_each_other(example, sample):
    for name in ("q1", "q2"):
        column(example, sample, name)[200:] = 0.0
    assert run(Twin(example), sample).unbelieved[-1] == {"q1": "stand-in", "q2": "stand-in"}


@pytest.mark.parametrize("load", [0.0, 600.0])
def test_a_consumer_that_stops_or_surges_is_answered_throughout(example, load):
    u = aroma.make_inputs(2, seed=7)
    u[200:, 1] = load
    assert np.isfinite(run(Twin(example), aroma.simulate(2, seed=7, inputs=u)).y).all()


def test_a_feed_in_which_nothing_moves_is_not_called_good_and_asks_for_no_retraining(example, sample):
    sample.u[200:], sample.y[200:] = sample.u[200], sample.y[200]
    trace = run(Twin(example), sample)
    assert set(trace.quality[210:]) == {"degraded"}
    assert trace.verdicts[-1].verdict == "sensor_fault"


def test_a_heat_meter_at_rest_is_no_sensor_fault():
    def with_stops(recording, stopped):
        recording.y[stopped, 0] = 0.0
        return recording

    nights = np.arange(2016) % DAY < 30
    bundle = fit(PLANT, [with_stops(simulate(2016), nights)]).bundle
    trace = run(Twin(bundle), with_stops(simulate(3 * DAY, seed=1), slice(100, None)))
    assert "sensor_fault" not in [verdict.verdict for verdict in trace.verdicts]
    assert not any(trace.unbelieved)


def test_no_coefficient_winds_up_whichever_samples_are_missing(ensemble):
    data = joined(simulate(16_000, seed=2, supply=75.0), simulate(300, seed=3))
    data.y[::5, 0] = data.y[3::25, 1] = np.nan
    trace, fast = run(twin := Twin(ensemble.bundle), data), twin._fast
    assert (np.diagonal(fast.model.p, axis1=1, axis2=2) * fast.layout.size**2).max() <= 2
    assert fit_percent(data.y[-280:], trace.y[-280:]).min() > 90


@pytest.mark.parametrize("name", ["slow.state", "model.theta", "model.p", "model.far.weights", "gp.noise"])
@pytest.mark.parametrize("restored", [False, True])
def test_a_state_that_is_not_finite_resets_itself_and_says_so(ensemble, name, restored, caplog):
    twin, data = Twin(ensemble.bundle), simulate(700, seed=2)
    run(twin, data[:200])
    twin._arrays()[name].flat[0] = np.nan
    if restored:
        saved, twin = twin.snapshot(), Twin(ensemble.bundle)
        twin.restore(saved)
    predictions = []
    for u, y in zip(data.u[200:], data.y[200:], strict=True):
        predictions.append(twin.predict(u))
        twin.update(y)
    assert [p.quality for p in predictions if p.reset] == ["degraded"]
    assert np.isfinite([p.y for p in predictions]).all()
    assert (predictions[-1].quality, caplog.text.count("has been reset")) == ("good", 1)


def test_the_unit_of_a_signal_that_never_moved_in_training_does_not_matter():
    def widened(recording, extra):
        return replace(recording, u=np.column_stack([recording.u, extra]), y=np.column_stack([recording.y, extra]))

    plant = PLANT.model_copy(update={"inputs": (*PLANT.inputs, "valve"), "outputs": (*PLANT.outputs, "boiler")})
    bundle, data = fit(plant, [widened(simulate(1200), np.zeros(1200))]).bundle, simulate(600, seed=1)
    moves = np.where(np.arange(600) > 100, 2 + np.sin(np.arange(600) / 5) + data.y[:, 0] / 10, 0.0)
    small, large = (run(Twin(bundle), widened(data, unit * moves)) for unit in (1e-3, 1e5))
    np.testing.assert_allclose(small.y * [1, 1, 1e8], large.y, rtol=1e-5, atol=1e-5)
    assert fit_percent(widened(data, 1e5 * moves).y[150:], large.y[150:]).min() > 75
    assert [verdict.verdict for verdict in small.verdicts] == [verdict.verdict for verdict in large.verdicts]


def test_an_output_that_was_logged_late_is_charted_as_if_logged_throughout(ensemble):
    data = simulate(2016)
    data.y[:-252, 1] = np.nan
    late, whole = Twin(fit(PLANT, [data]).bundle), Twin(ensemble.bundle)
    assert late._monitor.error_chart.scale[1] < 2.5 * whole._monitor.error_chart.scale[1]
    offset = simulate(2 * DAY, seed=2)
    offset.y[DAY:, 1] += 4.0
    assert [verdict.verdict for verdict in run(late, offset).verdicts] == ["in_control", "plant_changed"]


def test_a_change_below_a_signals_resolution_is_no_evidence():
    def steady(recording):
        return Recording(recording.u, recording.y * [0.001, 1] + [2.975, 0])

    bundle, data = fit(PLANT, [steady(simulate(2016))]).bundle, steady(simulate(4 * DAY, seed=1))
    data.y[3 * DAY :, 0] += 0.03
    verdicts = run(Twin(bundle), Recording(data.u, data.y.round(2))).verdicts
    assert [verdict.verdict for verdict in verdicts] == ["in_control"] * 3 + ["plant_changed"]
