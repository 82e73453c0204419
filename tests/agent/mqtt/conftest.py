import pytest
from structlog.testing import capture_logs

from agent.mqtt import session
from tests.support.mosquitto import Mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def logs():
    with capture_logs() as captured:
        yield captured


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(session, "_RETRY", 0.1)
