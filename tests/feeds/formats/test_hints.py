"""A refusal says how to describe a table, and following it gives the right result."""

import re
import shlex

import pytest

RIGHT = [("2025-08-14T05:00:00Z", 1.5), ("2025-08-14T06:00:00Z", 2.5)]


@pytest.mark.parametrize(
    "content",
    [
        "Read at,Load (kW)\n2025-08-14 00:00,1.5\n2025-08-14 01:00,2.5",
        "Interval Ending,Usage kWh,Cost\n2025-08-14 01:00,1.5,9\n2025-08-14 02:00,2.5,9",
        "Day,Hour Ending,Price ($/MWh)\n08/14/2025,1,1.5\n08/14/2025,2,2.5",
        "Day,End Time,Start Time,Wh used\n08/14/2025,01:00,00:00,1500\n08/14/2025,02:00,01:00,2500",
        "Local,UTC end,kW\n2025-08-14 00:00,2025-08-14 06:00,1.5\n2025-08-14 01:00,2025-08-14 07:00,2.5",
        "interval_end_utc,kwh\n2025-08-14T06:00Z,1.5\n2025-08-14T07:00Z,2.5",
        "site,at,kW\n" + "\n".join(f"{site},{time},{kw}" for site in "ab" for time, kw in RIGHT),
    ],
)
def test_following_the_hint_gives_the_right_rows(refusal, rows, content):
    hint = re.search("`gridloop read FILE (.*)`", refusal(content))[1]
    found = [
        row.split(",")[-2:] for row in rows(content, *shlex.split(hint.replace("ZONE", "America/Chicago")))
    ]
    assert [(time, float(value)) for time, value in found] == RIGHT * (len(content.splitlines()) // 2)


def test_what_the_headings_do_not_say_is_left_to_the_user(refusal):
    said = refusal("at,Import kWh,Export kWh\n2025-08-14 00:00,1,2")
    assert (
        "--timezone ZONE --value-column NAME --unit UNIT`, where NAME is one of Import kWh, Export kWh"
        in said
    )
    assert "--unit UNIT" in refusal("at,Gas kWh\n2025-08-14 00:00,1")


def test_a_table_that_no_options_can_describe_gets_no_command(refusal):
    hours = range(1, 25)
    wide = f"Date,{','.join(f'H{h}' for h in hours)}\n2025-08-14,{','.join(map(str, hours))}"
    for content, cause in (
        ("name,size\noak,2", "No column holds a date"),
        (wide, "a column for each interval"),
    ):
        assert cause in refusal(content)
        assert "gridloop read" not in refusal(content)


def test_standard_time_is_offered_only_where_no_autumn_hour_is_repeated(refusal):
    spring = "time,kwh\n2025-03-09 01:00,1\n2025-03-09 02:00,2\n"
    assert "Etc/GMT+8" in refusal(spring, "--timezone", "America/Los_Angeles")
    autumn = "2025-11-02 01:00,1\n2025-11-02 01:00,2\n"
    assert "Etc/GMT" not in refusal(spring + autumn, "--timezone", "America/Los_Angeles")


def test_a_heading_that_names_the_end_is_not_silently_taken_as_the_start(run):
    outcome = run("Interval End,kwh\n2025-08-14T06:00Z,1", "--time-column", "Interval End")
    assert "say --time-marks end" in outcome.err


@pytest.mark.parametrize(("zone", "warned"), [("America/Chicago", True), ("Etc/GMT+6", False)])
def test_a_heading_that_says_standard_time_is_not_silently_taken_as_daylight_time(run, zone, warned):
    outcome = run("Time (CST),kwh\n2025-08-14 06:00,1", "--time-column", "Time (CST)", "--timezone", zone)
    assert outcome.code == 0
    assert ("if it keeps standard time in summer too, say --timezone Etc/GMT+6" in outcome.err) is warned
