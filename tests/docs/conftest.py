import pytest

from tests.feeds.outside import standing_in
from tests.system.conftest import kafka_server, system  # noqa: F401
from tests.system.servers import redis_server


@pytest.fixture
def redis(tmp_path):
    with redis_server(tmp_path) as server:
        yield server


@pytest.fixture
def outside(monkeypatch, tmp_path):
    """A local ERCOT and Open-Meteo that the settings point at, and an empty cache."""
    with standing_in(monkeypatch, tmp_path / "cache") as server:
        yield server
