"""Each format's known traps, on small files made for them."""

import csv
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from gridloop.contracts.errors import InputError
from gridloop.feeds import read_meters, read_prices
from tests.feeds.formats.writers import Interval, class_profiles, green_button_xml

SPRING, AUTUMN = "03/14/2021", "11/07/2021"
MIDNIGHT = {SPRING: datetime(2021, 3, 14, 6, tzinfo=UTC), AUTUMN: datetime(2021, 11, 7, 5, tzinfo=UTC)}
HOURS = {SPRING: [1, 2, *range(4, 25)], AUTUMN: [1, 2, *range(2, 25)]}
CHICAGO = ("--timezone", "America/Chicago")
PRICES = "interval_start_utc,price_usd_mwh\n"
METERS = "meter_id,interval_start_utc,kwh\n"
REAL_TIME = (
    "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,"
    "SettlementPointPrice,DSTFlag\n"
)
SMT = (
    "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,"
    "CONSUMPTION_SURPLUSGENERATION\n"
)
GREEN = (
    '\ufeffName,A HOUSEHOLD\nAddress,"1 MAIN ST, TX"\nAccount Number,0042\nService,Service 1\n\n'
    "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n"
)


def counting(day, minutes, prefix=""):
    """The rows of a day whose values count 0, 1, 2 ... through its intervals."""
    count = len(HOURS[day]) * 60 // minutes
    return [f"{prefix}{MIDNIGHT[day] + timedelta(minutes=minutes * n):%FT%TZ},{n}.0" for n in range(count)]


def quarters(day):
    """Each quarter's number, hour ending, place in the hour, and whether that hour is the repeated one."""
    for place, hour in enumerate(HOURS[day]):
        for quarter in range(4):
            yield 4 * place + quarter, hour, quarter, day == AUTUMN and place == 2


def clock(hour, quarter):
    return f"{(hour - 1 + quarter // 4) % 24:02}:{quarter % 4 * 15:02}"


both_changes = pytest.mark.parametrize("day", [SPRING, AUTUMN])


@both_changes
@pytest.mark.parametrize("flags", [("N", "Y"), ("false", "true"), ("", "Y"), None])
def test_real_time_days_have_92_and_100_quarters_however_flagged(rows, day, flags):
    lines = [
        f"{day},{hour},{quarter + 1},HB_NORTH,HU,{n}" + (f",{flags[again]}" if flags else "")
        for n, hour, quarter, again in quarters(day)
    ]
    header = REAL_TIME if flags else REAL_TIME.replace(",DSTFlag", "")
    assert len(lines) in (92, 100)
    assert rows(header + "\n".join(lines)) == counting(day, 15)
    assert rows(header + "\n".join(reversed(lines))) == counting(day, 15)


@both_changes
@pytest.mark.parametrize("spelling", ["{}", "{:02}:00", "{}:00:00"])
@pytest.mark.parametrize("counted", [False, True])
def test_day_ahead_hours_may_follow_the_clock_or_be_counted_to_25(rows, day, spelling, counted):
    hours = range(1, len(HOURS[day]) + 1) if counted else HOURS[day]
    lines = [f"{day},{spelling.format(hour)},HB_NORTH, {n}" for n, hour in enumerate(hours)]
    header = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice\n"
    assert rows(header + "\n".join(lines)) == counting(day, 60)


@both_changes
def test_api_replies_cross_clock_changes(rows, day):
    date = f"{MIDNIGHT[day]:%F}"
    data = [[date, hour, q + 1, "HB_NORTH", "HU", n, again] for n, hour, q, again in quarters(day)]
    fields = [{"name": name} for name in REAL_TIME.strip().split(",")]
    assert rows(json.dumps({"fields": fields, "data": sorted(data, key=str)})) == counting(day, 15)


@both_changes
def test_the_price_page_crosses_clock_changes(rows, day):
    ending = {n: f"{hour - 1 + (q == 3):02}{(q + 1) % 4 * 15:02}" for n, hour, q, _ in quarters(day)}
    body = "".join(
        f"<tr><td>{day}</td><td>{end}</td><td>{n}</td><td>9</td></tr>" for n, end in ending.items()
    )
    page = f"<html><table><tr><th>Oper Day<th>Interval Ending<th>HB_NORTH<th>HB_WEST</tr>{body}</table>"
    assert rows(page, "--point", "hb_north") == counting(day, 15)


