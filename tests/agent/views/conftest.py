import pytest

from tests.support.history import common_history


@pytest.fixture(scope="session")
def roof(tmp_path_factory):
    return common_history(tmp_path_factory.getbasetemp())
