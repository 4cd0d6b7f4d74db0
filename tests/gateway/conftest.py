import pytest

from tests.gateway.devices import NPM, Tahu


@pytest.fixture(scope="session")
def tahu():
    if NPM is None:
        pytest.skip("needs Node.js and npm")
    with Tahu() as running:
        yield running