@both_changes
def test_dispatch_runs_cross_clock_changes(rows, day):
    lines = [f"{day} {clock(h, q)}:17,{'NY'[again]},HB_NORTH,  {n}" for n, h, q, again in quarters(day)]
    assert rows("SCEDTimestamp,RepeatedHourFlag,SettlementPoint,LMP\n" + "\n".join(lines)) == counting(
        day, 15
    )


@both_changes
def test_smart_meter_texas_crosses_clock_changes(rows, day):
    lines = [
        f"'0100,{day},12/01/2021 06:00:00,{clock(h, q)},{clock(h, q + 1)},{n},A,Consumption"
        for n, h, q, _ in quarters(day)
    ]
    if day == SPRING:
        lines.insert(8, f"'0100,{day},12/01/2021 06:00:00,02:00,02:15,,,Consumption")
    else:
        lines[8] = lines[8].replace("01:00,01:15", "02:00,01:15")
    assert rows(SMT + "\n".join(lines)) == counting(day, 15, "0100,")


@both_changes
def test_green_button_csv_crosses_clock_changes_in_the_zone_that_is_given(rows, refusal, day):
    content = GREEN + "\n".join(
        f"Electric usage,{MIDNIGHT[day]:%F},{clock(h, q)},{h - 1:02}:{q * 15 + 14},{n},kWh,$0.04,"
        for n, h, q, _ in quarters(day)
    )
    assert rows(content, *CHICAGO) == counting(day, 15, "0042,")
    assert "line 7" in refusal(content)
    assert "--timezone" in refusal(content)


def test_green_button_csv_keeps_its_account_wherever_the_label_stands(rows):
    lines = (GREEN + "Electric usage,2021-07-01,00:00,00:14,2,kWh,,").lstrip("\ufeff").splitlines()
    cells = [(row + [""] * 8)[:8] for row in csv.reader(lines[2:])]
    backwards = "\n".join(",".join(reversed(row)) for row in cells)
    in_one_cell = "\n".join(lines).replace("Account Number,", "Account Number: ")
    for content in (backwards, in_one_cell):
        assert rows(content, *CHICAGO) == ["0042,2021-07-01T05:00:00Z,2.0"]


def test_joined_green_button_files_never_give_one_accounts_readings_to_another(rows, refusal):
    first, second = (f"{GREEN}Electric usage,2021-07-01,00:{m},00:{m + 14},2,kWh,,\n" for m in (15, 30))
    assert len(rows(first + second, *CHICAGO)) == 2
    gas = second.replace("Service 1", "Service 2").replace("Electric", "Natural gas")
    assert len(rows(first + gas, *CHICAGO)) == 1
    for other in (second.replace("0042", "0043"), second.replace("Service 1", "Service 2")):
        assert "begins another meter's readings" in refusal(first + other, *CHICAGO)


@both_changes
def test_any_table_crosses_clock_changes_by_its_order(rows, day):
    content = "Day;Clock;Load\n" + "\n".join(f"{day};{clock(h, q)};{n * 4}" for n, h, q, _ in quarters(day))
    described = ("--time-column", "day", "--time-column", "clock", "--value-column", "load", "--unit", "kW")
    assert rows(content, *described, *CHICAGO, "--date-order", "mdy") == counting(day, 15, "f0,")


def test_intervals_named_by_their_end_must_all_have_a_zone_or_none(refusal):
    content = "time,kwh\n2021-07-01T21:00Z,1\n2021-07-01T22:00Z,2\n2021-07-01 18:00,3\n"
    assert "names no time zone, while other rows do" in refusal(content, "--time-marks", "end", *CHICAGO)


def test_a_table_may_name_intervals_by_their_end_and_price_in_cents(rows):
    content = "when,cost\n2021-07-01 23:00,2.5\n2021-07-01 24:00,3\n"
    described = ("--time-column", "when", "--value-column", "cost", "--unit", "cents/kWh")
    found = rows(content, *described, "--time-marks", "end", *CHICAGO)
    assert found == ["2021-07-02T03:00:00Z,25.0", "2021-07-02T04:00:00Z,30.0"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("07/01/2021,25,1,HB_NORTH,HU,1,N", "no hour 25"),
        ("07/01/2021,0,1,HB_NORTH,HU,1,N", "no hour 0"),
        ("07/01/2021,1,5,HB_NORTH,HU,1,N", "not 1, 2, 3 or 4"),
        (f"{SPRING},3,1,HB_NORTH,HU,1,N", "does not exist"),
    ],
)
def test_an_interval_that_the_day_lacks_is_refused(refusal, row, cause):
    assert cause in refusal(REAL_TIME + row).partition("line 2: ")[2]


