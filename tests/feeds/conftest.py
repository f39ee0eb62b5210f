import pytest

from tests.feeds.outside import standing_in


@pytest.fixture
def outside(monkeypatch, tmp_path):
    """A local ERCOT and Open-Meteo that the settings point at, and an empty cache."""
    with standing_in(monkeypatch, tmp_path / "cache") as server:
        yield server
