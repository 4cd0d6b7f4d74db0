import os

import pytest
from hypothesis import settings

import twinpace  # noqa: F401  (switches onnxruntime's telemetry off before any test imports it)
from examples.broker import Broker
from tests.plants import PLANT, ringing, simulate

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"No test may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def ensemble():
    from twinpace_train.ensemble import fit

    return fit(PLANT, [simulate(2016)])


@pytest.fixture(scope="session")
def pair(ensemble):
    """The first member, and a second for the higher flow."""
    from twinpace_train.ensemble import extend

    return extend(ensemble, [simulate(2016, seed=1, load=1.0)])


@pytest.fixture(scope="session")
def linear():
    """One member with a linear path and a lead-in."""
    from twinpace_train.ensemble import fit

    training = PLANT.training.model_copy(update={"units": 12, "steps": 100, "start": "linear"})
    return fit(PLANT.model_copy(update={"training": training}), [ringing(2016)])


@pytest.fixture(scope="session")
def paper(pair):
    from twinpace_train.ensemble import recalibrated

    return recalibrated(pair, PLANT.model_copy(update={"method": "paper"}))


@pytest.fixture(scope="session")
def model(ensemble, tmp_path_factory):
    from twinpace_train.model_folder import save_ensemble

    return save_ensemble(ensemble, tmp_path_factory.mktemp("model")).parent


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path / "broker", ["north", "south"]) as running:
        yield running


@pytest.fixture
def mosquitto(broker):
    if broker.kind != "mosquitto":
        pytest.skip("needs Mosquitto")
    return broker
