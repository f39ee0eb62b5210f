import gc
import pickle

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.errors import InputError
from gridloop.feeds import ReadOptions, read_meters
from gridloop.feeds.series import many_meters, pieces, shelf
from gridloop.feeds.tables import sources
from gridloop.feeds.tables.export import write_table
from tests.homes.made_up import Town, table_of


@pytest.fixture(autouse=True)
def everything_is_large(monkeypatch, tmp_path):
    monkeypatch.setattr(pieces, "ROWS_AT_ONCE", 500)
    monkeypatch.setattr(sources, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(sources, "MB", 1000)
    monkeypatch.setattr(many_meters, "GROUP_METERS", 3)
    monkeypatch.setattr(shelf, "MOST_BYTES_IN_MEMORY", 5000)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def read(*files):
    shares = []
    groups = many_meters.read_meter_groups(
        files, ReadOptions(), lambda task, done: shares.append((task, done))
    )
    columns = {name: kwh for group in groups for name, kwh in zip(group.meter_ids, group.kwh, strict=True)}
    return groups, columns, [done for task, done in shares if task == "Reading the meters"]


@pytest.fixture
def rows():
    meters = Town(days=3).street(8, minutes=15)
    meters.kwh[:50, 2] = meters.kwh[200:, 7] = np.nan
    return table_of(meters)


@pytest.mark.parametrize("name", ["m.csv", "m.csv.gz", "m.parquet"])
@pytest.mark.parametrize("order", ["meter_id", "interval_start_utc", "kwh"])
def test_a_file_read_in_pieces_gives_what_it_gives_whole(tmp_path, rows, name, order):
    write_table(rows.vstack(rows.head(5)).sort(order), tmp_path / name)
    groups, columns, shares = read(tmp_path / name)
    whole = read_meters([tmp_path / name])
    assert (len(groups), len(shares) > 2) == (3, True)
    assert np.array_equal(groups.grid.interval_start, whole.interval_start)
    assert np.array_equal(np.stack([columns[each] for each in whole.meter_ids], 1), whole.kwh, equal_nan=True)


def test_a_conflict_between_pieces_names_both_lines(tmp_path, rows):
    write_table(rows.vstack(rows.head(1).with_columns(kwh=9.0)), tmp_path / "m.csv")
    with pytest.raises(InputError, match=rf"line {rows.height + 2}: two conflicting values .* in line 2;"):
        read(tmp_path / "m.csv")


def test_groups_with_intervals_of_different_lengths_are_refused(tmp_path):
    town = Town(days=1)
    write_table(table_of(town.street(3, minutes=15)), tmp_path / "a.csv")
    write_table(table_of(town.meters(hourly=town.usual())), tmp_path / "b.csv")
    with pytest.raises(InputError, match="hourly has intervals of 1 hour, and others 15 minutes"):
        read(tmp_path / "a.csv", tmp_path / "b.csv")


def test_a_shelfs_file_is_private_serves_its_copies_and_goes_with_it(tmp_path):
    own, table = shelf.Shelf(), np.arange(3000.0).reshape(1000, 3)
    number = own.put(table)
    (file,) = tmp_path.iterdir()
    assert file.stat().st_mode & 0o077 == 0
    assert np.array_equal(pickle.loads(pickle.dumps(own)).get(number, 10, 12), table[10:12])
    gc.collect()
    assert file.exists()
    del own
    gc.collect()
    assert not file.exists()


def test_a_warning_that_every_piece_would_give_is_cut_short(tmp_path, rows, caplog):
    blank = pl.when(pl.int_range(pl.len()) % 100 > 0).then("kwh")
    write_table(rows.with_columns(kwh=blank), tmp_path / "m.parquet")
    read(tmp_path / "m.parquet")
    assert caplog.text.count("kwh has no value") == 3
    assert "2 more warnings like those" in caplog.text
