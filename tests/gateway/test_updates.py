import io
import shutil

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tests.gateway.bench import Bench
from tests.plants import PLANT, simulate
from twinpace.bundle import Bundle
from twinpace.gateway.storage.model_store import ModelStore
from twinpace.link import transfer
from twinpace.link.messages import Report
from twinpace.link.signing import Package, new_key_pair, read_private_key, sign
from twinpace_train.ensemble import retire

WINTER, SUMMER = simulate(900, seed=2, load=1.0), simulate(900, seed=2)


@pytest.fixture
def key(tmp_path):
    for name, content in zip(("key", "key.pub"), new_key_pair(), strict=True):
        (tmp_path / name).write_bytes(content)
    return read_private_key(tmp_path / "key")


@pytest.fixture
def bench(ensemble, tmp_path, key):
    return Bench(tmp_path / "state", ensemble.bundle, trusted_keys=[tmp_path / "key.pub"], upload="episodes")


def send(bench, package, most_chunks=999):
    """As the server would. Gives the number of chunks sent."""
    updates, count = bench.runner.updates, 0
    updates.hear(package.offer)
    while count < most_chunks and (request := updates.receiver.request(0.0)):
        for chunk in list(transfer.chunks(io.BytesIO(package.content), request))[: most_chunks - count]:
            updates.hear(chunk)
            count += 1
    bench.tick(bench.now)
    return count


def reports(bench):
    return [(r.version, r.outcome, r.reason) for r in bench.deliver() if isinstance(r, Report)]


def models(bench):
    return [content["model"] for topic, content in bench.said if topic == "prediction"]


def test_a_better_model_takes_over_warm_without_missing_a_sample_and_is_kept(bench, pair, key):
    bench.play(WINTER[:400])
    send(bench, sign(pair.bundle.with_version(2), key, gateway="north"))
    bench.play(WINTER[400:500])
    bench.restart()
    assert bench.journal.previous.bundle.version == 1
    bench.play(WINTER[500:])
    assert models(bench) == [1] * 400 + [2] * 500
    assert np.abs(bench.predictions("slow") - WINTER.y)[400:].max() < 1.5
    assert reports(bench) == [(2, "installed", None), (2, "kept", None)]
    assert (bench.journal.previous, bench.journal.state.upload, bench.journal.state.verdict) == (
        None,
        None,
        "in_control",
    )


def test_a_worse_model_is_rolled_back_and_cannot_be_replayed(bench, pair, key):
    package = sign(retire(pair, 0).bundle.with_version(2), key, gateway=None)
    bench.play(SUMMER[:100])
    send(bench, package)
    bench.play(SUMMER[100:200])
    assert models(bench) == [1] * 100 + [2] * 72 + [1] * 28
    assert reports(bench) == [(2, "installed", None), (2, "rolled_back", None)]
    bench.restart()
    assert (send(bench, package), bench.journal.active.bundle.version) == (0, 1)


def renamed(bundle, **changes):
    return Bundle.sealed(bundle.manifest.model_copy(update={"plant": PLANT.model_copy(update=changes)}), bundle.files)


def with_offer(package, **changes):
    return Package(package.offer.model_copy(update=changes), package.content)


REFUSALS = [
    ("unsigned", lambda b, k: with_offer(sign(b, k, gateway=None), signature=None)),
    ("unknown_key", lambda b, k: sign(b, Ed25519PrivateKey.generate(), gateway=None)),
    ("altered", lambda b, k: with_offer(sign(b.with_version(1), k, gateway=None), version=2)),
    ("altered", lambda b, k: with_offer(sign(renamed(b, name="other"), k, gateway=None), plant="tank")),
    ("altered", lambda b, k: (p := sign(b, k, gateway=None))._replace(content=p.content[:-1] + b"x")),
    ("wrong_plant", lambda b, k: sign(renamed(b, name="other"), k, gateway=None)),
    ("wrong_plant", lambda b, k: sign(renamed(b, inputs=("supply", "flow")), k, gateway=None)),
    ("wrong_plant", lambda b, k: sign(b, k, gateway="south")),
    ("replay", lambda b, k: sign(b.with_version(1), k, gateway=None)),
    ("unusable", lambda b, k: sign(Bundle.sealed(b.manifest, {**b.files, "member-1.onnx": b"junk"}), k, gateway=None)),
]


@pytest.mark.parametrize(("reason", "make"), REFUSALS)
def test_a_bad_model_is_refused_once_with_its_reason(bench, pair, key, reason, make):
    package = make(pair.bundle.with_version(2), key)
    send(bench, package), send(bench, package)
    assert reports(bench) == [(package.offer.version, "refused", reason)]
    assert bench.journal.active.bundle.version == 1


def test_without_a_trusted_key_or_without_room_nothing_is_fetched(ensemble, pair, key, tmp_path):
    large = Bundle.sealed(pair.bundle.manifest, {**pair.bundle.files, "ballast.npz": bytes(200_000)}).with_version(2)
    for reason, options in (
        ("no_trusted_key", {}),
        ("too_large", {"trusted_keys": [tmp_path / "key.pub"], "max_disk_mb": 1}),
    ):
        bench = Bench(tmp_path / reason, ensemble.bundle, **options)
        assert send(bench, sign(large, key, gateway=None)) == 0
        assert reports(bench) == [(2, "refused", reason)]


def test_a_transfer_resumes_after_a_restart(bench, pair, key):
    large = Bundle.sealed(pair.bundle.manifest, {**pair.bundle.files, "ballast.npz": bytes(500_000)}).with_version(2)
    package = sign(large, key, gateway=None)
    send(bench, package, most_chunks=11)
    bench.restart()
    assert send(bench, package) == -(-len(package.content) // 32768) - 10
    assert bench.journal.active.bundle.version == 2


class Killed(BaseException):
    pass


@pytest.mark.parametrize("step", ["hand_in", "put", "point_to"])
@pytest.mark.parametrize("before", [True, False])
def test_a_kill_at_any_point_of_an_update_leaves_one_whole_model(bench, pair, key, monkeypatch, step, before):
    def dying(*arguments, real=getattr(ModelStore, step), **options):  # noqa: B008
        if not before:
            real(*arguments, **options)
        raise Killed

    bench.play(WINTER[:100])
    package = sign(pair.bundle.with_version(2), key, gateway=None)
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(ModelStore, step, dying)
        send(bench, package)
    bench.restart()
    bench.play(WINTER[100:110])
    assert np.isfinite(bench.predictions()).all()
    send(bench, package)
    assert (bench.journal.active.bundle.version, reports(bench)) == (2, [(2, "installed", None)])


def test_damaged_state_keeps_the_installed_model_and_a_damaged_model_falls_back(bench, pair, key, tmp_path):
    send(bench, sign(pair.bundle.with_version(2), key, gateway=None, probation=False))
    bench.journal.store.close()
    next(tmp_path.glob("state/*/state.db")).write_bytes(b"garbage" * 999)
    bench.start()
    assert bench.journal.active.bundle.version == 2
    shutil.rmtree(next(tmp_path.glob("state/*/models")))
    bench.restart()
    assert (bench.journal.active.bundle.version, bench.journal.state.installed.newest) == (1, 2)
    assert "cannot be used" in bench.journal.state.notice
