import gzip
import io
import zipfile
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from gridloop.contracts.errors import InputError
from gridloop.feeds.options import ReadOptions
from gridloop.feeds.tables import sources
from gridloop.feeds.tables.clock import utc_bounds
from gridloop.feeds.tables.export import utc_column, write_table
from gridloop.feeds.tables.table import read_table

COLUMNS = ("id", "price_usd_mwh", "time_utc")
PLAIN = "id,price_usd_mwh,time_utc\n007,1234.5,2021-02-15T06:00:00Z\nPeña,-0.25,2021-03-01T18:30:00Z\n"
MOMENTS = [1613368800, 1614623400]


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "m/d/yy h:mm", "remove_timezone": True}) as book:
        book.add_worksheet("Notes").write(0, 0, "From the trading desk")
        sheet = book.add_worksheet("Bids")
        sheet.write(1, 1, "Bids of February")
        sheet.write_row(3, 1, ["ID", "Price (USD/MWh)", "Time UTC"])
        sheet.write_row(4, 1, ["007", 1234.5, datetime.fromtimestamp(MOMENTS[0], UTC)])
        sheet.write_row(6, 1, ["Peña", -0.25, datetime.fromtimestamp(MOMENTS[1], UTC)])
    return buffer.getvalue()


def with_times(first, second):
    return PLAIN.replace("2021-02-15T06:00:00Z", first).replace("2021-03-01T18:30:00Z", second)


FORMS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": PLAIN.encode("utf-16-be"),
    "windows-1252": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "thousands": PLAIN.replace("1234.5", '"$1,234.50"').replace("-0.25", "($0.25)"),
    "thousands with points": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands with spaces": PLAIN.replace("1234", "1\u202f234").replace("-0.", "\u22120."),
    "headings": PLAIN.replace("id,price_usd_mwh,time_utc", " ID , Price (USD/MWh),Time UTC"),
    "titles": "Bids, February\nExported by,the desk,today\n\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n,,\n\n"),
    "trailing commas": PLAIN.replace("Z\n", "Z,,\n"),
    "joined files": PLAIN.replace("Peña", "id,price_usd_mwh,time_utc\nPeña"),
    "ids kept as text": PLAIN.replace("007", "'007"),
    "US dates": with_times("2/15/21 6:00 AM", "3/1/21 6:30 PM"),
    "British dates": with_times("15/02/2021 06:00", "01/03/2021 18:30"),
    "German dates": with_times("15.02.2021 06:00:00", "01.03.2021 18:30:00"),
    "month names": with_times("15-Feb-2021 06:00", '"Monday, March 1, 2021 6:30 pm"'),
    "offsets": with_times("2021-02-15 00:00:00-06:00", "2021-03-01 12:30 CST"),
    "day numbers": with_times("44242.25", "44256.7708333333"),
    "epoch": with_times(*map(str, MOMENTS)),
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped({"a/bids.csv": PLAIN, "__MACOSX/a/._bids.csv": "\0"}),
    "workbook": workbook(),
}


@pytest.fixture
def table(tmp_path):
    def read(content, columns=(), **options):
        file = tmp_path / "t.dat"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(file, columns, ReadOptions(**options))

    return read


