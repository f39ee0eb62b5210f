from pathlib import Path

import pytest

from tests.feeds.outside import standing_in


@pytest.fixture
def outside(monkeypatch, tmp_path):
    """A local ERCOT and Open-Meteo that the settings point at, and an empty cache."""
    with standing_in(monkeypatch, tmp_path / "cache") as server:
        yield server


@pytest.fixture
def run(cli):
    def read(content, *options):
        texts = [content] if isinstance(content, str) else content
        for number, text in enumerate(texts):
            Path(f"f{number}").write_text(text)
        return cli("read", *(f"f{number}" for number in range(len(texts))), *options)

    return read


@pytest.fixture
def rows(run):
    def read(content, *options):
        outcome = run(content, *options)
        assert outcome.code == 0, outcome.err
        return outcome.out.splitlines()[1:]

    return read


@pytest.fixture
def refusal(run):
    def read(content, *options):
        outcome = run(content, *options)
        assert (outcome.code, outcome.out) == (2, "")
        return outcome.err

    return read
