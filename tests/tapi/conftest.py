import pytest

from controller.model.network import Link
from tests.support.daemon import running_daemon
from tests.support.networks import network
from tests.support.restconf import restconf


@pytest.fixture
def theta():
    """Three ways from A to B: by X, Y and Z, in order of length."""
    return network([Link("AX", "A", "X", 100, ("duct",)), "XB", "AY:150", "YB", "AZ:200", "ZB"])


@pytest.fixture
async def daemon(tmp_path, theta):
    async with running_daemon(tmp_path, "--wait-to-restore", "0s", network=theta) as daemon:
        yield daemon


@pytest.fixture
async def api(daemon, tmp_path):
    async with restconf(daemon, tmp_path) as client:
        yield client
