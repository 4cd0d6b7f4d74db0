from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from tests.plants import PLANT, START, simulate
from twinpace import Twin, TwinpaceError
from twinpace.replay.trace import run
from twinpace.signals.recording import Recording
from twinpace.signals.scores import mean_fit
from twinpace_train.ensemble import fit

FIELDS = ("y", "slow", "lower", "upper", "weights")


@pytest.fixture(params=["pair", "paper"])
def bundle(request):
    return request.getfixturevalue(request.param).bundle


def warm(bundle, samples=150):
    twin = Twin(bundle)
    run(twin, simulate(samples, seed=2))
    return twin


def assert_same(first, second, **tolerance):
    for field in FIELDS:
        np.testing.assert_allclose(getattr(first, field), getattr(second, field), **(tolerance or {"rtol": 0}))


@pytest.mark.parametrize("k", [0, 30, 99])
def test_changing_an_output_changes_no_prediction_up_to_its_sample(bundle, k):
    data, changed = simulate(130, seed=2), simulate(130, seed=2)
    changed.y[k] += 0.2
    before, after = run(Twin(bundle), data), run(Twin(bundle), changed)
    for field in FIELDS:
        np.testing.assert_array_equal(getattr(before, field)[: k + 1], getattr(after, field)[: k + 1])
    np.testing.assert_array_equal(before.slow, after.slow)
    assert not np.allclose(before.y[k + 1 :], after.y[k + 1 :], rtol=0, atol=1e-4)


def test_signals_come_as_arrays_lists_mappings_or_pandas_rows_and_are_neither_changed_nor_kept(pair):
    u, y = np.array([3.1, 71.0]), np.array([2.0, np.nan])
    forms = [
        (u, y),
        (u.tolist(), [2, None]),
        ({"supply": 71, "flow": 3.1}, {"level": 2}),
        (row := pd.Series([71, 3.1, 2], ["supply", "flow", "level"]), row),
    ]
    answers = []
    for inputs, outputs in forms:
        twin = Twin(pair.bundle)
        first = twin.predict(inputs)
        twin.update(outputs)
        first.y[:] = first.slow[:] = first.weights[:] = 0
        answers.append(twin.predict(inputs))
        assert_same(answers[0], answers[-1])
    np.testing.assert_array_equal([u, y], [[3.1, 71.0], [2.0, np.nan]])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda twin: twin.predict([1.0]), r"2 inputs \(flow, supply\)"),
        (lambda twin: twin.predict({"flow": 1, "suply": 2}), "'supply' is not among the inputs given. Is it 'suply'"),
        (lambda twin: twin.predict(["a", "b"]), "must be numbers"),
        (lambda twin: twin.predict([1, 2], time=datetime(2026, 1, 1)), "no time zone"),
        (lambda twin: twin.update([1, 2]), "Call predict"),
        (lambda twin: twin.update({"levle": 1}), "Is it 'levle'"),
        (lambda twin: twin.forecast([1, 2]), "horizon, inputs"),
        (lambda twin: twin.forecast(np.zeros((0, 2))), "horizon, inputs"),
        (lambda twin: twin.forecast([[1, 2], [1, np.nan]]), "'supply' has no value at step 1"),
        (lambda twin: twin.forecast(np.ones((10_001, 2))), "at most 10,000"),
        (lambda twin: twin.skip(-1), "0 or more"),
        (lambda twin: twin.skip(100.0), "a whole number"),
        (lambda twin: twin.skip(10**30), "at most"),
        (lambda twin: twin.restore("state.bin"), "not a str"),
        (lambda twin: twin.restore(b"junk"), "damaged"),
    ],
)
def test_a_wrong_call_says_what_to_do_and_changes_nothing(pair, call, words):
    twin = warm(pair.bundle, 5)
    before = twin.snapshot()
    with pytest.raises(TwinpaceError, match=words):
        call(twin)
    assert twin.snapshot() == before


