"""The layouts and the times at clock changes are those in the tests of the gridstatus package."""

import pytest

from gridloop.contracts.timegrid import iso
from gridloop.feeds import read_load_forecast, read_system_load


@pytest.mark.parametrize(
    ("day", "endings", "first"),
    [
        ("08/10/2023", "16:15N 16:30N 16:45N 17:00N", "2023-08-10T21:00:00Z"),
        ("08/10/2023", "23:15N 23:30N 23:45N 24:00N", "2023-08-11T04:00:00Z"),
        ("03/13/2016", "01:15N 01:30N 01:45N 03:00N", "2016-03-13T07:00:00Z"),
        ("11/06/2016", "01:15N 01:30N 01:45N 01:00N 01:15Y 01:30Y 01:45Y 02:00Y", "2016-11-06T06:00:00Z"),
    ],
)
def test_system_wide_demand_is_named_by_the_end_of_each_quarter_hour(tmp_path, day, endings, first):
    rows = [f"{day},{ending[:5]},{30_000 + n},{ending[5]}\n" for n, ending in enumerate(endings.split())]
    (tmp_path / "demand.csv").write_text("DeliveryDate,TimeEnding,Demand,DSTFlag\n" + "".join(rows))
    load = read_system_load([tmp_path / "demand.csv"])
    assert iso(load.interval_start[0]) == first
    assert (load.interval_start - load.interval_start[0]).tolist() == [900 * n for n in range(len(rows))]
    assert load.load_mw.tolist() == [30_000 + n for n in range(len(rows))]


def test_of_a_forecast_by_several_models_the_one_in_use_is_read(tmp_path):
    rows = [
        f"08/10/2023,{hour}:00,{mw + hour},{model}\n"
        for hour in (16, 17)
        for mw, model in ((80_000, "A3,N,N"), (85_000, "E,Y,N"))
    ]
    header = "DeliveryDate,HourEnding,SystemTotal,Model,InUseFlag,DSTFlag\n"
    (tmp_path / "forecast.csv").write_text(header + "".join(rows))
    forecast = read_load_forecast([tmp_path / "forecast.csv"])
    assert (iso(forecast.interval_start[0]), *forecast.load_mw) == ("2023-08-10T20:00:00Z", 85_016, 85_017)
