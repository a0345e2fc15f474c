import pytest

from deploy.containers import ShippedMosquitto, copy_deploy, set_up


@pytest.fixture
def deploy(tmp_path):
    return copy_deploy(tmp_path)


@pytest.fixture
def shipped_broker(deploy):
    set_up(deploy, "boiler", "reactor")
    with ShippedMosquitto(deploy) as server:
        yield server