@pytest.mark.parametrize("form", FORMS)
def test_the_same_table_reads_the_same_in_every_form(table, form):
    found = table(FORMS[form], COLUMNS)
    assert found.texts("id") == ["007", "Peña"]
    assert found.numbers("price_usd_mwh").tolist() == [1234.5, -0.25]
    assert found.times("time_utc").tolist() == MOMENTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\nid,x\n\na,1\nb,oops\n", "line 6: x is 'oops', which is not a number"),
        ('id,x\n"two\nlines",1\nb,\n', "line 4: x is empty"),
        ("id,x\na,inf\n", "line 2: .*not a finite number"),
        ("id,x\na,NaN\n", "line 2: .*not a number"),
        ("id,x\na,1\nb,2,5\n", "line 3: has 3 cells under 2 headings"),
        ('id,x\na,1\n"b,2\nc,3\n', "line 3: has a quote"),
        ("id;x\na;1,5\nb;2,5\nc;3.5\n", "line 4: .*decimal comma"),
        ("id;x\na;1.234\n", "line 2: .*--decimal"),
        ('id,x\na,"1,234"\n', "line 2: .*--decimal"),
        ("id,x,X\na,1,2\n", "two different columns named x"),
        ("id,y\na,1\n", "has no column x; its columns are id, y"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "is not text"),
        (gzip.compress(PLAIN.encode())[:-12], "cut short"),
        (zipped({"a.csv": PLAIN})[:-30], "cut short"),
        (b"PAR1 and no more", "damaged Parquet"),
        (zipped({"a.csv": PLAIN, "b.csv": PLAIN}), "several tables"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_fault_names_the_file_the_line_and_the_cause(table, content, message):
    with pytest.raises(InputError, match=rf"t\.dat.*{message}"):
        table(content, ("id", "x")).numbers("x")


def test_a_workbook_fault_names_the_sheet_and_its_row(table):
    with pytest.raises(InputError, match="sheet Bids, line 7: ID is 'Peña'"):
        table(workbook(), COLUMNS).numbers("id")


def test_another_column_or_an_option_settles_the_decimal_mark(table):
    assert table("x;y\n1.234;0,5\n").numbers("x").tolist() == [1234]
    assert table("x;y\n1.234;0.5\n").numbers("x").tolist() == [1.234]
    assert table("x;y\n1,234;1\n", decimal="comma").numbers("x").tolist() == [1.234]


def test_a_default_fills_absent_columns_and_empty_cells_only(table):
    found = table("id,x,on,bad\na,,NO,nan\nb,2,,maybe\n")
    assert found.numbers("x", 10).tolist() == [10, 2]
    assert found.numbers("absent", 3).tolist() == [3, 3]
    assert found.flags("on", True).tolist() == [False, True]
    with pytest.raises(InputError, match="line 2: bad is 'nan'"):
        found.flags("bad", True)


def test_day_and_month_that_could_be_swapped_are_refused_until_said(table):
    content = "time_utc,x\n03/04/2021 00:00,1\n"
    with pytest.raises(InputError, match=r"line 2: .*--date-order"):
        table(content).times("time_utc")
    assert table(content, date_order="dmy").times("time_utc").tolist() == [1617408000]


def test_dates_that_a_spreadsheet_half_converted_are_refused(table):
    with pytest.raises(InputError, match="may have swapped day and month"):
        table("time_utc,x\n2021-12-03 00:00,1\n03/13/2021 00:00,1\n").times("time_utc")


@pytest.mark.parametrize(
    "text", ["2021-02-30 00:00", "2021-01-01 25:00", "soon", "9999-01-01T00:00:00Z", "12"]
)
def test_an_impossible_time_is_refused(table, text):
    with pytest.raises(InputError, match="line 2"):
        table(f"time_utc,x\n{text},1\n").times("time_utc")


def test_times_with_no_zone_need_one(table):
    content = "time,x\n2021-07-01 12:00,1\n"
    with pytest.raises(InputError, match=r"line 2: .*--timezone"):
        table(content).times("time")
    assert table(content, timezone="America/Chicago").times("time").tolist() == [1625158800]


@given(st.integers(0, 2**31), st.sampled_from(["America/Chicago", "Australia/Lord_Howe", "America/Havana"]))
def test_a_wall_time_leads_back_to_its_moment(start, timezone):
    moments = start + np.arange(0, 200 * 86_400, 86_400 - 1700)
    local = [datetime.fromtimestamp(moment, ZoneInfo(timezone)) for moment in moments.tolist()]
    early, late = utc_bounds(np.array([int(t.replace(tzinfo=UTC).timestamp()) for t in local]), timezone)
    assert np.where([t.fold for t in local], late, early).tolist() == moments.tolist()


@pytest.mark.parametrize("name", ["1.04437E+16", "10443720001234500"])
def test_ids_that_a_spreadsheet_rounded_are_called_out(table, caplog, name):
    assert table(f"meter_id,x\n{name},1\n").texts("meter_id") == [name]
    assert "rounded by a spreadsheet" in caplog.text


def test_lines_are_counted_across_the_blocks_of_a_long_file(table, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", sources.MB)
    rows = '"two\r\nlines of a name that fills the block",1\r\n' * 50_000
    found = table(f"id,x\r\n{rows}last,oops\r\n", ("id", "x"))
    assert len(found) == 50_001
    with pytest.raises(InputError, match="line 100002: x is 'oops'"):
        found.numbers("x")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.csv": data})], ids=["gzip", "zip"])
def test_an_archive_that_unpacks_out_of_all_proportion_is_refused(table, pack, monkeypatch):
    monkeypatch.setattr(sources, "PACKING_CHECKED_FROM", sources.MB)
    with pytest.raises(InputError, match="more than 200 times its size"):
        table(pack(b"id,x\n" + b"a,1\n" * 1_000_000))


def test_archives_nest_only_so_deep(table):
    content = PLAIN
    for _ in range(4):
        content = zipped({"inner": content})
    assert len(table(content)) == 2
    with pytest.raises(InputError, match="nested deeper"):
        table(zipped({"inner": content}))


def test_written_text_is_never_a_formula_and_reads_back_the_same(tmp_path):
    names = ["=1+1", "+1", "-a", "@SUM(A1)", "007"]
    frame = pl.DataFrame({"id": names, "=x": [-1.5, np.nan, 0, 1, 2]})
    write_table(frame.with_columns(utc_column("time_utc", np.zeros(5, dtype=int))), tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[:3] == ["id,'=x,time_utc", "'=1+1,-1.5,1970-01-01T00:00:00Z", "'+1,,1970-01-01T00:00:00Z"]
    assert not any(line[0] in "=+-@" for line in lines)
    for name in ("out.csv", "out.csv.gz", "out.parquet"):
        write_table(frame, tmp_path / name)
        assert read_table(tmp_path / name, ("id",)).texts("id") == names


def test_a_name_is_the_same_however_its_accents_are_stored(table):
    content = "id,x\nPeña,1\nPen\u0303a,2\n".encode() + "Peña,3\n".encode("cp1252")
    assert table(content).texts("id") == ["Peña"] * 3


def test_a_stray_cell_in_a_far_corner_is_refused_before_it_fills_the_memory(table):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "x"])
        sheet.write("XFD1048576", "oops")
    with pytest.raises(InputError, match="column XFD and row 1,048,576, over the limit"):
        table(buffer.getvalue())
