"""The files that the docs show are taken as they stand."""

import tomllib

import pytest

from gridloop.enrolment.files import read_entries
from gridloop.programs.priority.studies.appliances import read_appliances
from gridloop.programs.priority.studies.population import read_generators
from gridloop.replay import read_scenario
from tests.docs.pages import PAGES, blocks_of

READER_BY_COLUMN = {"feeder_id": read_entries, "stages_kw": read_appliances, "capacity_kw": read_generators}


def blocks(language):
    return [block for page in PAGES for block in blocks_of(page, language)]


@pytest.mark.parametrize("block", blocks("toml"), ids=str)
def test_a_toml_block_is_a_scenario_or_an_enrolment(block, tmp_path):
    (file := tmp_path / "block.toml").write_text(block.text, encoding="utf-8")
    values = tomllib.loads(block.text)
    if any(isinstance(values.get(key), list) for key in ("feeders", "homes")):
        assert read_entries(file)
    else:
        assert read_scenario(file) != read_scenario()


@pytest.mark.parametrize("block", blocks("csv"), ids=str)
def test_a_csv_block_is_read_whole(block, tmp_path):
    (file := tmp_path / "block.csv").write_text(block.text, encoding="utf-8")
    header, *rows = block.text.splitlines()
    (read,) = (read for column, read in READER_BY_COLUMN.items() if column in header.split(","))
    assert len(read(file)) == len(rows)