def test_a_load_zone_has_its_plain_price_unless_the_weighted_one_is_named(rows):
    content = REAL_TIME + "07/01/2021,1,1,LZ_WEST,LZEW,2,N\n07/01/2021,1,1,LZ_WEST,LZ,1,N\n"
    assert rows(content) == rows(content, "--point", "LZ_WEST") == ["2021-07-01T05:00:00Z,1.0"]
    assert rows(content, "--point", "LZ_WEST_EW") == ["2021-07-01T05:00:00Z,2.0"]


def test_several_points_are_refused_and_listed(refusal):
    files = [REAL_TIME + f"07/01/2021,1,1,{point},HU,1,N" for point in ("HB_WEST", "HB_PAN")]
    assert "(HB_PAN, HB_WEST); say --point" in refusal(files)
    assert "no settlement point HB_X; it has HB_PAN, HB_WEST" in refusal(files, "--point", "HB_X")


def test_a_correction_replaces_the_price(rows):
    correction = (
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,SPPOriginal,"
        "SPPCorrected,PriceCorrectionTime,DSTFlag\n07/01/2021,1,1,HB_PAN,HU,1,7,07/09/2021 10:00:00,N"
    )
    assert rows([correction, REAL_TIME + "07/01/2021,1,1,HB_PAN,HU,1,N"]) == ["2021-07-01T05:00:00Z,7.0"]


def test_two_values_for_one_interval_are_refused_with_both_places(refusal, rows):
    one, other = PRICES + "2021-07-01T05:00:00Z,1\n", PRICES + "\n2021-07-01T00:00:00-05:00,2\n"
    assert rows([one, one]) == ["2021-07-01T05:00:00Z,1.0"]
    assert (
        "f1, line 3: two conflicting values for 2021-07-01T05:00:00Z: 2 here and 1 in f0, line 2"
        in refusal([one, other])
    )


def test_any_price_is_ordinary_and_gaps_stay_gaps(tmp_path, caplog):
    times = ["00:00", "00:15", "00:30", "05:00"]
    lines = [f"2021-02-15T{time}:00Z,{p}" for time, p in zip(times, [-9999, 50_000, "", 0], strict=True)]
    (tmp_path / "p.csv").write_text(PRICES + "\n".join([*lines, "2021-02-15T05:15:00Z,1"]))
    prices = read_prices([tmp_path / "p.csv"])
    assert (prices.price_usd_mwh.tolist(), prices.step_s) == ([-9999, 50_000, 0, 1], 900)
    assert "line 4: price_usd_mwh has no value" in caplog.text


def test_intervals_of_different_lengths_are_not_mixed(refusal):
    assert "read them apart" in refusal([PRICES + "\n".join(counting(SPRING, m)) for m in (15, 60)])
    assert "b has longer intervals" in refusal(
        METERS + "\n".join(counting(SPRING, 15, "a,") + counting(SPRING, 60, "b,"))
    )
    assert "line 25: 2021-03-14T06:07:00Z is off" in refusal(
        PRICES + "\n".join([*counting(SPRING, 60), "2021-03-14T06:07:00Z,1"])
    )


def smt(revised, kwh, direction="Consumption", start="12:00", meter="'0100"):
    return f"{meter},07/01/2021,{revised}/2021 06:00:00,{start},23:00,{kwh},A,{direction}\n"


def test_the_latest_revision_wins_and_generation_is_netted_whenever_they_come(rows, run):
    first = SMT + smt("07/02", 0.5) + smt("07/02", 0.7, "Surplus Generation") + smt("07/02", 1, start="12:15")
    weeks_late = SMT + smt("07/29", 0.3) + smt("07/29", 2, start="11:45")
    expected = [
        "0100,2021-07-01T16:45:00Z,2.0",
        "0100,2021-07-01T17:00:00Z,-0.4",
        "0100,2021-07-01T17:15:00Z,1.0",
    ]
    assert rows([first, weeks_late]) == rows([weeks_late, first, weeks_late]) == expected
    summary = run([first, weeks_late, weeks_late], "--json").json
    assert (summary["repeats"], summary["revised"]) == (2, 1)


