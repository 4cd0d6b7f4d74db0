import numpy as np
import pytest

from tests.gateway.bench import Bench
from tests.plants import PLANT, START, joined, simulate
from twinpace.link.messages import Samples, unpack_predictions


def uploaded(bench):
    """The rows that the server gets, in the order in which it gets them."""
    records = [record for record in bench.deliver() if isinstance(record, Samples)]
    return [round((own.start - START) / 300) + k for own in records for k in range(len(own.rows))]


def test_every_sample_goes_once_through_episodes_new_models_and_restarts_and_at_once_at_a_verdict(
    ensemble, pair, tmp_path
):
    bench, data = (
        Bench(tmp_path, ensemble.bundle, upload="always"),
        joined(simulate(300, seed=2), simulate(700, load=1.0)),
    )
    bench.play(data[:250])
    rows = uploaded(bench)
    bench.play(data[250:288])
    assert rows + uploaded(bench) == list(range(288))
    bench.play(data[288:600])
    bench.runner.updates._model_store.hand_in(pair.bundle.with_version(2), probation=True)
    bench.tick(data.time[599])
    bench.restart()
    bench.play(data[600:])
    assert (bench.counts["alerts.raised"] > 0, bench.counts["models.kept"]) == (True, 1)
    assert uploaded(bench) == list(range(288, 1000))


def test_what_was_published_goes_up_with_its_sample_also_after_a_restart(ensemble, tmp_path):
    bench, data = Bench(tmp_path, ensemble.bundle, upload="always"), simulate(288, seed=2)
    bench.play(data[:50])
    bench.restart()
    bench.play(data[50:])
    sent = [unpack_predictions(own.predicted, len(own.rows), PLANT) for own in bench.deliver() if own.kind == "samples"]
    published = np.stack([bench.predictions(field) for field in ("pred", "slow", "lower", "upper")], axis=1)
    np.testing.assert_allclose(np.concatenate(sent), published, rtol=1e-5)


@pytest.mark.parametrize("settings", [{}, {"upload": "episodes"}])
def test_routine_uploads_can_be_off_and_are_by_default_without_a_key(ensemble, tmp_path, settings):
    bench, data = Bench(tmp_path, ensemble.bundle, upload="always"), simulate(400, seed=2)
    bench.play(data[:10])
    bench.journal.store.close()
    bench = Bench(tmp_path, ensemble.bundle, **settings)
    bench.play(data[10:])
    assert uploaded(bench) == []


def test_a_prediction_says_what_was_not_believed_and_a_probation_does_not_score_it(ensemble, pair, tmp_path):
    bench, data = Bench(tmp_path, ensemble.bundle), simulate(120, seed=2)
    data.y[100, 1], data.u[105, 0] = 1e9, 32767.0
    bench.play(data[:90])
    bench.runner.updates._model_store.hand_in(pair.bundle.with_version(2), probation=True)
    bench.tick(data.time[89])
    bench.play(data[90:])
    said = [content for topic, content in bench.said if topic == "prediction"]
    doubts = {k: (own["quality"], own["unbelieved"]) for k, own in enumerate(said) if own["unbelieved"]}
    assert doubts[101] == ("degraded", {"outlet": "implausible"})
    assert list(doubts) == [101, 105]
    assert np.max(bench.journal.state.comparison.sums) < 1e4
