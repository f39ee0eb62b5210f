"""What devices do with a command, an event or a home's limit, and a kind that is added from outside."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from gridloop.contracts.devices import Appliance, Battery, Car, Solar, WaterHeater
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.contracts.errors import InputError
from gridloop.contracts.message import Header
from gridloop.contracts.readings import ApplianceReadings, BatteryReadings
from gridloop.programs.market.bidding.device import DeviceRule, Wishes
from gridloop.programs.market.bidding.devices import RULES
from gridloop.runtime.homes.fleet import fleets
from gridloop.runtime.homes.roster import Roster
from gridloop.signals.feeder import Signals
from gridloop.simulator.device import DeviceModel, Span, Surroundings
from gridloop.simulator.devices import MODELS, car, water_heater
from gridloop.simulator.fleets import Fleets
from gridloop.simulator.stock import Stock, draw_homes
from tests.programs.market.devices.bench import Watched, priced

HEADER = Header(writer="driver", known_at=0, feeder_id="f")
FEEDER = Feeder(**HEADER, writers=())
NOW = 1_565_900_100


class House:
    """One home whose other load is 3 kW. Its car has 10 hours for 20 kWh, and its tank wants heat."""

    def __init__(self, **devices):
        self.fleets = Fleets(Roster(FEEDER, [Home(**HEADER, home_id="a", account="a", **devices)]))
        self.states = {}
        self.fleets.spans(self.states, Surroundings(NOW, 25.0, 0.0, np.zeros(1)))
        self.set("car", needed_kwh=20.0, departs_at=NOW + 36_000)
        self.set("water_heater", water_c=49.0)

    def set(self, kind, **values):
        if kind in self.states:
            self.states[kind].columns |= {name: np.array([value]) for name, value in values.items()}

    def run(self, at=NOW, sun_w_m2=0.0, limit_kw=np.nan, setback_c=0.0, **commands):
        signals, around = Signals.empty(1), Surroundings(at, 25.0, sun_w_m2, np.array([3.0]))
        signals.limit_kw[:], signals.setback_c[:] = limit_kw, setback_c
        for kind, power_kw in commands.items():
            signals.commands(kind).power_kw[:] = power_kw
        results = self.fleets.run(self.states, self.fleets.spans(self.states, around), signals, around)
        return {m.fleet.kind: round(kw[0], 6) for m, (kw, _) in zip(self.fleets.models, results, strict=True)}


def house():
    return House(car=Car(), water_heater=WaterHeater(), battery=Battery())


@pytest.mark.parametrize(
    ("signal", "expected_kw"),
    [
        ({}, (4.5, 7.2, 0.5)),
        ({"setback_c": 2.0}, (0, 0, -3)),
        ({"limit_kw": 10.0}, (4.5, 2.5, 0)),
        ({"limit_kw": 6.0}, (0, 3, 0)),
        ({"limit_kw": 1.0}, (0, 0, -2)),
        ({"limit_kw": 17.0}, (4.5, 7.2, 2.3)),
        ({"car": -5.0, "water_heater": -5.0, "battery": -50.0}, (0, 0, -5)),
    ],
    ids=["own control", "event", "limit", "tight limit", "under the load", "spare room", "told to sell"],
)
def test_devices_follow_their_homes_signal(signal, expected_kw):
    assert house().run(**signal) == dict(zip(("water_heater", "car", "battery"), expected_kw, strict=True))


def test_a_departure_a_cold_tank_and_the_reserve_come_before_any_signal():
    home = house()
    home.set("car", departs_at=NOW + 3600)
    home.set("water_heater", water_c=45.0)
    home.set("battery", stored_kwh=2.7)
    assert home.run(setback_c=2.0, car=0.0, battery=-5.0) == {"water_heater": 4.5, "car": 7.2, "battery": 0}


def test_a_battery_that_is_all_reserve_never_discharges():
    assert House(battery=Battery(reserve_share=1.0)).run(battery=-5.0) == {"battery": 0}


def test_on_its_own_a_battery_stores_the_solar_surplus():
    power_kw = House(battery=Battery(), solar=Solar(power_kw=8.0)).run(sun_w_m2=900.0)
    assert power_kw["battery"] == pytest.approx(-power_kw["solar"] - 3)
    assert power_kw["battery"] > 1


def test_a_waiting_car_resumes_within_a_quarter_hour_when_commands_stop():
    home = House(car=Car())
    home.run(car=0.0)
    assert [home.run(NOW + seconds)["car"] for seconds in (300, 1200)] == [0, 7.2]


def fleet_of(kind, homes):
    return fleets(Roster(FEEDER, draw_homes(HEADER, range(homes), 0, Stock(shares={kind: 1.0}))))[kind]


def test_cars_keep_the_habits_of_the_measured_private_chargers(data):
    table = pl.read_csv(data / "homes/ev_sessions_norway_residential.csv.gz", try_parse_dates=True)
    table = table.drop_nulls().filter(pl.col("charger_type") == "Private")
    came, left = (table[name].dt.epoch("s").to_numpy() for name in ("plug_in_utc", "plug_out_utc"))
    local = table["plug_in_utc"].dt.convert_time_zone("Europe/Oslo")
    measured = (
        (local.dt.hour() + local.dt.minute() / 60).to_numpy(),
        (left - came) / 3600,
        table["energy_kwh"],
    )
    spans = table.group_by("user_id").agg(
        (pl.col("plug_in_utc").max() - pl.col("plug_in_utc").min()).alias("d")
    )
    a_day = len(table) / (spans["d"].dt.total_days() + 1).sum()

    model, busy_until, stays = car.CarModel(fleet_of("car", 150)), np.zeros(150), []
    for day in range(60):
        visits = model.visits(date(2018, 6, 1) + timedelta(days=day))
        free = visits.arrives_at >= busy_until[visits.places]
        busy_until[visits.places[free]] = visits.departs_at[free]
        hours = (visits.departs_at - visits.arrives_at) / 3600
        stays.append(np.array([(visits.arrives_at / 3600 - 5) % 24, hours, visits.needed_kwh])[:, free])
    simulated = np.hstack(stays)
    assert simulated.shape[1] / 150 / 60 == pytest.approx(a_day, rel=0.1)
    for ours, theirs in zip(simulated, map(np.asarray, measured), strict=True):
        assert ours.mean() == pytest.approx(theirs.mean(), rel=0.1)
        shares = np.arange(0.05, 1, 0.05)
        assert abs((ours[:, None] <= np.quantile(theirs, shares)).mean(axis=0) - shares).max() < 0.1


def test_tanks_give_as_much_heat_as_austins_modelled_homes(data):
    table = pl.read_parquet(data / "homes/homes_simulated_resstock_travis_2018.parquet")
    model = water_heater.WaterHeaterModel(fleet_of("water_heater", 60))
    starts = 1_514_764_800 + 6 * 3600 * np.arange(0, 1460, 7)
    hourly_kwh = np.mean([model.draws_kwh(int(start)).mean() * 12 for start in starts])
    assert hourly_kwh == pytest.approx(table["hot_water_thermal_kwh"].mean(), rel=0.1)


def test_batteries_deepen_the_hedges_events_and_hold_dapps_limits():
    settings = {"programs": ("hedge", "dapp"), "last_day": date(2030, 8, 10), "price_timing": "hindsight"}
    history = priced(lambda hour: np.where((hour >= 16) & (hour < 18), 900, 25), date(2030, 8, 10))
    run = Watched(history, stock=Stock(shares={"battery": 1.0}), limit_kw=26.0, **settings)
    flat_kw, hedge_kw, dapp_kw = (
        run.table(BatteryReadings, "power_kw", name) for name in ("flat", "hedge", "dapp")
    )
    assert flat_kw.min() == 0
    assert hedge_kw[(run.hour >= 16) & (run.hour < 18)].sum(axis=1).mean() < -3
    assert dapp_kw[run.result.runs["flat"].load_kw[0] > 26].sum(axis=1).mean() < -1


class PumpModel(DeviceModel):
    typical = Appliance(power_kw=1.5, settings={"hours_a_day": 6.0})
    divisible = False

    def start(self):
        return {"level": self.zeros}

    def span(self, memory, around):
        return Span(self.zeros, self.fleet.power_kw * (memory["level"] > 0))

    def run(self, memory, power_kw, around):
        owed_h = self.fleet.setting("hours_a_day", 6.0) / 288 - (power_kw > 0) / 12
        memory["level"] = memory["level"] + owed_h
        return memory


class PumpRule(DeviceRule):
    def bid(self, memory, outlook):
        return Wishes(outlook.ahead_usd_mwh * memory["level"], self.fleet.power_kw, firm=memory["level"] > 12)


@pytest.fixture
def pool_pump(monkeypatch):
    monkeypatch.setitem(MODELS, "pool_pump", PumpModel)
    monkeypatch.setitem(RULES, "pool_pump", PumpRule)


@pytest.mark.usefixtures("pool_pump")
def test_a_new_kind_takes_one_module_in_the_simulator_and_one_in_the_bidding_service():
    history = priced(lambda hour: np.where((hour >= 12) & (hour < 14), 500, 25))
    run = Watched(history, stock=Stock(shares={"pool_pump": 0.5}), price_timing="hindsight")
    dear = (run.hour >= 12) & (run.hour < 14)
    assert run.table(ApplianceReadings, "power_kw", "flat")[dear].any()
    assert not run.table(ApplianceReadings, "power_kw")[dear].any()
    assert run.figures["market"]["devices"]["pool_pump"]["drawn_kwh"] > 25


def test_a_kind_of_device_that_nothing_would_bid_for_is_an_error_on_the_market(monkeypatch):
    monkeypatch.setitem(MODELS, "pool_pump", PumpModel)
    with pytest.raises(InputError, match="no rule by which a pool_pump bids"):
        Watched(priced(lambda hour: hour * 0 + 25), stock=Stock(shares={"pool_pump": 0.5}))