def test_a_missing_input_is_held_then_there_is_no_answer_until_the_state_has_settled(bundle):
    data = simulate(300, seed=2)
    data.u[100:120, 0] = np.nan
    trace = run(Twin(bundle), data)
    expected = [("warming_up", 36), ("good", 64), ("degraded", 20), ("warming_up", 36), ("good", 144)]
    assert trace.quality.tolist() == [quality for quality, count in expected for _ in range(count)]
    for field in FIELDS:
        assert np.flatnonzero(np.isnan(getattr(trace, field)).any(axis=1)).tolist() == list(range(106, 132))
    data.u[100:106, 0] = data.u[99, 0]
    np.testing.assert_array_equal(run(Twin(bundle), data).slow[:106], trace.slow[:106])


def test_a_missing_output_is_predicted_with_a_wider_interval_and_teaches_nothing(bundle):
    twin, data = warm(bundle), simulate(40, seed=3)
    data.y[:] = np.nan
    learnt = twin._fast.gp.targets.copy(), twin._fast.gp.filled.copy()
    trace = run(twin, data)
    assert np.isfinite(trace.y).all()
    assert (np.diff(trace.upper - trace.lower, axis=0) > 0).all()
    np.testing.assert_array_equal(twin._fast.gp.targets, learnt[0])
    np.testing.assert_array_equal(twin._fast.gp.filled, learnt[1])


@pytest.mark.parametrize("seed", range(3))
def test_no_nonsense_in_the_signals_leaves_a_trace_in_the_state(bundle, seed):
    data, random = simulate(700, seed=seed), np.random.default_rng(seed)
    for values in (data.u[:400], data.y[:400]):
        where = random.random(values.shape) < 0.1
        values[where] = random.choice([np.nan, np.inf, -np.inf, 3e38, 1e29, -1e12, 0.0], where.sum())
    trace = run(Twin(bundle), data)
    answered = np.isfinite(trace.slow)
    assert answered[450:].all()
    assert all(np.isfinite(getattr(trace, field))[answered].all() for field in ("y", "lower", "upper"))
    assert mean_fit(data.y[550:], trace.y[550:]) > (85 if bundle.plant.method == "default" else 50)


def test_predicting_twice_is_an_update_with_nothing_measured(pair):
    lazy, careful, verdicts = Twin(pair.bundle), Twin(pair.bundle), []
    for u in simulate(290, seed=2).u:
        assert_same(lazy.predict(u), careful.predict(u))
        verdicts.append(careful.update([np.nan, np.nan]))
    assert lazy.update([np.nan, np.nan]) == verdicts[287] is not None


def test_a_verdict_that_is_overdue_survives_further_batches_and_a_restart(pair):
    twin, data = Twin(pair.bundle), simulate(1200, seed=2, change=1.0)
    run(twin, data[:287])
    for u in data.u[287:]:
        twin.predict(u)
    restored = Twin(pair.bundle)
    restored.restore(twin.snapshot())
    verdicts = [restored.update(data.y[-1]), *run(restored, data[:5]).verdicts]
    assert [(v.row, v.verdict) for v in verdicts if v.alert] == [(287, "plant_changed"), (575, "sensor_fault")]
    assert verdicts == [twin.update(data.y[-1]), *run(twin, data[:5]).verdicts]


def test_a_snapshot_that_fails_late_leaves_the_twin_as_it_was(pair):
    twin, other = warm(pair.bundle), warm(pair.bundle, 20)
    other._fast.gp.filled[0] = 10_000
    before = twin.snapshot()
    with pytest.raises(TwinpaceError, match="does not fit"):
        twin.restore(other.snapshot())
    assert twin.snapshot() == before


@pytest.mark.parametrize("gap", [3, 50, 2000])
def test_skipping_is_the_same_as_samples_of_nothing(bundle, gap):
    skipping, stepping, after = warm(bundle), warm(bundle), simulate(60, seed=3)
    verdicts = run(stepping, Recording(np.full((gap, 2), np.nan), np.full((gap, 2), np.nan))).verdicts
    assert skipping.skip(gap) == verdicts[:1] + verdicts[1:][-1:]
    assert_same(run(skipping, after), run(stepping, after))


