"""Zone-wide data from outside: wholesale prices and weather."""

from typing import Annotated, Literal

from msgspec import Meta

from gridloop.contracts import topics
from gridloop.contracts.message import Celsius, IntervalStart, Message, Moment, Name, Price

Sunshine = Annotated[float, Meta(ge=0, le=2000)]


class WholesalePrices(Message, frozen=True, kw_only=True):
    """Prices of consecutive intervals at one settlement point. A correction has a later `known_at`."""

    topic = topics.WHOLESALE_PRICES

    point: Name
    market: Literal["dispatch", "settlement", "day_ahead"]
    interval_start: IntervalStart
    step_s: Annotated[int, Meta(ge=300, le=3600, multiple_of=300)]
    price_usd_mwh: Annotated[tuple[Price, ...], Meta(min_length=1, max_length=3000)]

    @property
    def key(self) -> str:
        return self.point

    @property
    def subject(self) -> str:
        return f"{self.point}/{self.market}/{self.interval_start}"

    @property
    def end(self) -> int:
        return self.interval_start + self.step_s * len(self.price_usd_mwh)

    @property
    def recency(self) -> tuple[int, int]:
        return self.end - self.step_s, self.known_at

    def fault(self) -> str | None:
        ahead_s = 3 * 86_400 if self.market == "day_ahead" else 600
        if self.end - self.step_s > self.known_at + ahead_s:
            return "its interval lies far in the future of known_at"
        return None


class Weather(Message, frozen=True, kw_only=True):
    """One observation at one place."""

    topic = topics.WEATHER

    place: Name
    time: Moment
    temperature_c: Celsius
    relative_humidity_pct: Annotated[float, Meta(ge=0, le=110)] | None = None
    ghi_w_m2: Sunshine | None = None

    @property
    def key(self) -> str:
        return self.place

    @property
    def recency(self) -> tuple[int, int]:
        return self.time, self.known_at

    def fault(self) -> str | None:
        return "it was observed in the future of known_at" if self.time > self.known_at + 600 else None


class WeatherForecast(Message, frozen=True, kw_only=True):
    """Expected weather at `start` and at each `step_s` after it."""

    topic = topics.WEATHER

    place: Name
    start: Moment
    step_s: Annotated[int, Meta(ge=300, le=21_600)] = 3600
    temperature_c: Annotated[tuple[Celsius, ...], Meta(min_length=1, max_length=3000)]
    ghi_w_m2: tuple[Sunshine, ...] | None = None

    @property
    def key(self) -> str:
        return self.place

    def fault(self) -> str | None:
        if self.ghi_w_m2 is not None and len(self.ghi_w_m2) != len(self.temperature_c):
            return "arrays of unequal length: temperature_c and ghi_w_m2"
        return None