def test_one_revision_with_two_values_is_refused(refusal):
    assert "conflicting" in refusal(SMT + smt("07/02", 1) + smt("07/02", 2))


def test_meters_merged_by_rounding_do_not_pass_for_revisions(refusal):
    content = SMT + smt("07/02", 1, meter="1.04437E+16") + smt("07/03", 2, meter="1.04437E+16")
    assert "rounded different ids" in refusal(content)


def test_a_flat_line_and_then_a_spike_is_kept_and_called_out(run):
    kwh = [1, 0.9] * 24 + [0] * 30 + [29] + [1, 0.9] * 24
    start = MIDNIGHT[SPRING]
    outcome = run(
        METERS + "\n".join(f"m,{start + timedelta(hours=n):%FT%TZ},{k}" for n, k in enumerate(kwh)), "--json"
    )
    assert (outcome.json["flat_then_spike"], outcome.json["highest"]) == (1, 29)
    assert "line 80: m at 2021-03-17T12:00:00Z is a spike" in outcome.err


def test_meters_lie_on_one_grid_with_nan_where_missing(tmp_path):
    content = METERS + "02,2021-01-01T00:30:00Z,-1\n01,2021-01-01T00:00:00Z,1\n01,2021-01-01T00:15:00Z,2\n"
    (tmp_path / "m.csv").write_text(content)
    meters = read_meters([tmp_path / "m.csv"])
    assert (meters.meter_ids, meters.step_s) == (("01", "02"), 900)
    np.testing.assert_array_equal(meters.kwh, [[1, np.nan], [2, np.nan], [np.nan, -1]])
    with pytest.raises(InputError, match=r"holds meters \(tidy meters\), not prices"):
        read_prices([tmp_path / "m.csv"])


def green_button(*channels):
    """A feed with one reading for each (usage point, service kind, unit, direction, multiplier, value)."""

    def entry(address, content, related=""):
        links = f'<link rel="self" href="{address}"/><link rel="related" href="{related}"/>'
        return f"<entry>{links}<content>{content}</content></entry>\n"

    entries = []
    for n, (point, service, unit, direction, power, value) in enumerate(channels):
        base = f"/UsagePoint/{point}"
        kind = f"<e:uom>{unit}</e:uom><e:flowDirection>{direction}</e:flowDirection>"
        kind += f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier>"
        reading = "<e:cost>99999</e:cost><e:timePeriod><e:duration>3600</e:duration>"
        reading += f"<e:start>1625097600</e:start></e:timePeriod><e:value>{value}</e:value>"
        entries += [
            entry(
                base,
                f"<e:UsagePoint><e:ServiceCategory><e:kind>{service}</e:kind></e:ServiceCategory></e:UsagePoint>",
            ),
            entry(f"{base}/MeterReading/{n}", "<e:MeterReading/>", f"/ReadingType/{n}"),
            entry(f"/ReadingType/{n}", f"<e:ReadingType>{kind}</e:ReadingType>"),
            entry(
                f"{base}/MeterReading/{n}/IntervalBlock/1",
                f"<e:IntervalBlock><e:IntervalReading>{reading}</e:IntervalReading></e:IntervalBlock>",
            ),
        ]
    return f'<feed xmlns:e="http://naesb.org/espi">{"".join(entries)}</feed>'


def test_green_button_scales_energy_by_its_multiplier_and_ignores_cost(rows):
    assert rows(green_button(("home", 0, 72, 1, -3, 1_500_000))) == ["home,2021-07-01T00:00:00Z,1.5"]


def test_green_button_export_is_taken_from_import(rows):
    feed = green_button(("home", 0, 72, 1, 0, 500), ("home", 0, 72, 19, 3, 2))
    assert rows(feed) == ["home,2021-07-01T00:00:00Z,-1.5"]
    table = (
        "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh)\nElectric usage,2021-07-01,00:00,00:59,0.5,2"
    )
    assert rows(table, "--timezone", "UTC") == ["f0,2021-07-01T00:00:00Z,-1.5"]


