"""Each format, written from a series of intervals with the standard library's clock arithmetic alone."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import accumulate, groupby
from zoneinfo import ZoneInfo

CENTRAL = ZoneInfo("America/Chicago")
DESCRIBED = {"timezone": "America/Chicago", "time_columns": ("when",), "value_column": "use", "unit": "kWh"}
WRITERS = {}


@dataclass(frozen=True)
class Interval:
    start: int
    length_s: int
    value: float

    @property
    def local(self):
        return datetime.fromtimestamp(self.start, CENTRAL)

    @property
    def utc(self):
        return datetime.fromtimestamp(self.start, UTC)

    @property
    def end_by_clock(self):
        return datetime.fromtimestamp(self.start + self.length_s, CENTRAL)

    @property
    def end_by_adding(self):
        return self.local + timedelta(seconds=self.length_s)

    @property
    def per_hour(self):
        return self.value * 3600 / self.length_s


def writer(steps=(900, 1800, 3600), **options):
    def register(write):
        WRITERS[write.__name__] = write, steps, options
        return write

    return register


def table(header, lines):
    return "\n".join([header, *lines]) + "\n"


def by_day(series):
    return [(day, list(rows)) for day, rows in groupby(series, lambda i: i.local.date())]


def totals(series):
    """The moments at which a register is read, and what it shows."""
    moments = [series[0].local, *(i.end_by_clock for i in series)]
    return zip(moments, accumulate((i.value for i in series), initial=52_000), strict=True)


@writer()
def tidy(series):
    return table("meter_id,interval_start_utc,kwh", (f"m,{i.utc:%FT%TZ},{i.value}" for i in series))


@writer(**DESCRIBED)
def local_starts(series):
    return table("when,use", (f"{i.local:%F %R},{i.value}" for i in series))


@writer(**DESCRIBED, time_marks="end")
def ends_by_the_clock(series):
    return table("when,use", (f"{i.end_by_clock:%F %R},{i.value}" for i in series))


@writer(**DESCRIBED, time_marks="end")
def ends_by_adding(series):
    return table("when,use", (f"{i.end_by_adding:%F %R},{i.value}" for i in series))


@writer(**DESCRIBED, time_marks="end")
def ends_by_the_clock_newest_first(series):
    return ends_by_the_clock(series[::-1])


@writer(**DESCRIBED, time_marks="end")
def ends_with_offsets(series):
    return table("when,use", (f"{i.end_by_clock.isoformat()},{i.value}" for i in series))


@writer(**DESCRIBED | {"time_columns": ("UTC time",)})
def heading_says_utc(series):
    return table("UTC time,use", (f"{i.utc:%F %R},{i.value}" for i in series))


@writer(**DESCRIBED | {"time_columns": ("Time (GMT-06:00)",), "unit": "kW"})
def heading_says_standard_time(series):
    return table("Time (GMT-06:00),use", (f"{i.utc - timedelta(hours=6):%F %R},{i.per_hour}" for i in series))


@writer(**DESCRIBED)
def running_totals(series):
    return table("when,use", (f"{at:%F %R},{total:.3f}" for at, total in totals(series)))


@writer()
def home_assistant(series):
    lines = (f"sensor.energy,{total:.3f},{at.astimezone(UTC):%FT%T}.000Z" for at, total in totals(series))
    return table("entity_id,state,last_changed", lines)


def _green_button_csv(series, end):
    lines = (f"Electric usage,{i.local:%F,%R},{end(i):%R},{i.value},kWh" for i in series)
    return table("TYPE,DATE,START TIME,END TIME,USAGE,UNITS", lines)


@writer(timezone="America/Chicago")
def green_button_csv(series):
    return _green_button_csv(series, lambda i: i.end_by_adding - timedelta(minutes=1))


@writer(timezone="America/Chicago")
def green_button_csv_by_the_clock(series):
    return _green_button_csv(series, lambda i: i.end_by_clock)


@writer()
def green_button_xml(series):
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>{i.length_s}</duration><start>{i.start}</start></timePeriod>"
        f"<value>{round(i.value * 1000)}</value></IntervalReading>"
        for i in series
    )
    kind = "<entry><ReadingType><uom>72</uom></ReadingType></entry>"
    return f"<feed>{kind}<entry><IntervalBlock>{readings}</IntervalBlock></entry></feed>"


@writer(timezone="America/Chicago")
def periods_delivered_and_received(series):
    lines = ["Energy Usage Information"]
    for day, rows in by_day(series):
        for direction, kwh in (("Delivered", lambda i: i.value + 1), ("Received", lambda _: 1)):
            lines += ["", f'"Data for period starting: {day} 00:00:00  for 24 hours"']
            lines += [
                f"Energy  {direction} time period,Usage {direction}(Real energy in kilowatt-hours),Quality"
            ]
            lines += [f'"{i.local:%F %T}\u00a0to {i.end_by_clock:%F %T}","{kwh(i):.3f}",""' for i in rows]
    return "\n".join(lines)


@writer(timezone="America/Chicago")
def periods_in_two_columns(series):
    header = "Date,Energy Consumption time Period Start,Energy Consumption time Period End,Delivered,Received"
    spelled = "%m/%d/%Y %I:%M%p "
    lines = (
        f"{i.local:%D},{i.local:{spelled}},{i.end_by_clock:{spelled}},{i.value + 1:.3f},1" for i in series
    )
    return table(header, lines)


@writer(steps=[900])
def smart_meter_texas(series):
    lines = (f"'01,{i.local:%m/%d/%Y},,{i.local:%R},{i.end_by_adding:%R},{i.value}" for i in series)
    return table("ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH", lines)


@writer(steps=[900])
def smart_meter_texas_json(series):
    days = []
    for day, rows in by_day(series):
        used, made = [""] * 100, [""] * 100
        for i in rows:
            place = i.local.hour * 4 + i.local.minute // 15 + (4 if i.local.fold or i.local.hour > 1 else 0)
            used[place], made[place] = f"{i.value + 1:.3f}-A", "1-E"
        days += [
            {"DT": f"{day:%m/%d/%Y}", "RT": kind, "RD": ",".join(rd)}
            for kind, rd in (("C", used), ("G", made))
        ]
    return json.dumps({"data": {"esiid": "01", "energyData": days}})


@writer(steps=[900])
def pecan_street(series):
    lines = (f"661,{i.local:%F %T}{i.local:%z}"[:-2] + f",0.1,{i.per_hour},2" for i in series)
    return table("dataid,local_15min,air1,grid,solar", lines)


@writer(steps=[900])
def class_profiles(series):
    header = ",".join(["PType_WZ,Date", *(f"int_kWh{n}" for n in range(1, 101)), "ADDTIME"])
    lines = (
        ",".join(
            [f"{name},{day:%m/%d/%Y}", *(str(i.value) for i in rows), *[""] * (100 - len(rows)), str(day)]
        )
        for day, rows in by_day(series)
        for name in ("BUSHILF_COAST", "RESHIWR_COAST")
    )
    return table(header, lines)


def _hour_ending(i):
    return f"{i.local:%m/%d/%Y} {i.local.hour + 1:02}:00"


@writer(steps=[3600])
def load_workbook(series):
    return table("Hour Ending,ERCOT", (f"{_hour_ending(i)}{' DST' * i.local.fold},{i.value}" for i in series))


@writer(steps=[3600])
def load_workbook_by_the_clock(series):
    return table("Hour_End,ERCOT", (f"{i.end_by_clock:%F %T}.003,{i.value}" for i in series))


@writer(steps=[3600])
def load_report(series):
    lines = (f"{_hour_ending(i).replace(' ', ',')},1,{i.value},{'NY'[i.local.fold]}" for i in series)
    return table("OperDay,HourEnding,COAST,TOTAL,DSTFlag", lines)


@writer(steps=[900])
def ercot_real_time(series):
    header = "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice,DSTFlag"
    lines = (
        f"{i.local:%D},{i.local.hour + 1},{i.local.minute // 15 + 1},HB_PAN,{i.value},{'NY'[i.local.fold]}"
        for i in series
    )
    return table(header, lines)


@writer(steps=[900])
def gridstatus_io(series):
    lines = (f"{i.local.isoformat()},{i.utc.isoformat()},HB_PAN,REAL_TIME_15_MIN,{i.value}" for i in series)
    return table("interval_start_local,interval_start_utc,location,market,spp", lines)


@writer(steps=[3600])
def noaa_lcd(series):
    lines = (
        f"USW00013904,{i.utc - timedelta(hours=6):%FT%T},FM-15,{i.value},METAR KAUS {i.utc:%d%H%M}Z 18005KT"
        for i in series
    )
    return table("STATION,DATE,REPORT_TYPE,HourlyDryBulbTemperature,REM", lines)


@writer(steps=[3600])
def noaa_ghcnh(series):
    lines = (f"USW00013904|{i.utc:%Y|%m|%d|%H|%M}|{i.value}|5" for i in series)
    return table("Station_ID|Year|Month|Day|Hour|Minute|temperature|temperature_Quality_Code", lines)


@writer(steps=[3600])
def mesonet_in_local_time(series):
    lines = (f"AUS,{i.local:%F %R},{i.value},KAUS {i.utc:%d%H%M}Z 18005KT" for i in series)
    return table("#DEBUG: Format Typ    -> comma\nstation,valid,tmpc,metar", lines)


@writer(steps=[3600])
def mesonet_with_its_zone(series):
    return table("station,valid(America/Chicago),tmpc", (f"AUS,{i.local:%F %R},{i.value}" for i in series))
