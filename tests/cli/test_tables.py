import sys

import pytest

from gridloop.terminal.output import print_table


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        (
            "Program,Cost USD,vs flat,Credits USD,Bills USD,Margin USD,Peak kW,vs flat,Step kW",
            "time_of_use 104,656 -28.4% 33,032 105,826 -111,183 2,320 +24.8% 113.0",
        ),
        (
            "Program,Better off,Highest bill,Uncomfortable hours,Starts a day,Comfort USD,Welfare USD",
            "time_of_use 437 42.63 1,211.4 77.0 -33,032 -11,183",
        ),
    ],
)
def test_the_comparison_fits_80_columns_with_no_word_broken(monkeypatch, capsys, titles, cells):
    header, row = titles.split(","), cells.split()
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    print_table(header, [row])
    *headings, _, figures = capsys.readouterr().out.splitlines()
    assert (figures.split(), len(figures) <= 80) == (row, True)
    assert sorted(" ".join(headings).split()) == sorted(" ".join(header).split())
