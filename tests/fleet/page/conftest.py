import pytest

from tests.support.fleet_page import Stage


@pytest.fixture
def stage(clock):
    return Stage(clock)
