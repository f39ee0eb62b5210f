"""Seeded series, written in each format and way of naming times, come back as they were."""

import random
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridloop.feeds import ReadOptions
from gridloop.feeds.series.readers import read_series
from tests.feeds.formats.writers import CENTRAL, WRITERS, Interval


def days_around(year, month, step_s, seed):
    """The local days before, of and after the clock change in March or November."""
    days = [datetime(year, month, day, tzinfo=CENTRAL) for day in range(1, 16)]
    change = next(day for day in days if day.utcoffset() != (day + timedelta(1)).utcoffset())
    first, end = (int((change + timedelta(n)).timestamp()) for n in (-1, 2))
    draw = random.Random(seed)
    return [Interval(start, step_s, draw.randint(1, 3000) / 1000) for start in range(first, end, step_s)]


def read_back(text, options):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_text(text)
        return read_series([Path(folder, "file")], ReadOptions(**options))


@pytest.mark.parametrize("month", [3, 11], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=4)
@given(year=st.integers(2011, 2030), seed=st.integers(0, 2**32), choice=st.data())
def test_a_series_comes_back_as_it_was_written(name, month, year, seed, choice):
    write, steps, options = WRITERS[name]
    series = days_around(year, month, choice.draw(st.sampled_from(steps)), seed)
    found = read_back(write(series), options)
    assert (found.time.tolist(), found.step_s) == ([i.start for i in series], series[0].length_s)
    assert found.values[:, 0].tolist() == pytest.approx([i.value for i in series], abs=1e-6)


@pytest.mark.parametrize("month", [3, 11], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", [name for name in WRITERS if name.startswith(("green_button", "periods"))])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), hours=st.integers(1, 60))
def test_a_meter_that_goes_from_hours_to_quarters_keeps_each_hours_energy(name, month, seed, hours):
    write, _, options = WRITERS[name]
    hourly, quarters = days_around(2024, month, 3600, seed)[:hours], days_around(2024, month, 900, seed)
    found = read_back(write(hourly + quarters[4 * hours :]), options)
    expected = [i.value / 4 for i in hourly for _ in range(4)] + [i.value for i in quarters[4 * hours :]]
    assert found.time.tolist() == [i.start for i in quarters]
    assert found.values[:, 0].tolist() == pytest.approx(expected, abs=1e-6)
