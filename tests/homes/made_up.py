"""Made-up homes whose heating and cooling are known, by rules that owe nothing to the fit's model."""

from datetime import date

import numpy as np
import polars as pl

from gridloop.contracts.series import MeterSeries, PriceSeries, WeatherSeries
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE, day_bounds
from gridloop.feeds.tables.export import utc_column, write_table

JULY = date(2018, 7, 1)


class Town:
    """Hourly weather from a local midnight on, with seasons and with spells of a few days."""

    def __init__(self, first_day=JULY, days=21, seed=0):
        self.chance = np.random.default_rng(seed)
        self.start = day_bounds(first_day, DEFAULT_TIMEZONE)[0] + 3600 * np.arange(24 * days)
        self.hour = (self.start // 3600 - 6) % 24
        day = first_day.timetuple().tm_yday + np.arange(24 * days) / 24
        spells_c = np.interp(day, day[::48], self.chance.normal(0, 3, len(day[::48])))
        self.outdoor_c = 20 - 10 * np.cos((day - 20) / 58.1) + 5 * np.cos((self.hour - 15) / 3.82) + spells_c
        self.sun_w_m2 = 850 * np.cos((self.hour - 12) / 3.82).clip(0)
        humidity = np.full(len(day), np.nan)
        self.weather = WeatherSeries(self.start, self.outdoor_c, humidity, self.sun_w_m2, 3600)
        price = 25 + 10 * np.cos((self.hour - 16) / 3.82) + 600 * ((self.hour == 16) & (day % 2 < 1))
        self.prices = PriceSeries(self.start, price, 3600)

    def other(self):
        evening = 1 + 0.8 * ((self.hour >= 17) & (self.hour < 22))
        return 0.2 + evening * self.chance.gamma(3, 0.15, len(self.start))

    def cooling(self, kw_c=0.14):
        return kw_c * (self.outdoor_c + self.sun_w_m2 / 200 - 20).clip(0)

    def heating(self, kw_c):
        return kw_c * (14 - self.outdoor_c).clip(0)

    def usual(self):
        return self.other() + self.cooling()

    def solar(self):
        return self.usual() - 5 * self.sun_w_m2 / 1000

    def meters(self, minutes=60, **hourly_kwh):
        """Within an hour, the readings differ by chance."""
        steps = 60 // minutes
        kwh = np.stack(list(hourly_kwh.values()), axis=1).repeat(steps, axis=0) / steps
        kwh = (kwh * self.chance.uniform(0.9, 1.1, kwh.shape)).round(3)
        return MeterSeries(
            tuple(hourly_kwh), self.start[0] + 60 * minutes * np.arange(len(kwh)), kwh, 60 * minutes
        )

    def street(self, homes=6, minutes=60):
        return self.meters(minutes, **{f"{number:03d}": self.usual() for number in range(homes)})

    def write(self, folder, meters):
        """Writes meters.csv, weather.csv and prices.csv."""
        write_table(table_of(meters), folder / "meters.csv")
        weather = {"temperature_c": self.outdoor_c, "ghi_w_m2": self.sun_w_m2}
        write_table(pl.DataFrame({"time_utc": utc_column("", self.start), **weather}), folder / "weather.csv")
        prices = {
            "interval_start_utc": utc_column("", self.start),
            "price_usd_mwh": self.prices.price_usd_mwh,
        }
        write_table(pl.DataFrame(prices), folder / "prices.csv")


def table_of(meters):
    start = utc_column("", meters.interval_start)
    return pl.concat(
        pl.DataFrame({"meter_id": meter_id, "interval_start_utc": start, "kwh": kwh}).drop_nans()
        for meter_id, kwh in zip(meters.meter_ids, meters.kwh.T, strict=True)
    )
