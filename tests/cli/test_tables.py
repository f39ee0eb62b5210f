import sys

from gridloop.terminal.output import print_table


def test_the_comparison_fits_80_columns_with_no_word_broken(monkeypatch, capsys):
    header = ["Program", "Cost USD", "vs flat", "Comfort USD", "Gain USD", "Peak kW", "vs flat", "Bills USD"]
    header.append("Better off")
    row = ["time_of_use", "104,656", "-28.4%", "-33,032", "-11,183", "2,320", "+24.8%", "105,826", "12"]
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("TTY_COMPATIBLE", "0")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    print_table(header, [row])
    *headings, _, figures = capsys.readouterr().out.splitlines()
    assert (figures.split(), len(figures) <= 80) == (row, True)
    assert sorted(" ".join(headings).split()) == sorted(" ".join(header).split())