def test_gas_is_never_read_as_electricity(run, refusal):
    gas = ("stove", 1, 169, 1, 0, 7)
    assert "not electricity" in refusal(green_button(gas))
    assert "not electricity" in refusal(green_button(("stove", 1, 72, 1, 0, 7)))
    assert "not electricity" in refusal(
        GREEN + "Natural gas usage,2021-07-01,00:00,23:59,2,therms,$1,", *CHICAGO
    )
    both = run(green_button(gas, ("home", 0, 72, 1, 0, 500)))
    assert both.out.splitlines()[1:] == ["home,2021-07-01T00:00:00Z,0.5"]
    assert "left out gas" in both.err


def test_xml_entities_are_not_expanded_and_nesting_is_limited(refusal):
    assert "entities" in refusal(
        '<!DOCTYPE feed [<!ENTITY n "5">]>' + green_button(("home", 0, 72, 1, 0, "&n;"))
    )
    assert "nested deeper" in refusal("<feed>" + "<a>" * 100)
    assert "not JSON of a known form" in refusal('{"data": ' + "[" * 100_000)


def test_a_folder_joins_and_the_summary_says_what_was_found(cli):
    Path("reports").mkdir()
    Path("reports/.DS_Store").write_bytes(b"\0")
    for name, quarter in zip("abcd", (4, 1, 1, 2), strict=True):
        Path("reports", name).write_text(REAL_TIME + f"07/01/2021,1,{quarter},HB_PAN,HU,{quarter},N")
    text = cli("read", "reports", "--summary").out
    for fact in (
        "ERCOT real-time prices (4 files)",
        "HB_PAN",
        "15 minutes",
        "1 from 2021-07-01T05:30:00Z",
        "1 dropped",
    ):
        assert fact in text


def test_a_refusal_leaves_no_output_file(refusal):
    assert "no known format" in refusal("a,b\n1,2\n", "--out", "tidy.csv")
    assert not list(Path().glob("*tidy*"))


def test_a_note_in_a_yearly_report_is_not_a_row(rows):
    assert rows(REAL_TIME + "07/01/2021,1,1,HB_PAN,HU,1,N\nNo data,,,,,,") == ["2021-07-01T05:00:00Z,1.0"]


def test_a_days_reading_beside_shorter_ones_is_left_out_and_called_out_unless_they_cover_it(run):
    hours = [Interval(1_625_097_600 + 3600 * n, 3600, 1) for n in range(24)]
    same_day, next_day = (Interval(hours[0].start + n * 86_400, 86_400, 24) for n in (0, 1))
    assert run(green_button_xml([*hours, same_day])).err == ""
    outcome = run(green_button_xml([*hours, same_day, next_day]))
    assert (len(outcome.out.split()), "readings left out as too long" in outcome.err) == (25, True)


def test_class_profiles_give_the_residential_classes_unless_another_is_named(run, rows, refusal):
    start = int(MIDNIGHT[AUTUMN].timestamp())
    content = class_profiles([Interval(start + 900 * n, 900, n) for n in range(100)])
    assert rows(content) == counting(AUTUMN, 15, "RESHIWR_COAST,")
    assert "only the residential" in run(content).err
    assert rows(content, "--meter", "BUSHILF_COAST") == counting(AUTUMN, 15, "BUSHILF_COAST,")
    assert "fewer quarters than the row has values" in refusal(content.replace(AUTUMN, "11/08/2021"))


def test_a_day_of_smart_meter_texas_whose_places_do_not_fit_is_refused(refusal):
    day = {"DT": "08/04/2025", "RT": "C", "RD": ",".join([".5-A"] * 100)}
    assert "do not fit a day of 96 quarters" in refusal(json.dumps({"esiid": "1", "energyData": [day]}))


@pytest.mark.parametrize("flows", [("Delivered", "Received"), ("Received", "Delivered")])
def test_edisons_export_is_taken_from_import_whichever_section_is_first(rows, flows):
    content = "".join(
        f'"Data for period starting: {day} 00:00:00  for 24 hours"\n'
        f"Energy  {flow} time period,Usage {flow}(Real energy in kilowatt-hours),Reading quality\n"
        f'"{day} 12:00:00\xa0to {day} 12:15:00","{2 if flow == "Received" else 0.5}",""\n\n'
        for day in ("2023-12-01", "2023-12-02")
        for flow in flows
    )
    found = rows(content, "--timezone", "America/Los_Angeles")
    assert found == ["f0,2023-12-01T20:00:00Z,-1.5", "f0,2023-12-02T20:00:00Z,-1.5"]