@pytest.mark.parametrize("pending", [False, True])
def test_a_restored_twin_goes_on_with_the_same_numbers_and_verdicts(bundle, pending):
    original, restored, rest = Twin(bundle), Twin(bundle), simulate(400, seed=3, change=3.0)
    run(original, simulate(400, seed=2, change=3.0))
    if pending:
        original.predict([3.0, 70.0])
    restored.restore(original.snapshot())
    if pending:
        original.update([1.5, 55.0]), restored.update([1.5, 55.0])
    first, second = run(original, rest), run(restored, rest)
    assert_same(first, second, atol=1e-6)
    assert first.verdicts == second.verdicts
    assert [(verdict.row, verdict.alert) for verdict in first.verdicts] == [(575, False)]
    assert first.verdicts[0].onset is not None


def test_a_snapshot_of_another_model_or_with_a_flipped_bit_is_refused(ensemble, pair):
    saved = bytearray(Twin(pair.bundle).snapshot())
    with pytest.raises(TwinpaceError, match="another model"):
        Twin(ensemble.bundle).restore(bytes(saved))
    saved[len(saved) // 2] ^= 1
    with pytest.raises(TwinpaceError, match="damaged"):
        Twin(pair.bundle).restore(bytes(saved))


@pytest.mark.parametrize("samples", [0, 150])
@pytest.mark.parametrize("pending", [False, True])
def test_a_forecast_is_what_predict_would_give_with_nothing_measured(bundle, samples, pending):
    twin, untouched, ahead = warm(bundle, samples), warm(bundle, samples), simulate(60, seed=3, load=0.4)
    if pending:
        twin.predict([3.0, 70.0]), untouched.predict([3.0, 70.0])
    before, forecast = twin.snapshot(), twin.forecast(ahead.u)
    assert twin.snapshot() == before
    ahead.y[:] = np.nan
    trace = run(twin, ahead)
    assert_same(forecast, trace, atol=2e-3)
    assert_same(trace, run(untouched, ahead))
    assert forecast.quality == trace.quality[0]
    np.testing.assert_allclose(forecast.y[0], trace.y[0], rtol=1e-6)
    np.testing.assert_array_equal(forecast.correction, forecast.y - forecast.slow)


def test_a_batch_takes_one_call_to_each_member_and_equals_its_candidates_alone(bundle, monkeypatch):
    twin, calls = warm(bundle), []
    candidates = np.stack([simulate(20, seed=seed).u for seed in range(3)])
    for network in twin._slow.members:
        monkeypatch.setattr(network, "run", lambda *given, real=network.run: calls.append(1) or real(*given))
    batch = twin.forecast(candidates)
    assert (len(calls), batch.y.shape, batch.weights.shape) == (2, (3, 20, 2), (3, 20, 2))
    np.testing.assert_allclose(batch.upper, [twin.forecast(one).upper for one in candidates], atol=2e-3)
    named = twin.forecast({"flow": candidates[..., 0], "supply": candidates[0, :, 1]})
    np.testing.assert_allclose(named.y[0], batch.y[0], atol=1e-9)


def test_there_is_no_forecast_while_there_would_be_no_prediction(pair):
    twin = warm(pair.bundle)
    twin.skip(100)
    assert np.isnan(twin.forecast(np.ones((4, 2))).y).all()


def test_calendar_inputs_explain_a_night_setback_and_need_the_time():
    def with_setback(recording):
        return Recording(
            recording.u, recording.y - (recording.time % 86400 < 6 * 3600)[:, None] * [1, 10], recording.time
        )

    train, test = with_setback(simulate(2016)), with_setback(simulate(600, seed=1))
    twins = [Twin(fit(PLANT.model_copy(update={"calendar": own}), [train]).bundle) for own in ((), ("time_of_day",))]
    with pytest.raises(TwinpaceError, match="calendar"):
        twins[1].predict(test.u[0])
    without, trace = run(twins[0], test), run(twins[1], test[:500])
    assert mean_fit(test.y[:500], trace.slow) > mean_fit(test.y, without.slow) + 30
    given = twins[1].forecast(test.u[500:], time=datetime.fromtimestamp(START + 500 * 300, UTC))
    assert_same(twins[1].forecast(test.u[500:]), given)
