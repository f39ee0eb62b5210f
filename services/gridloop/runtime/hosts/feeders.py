"""What holds for each feeder now: its enrolments, and the latest prices, weather and limits."""

from msgspec import Struct, field

from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.message import Effective, Message
from gridloop.contracts.outside import Weather, WeatherForecast, WholesalePrices
from gridloop.contracts.topics import ENROLMENT, FEEDER_LIMITS
from gridloop.runtime.homes.enrolments import Enrolments, EnrolmentState


class Latest(Struct):
    """The last known real-time price at each point, weather at each place, and limits of each feeder."""

    prices: dict[str, WholesalePrices] = field(default_factory=dict)
    weather: dict[str, Weather] = field(default_factory=dict)
    limits: dict[str, list[FeederLimits]] = field(default_factory=dict)

    def take_limits(self, new: FeederLimits, now: int) -> None:
        kept = [
            old for old in self.limits.get(new.feeder_id, ()) if old.end > now and old.subject != new.subject
        ]
        self.limits[new.feeder_id] = sorted([*kept, new], key=lambda limits: limits.horizon == "now")

    def take(self, message: Message) -> None:
        if isinstance(message, WholesalePrices) and message.market != "day_ahead":
            if message.recency >= self.prices.setdefault(message.point, message).recency:
                self.prices[message.point] = message
        elif (
            isinstance(message, Weather)
            and message.recency >= self.weather.setdefault(message.place, message).recency
        ):
            self.weather[message.place] = message


class News(Struct):
    """One interval's messages, by whom they concern."""

    zone_wide: list[Message]
    by_feeder: dict[str, list[Message]]
    refused: list[tuple[Message, str]]

    def of(self, feeder: Feeder) -> list[Message]:
        """Zone-wide messages come first."""
        own = self.by_feeder.get(feeder.feeder_id, [])
        return [m for m in self.zone_wide if _concerns(m, feeder)] + own if self.zone_wide else own


class Feeders(Struct):
    enrolments: dict[str, Enrolments] = field(default_factory=dict)
    latest: Latest = field(default_factory=Latest)

    def take(self, messages: list[Message], now: int) -> News:
        """Apply the messages that are due, in their order."""
        news, known = News([], {}, []), self.enrolments
        for message in messages:
            feeder_id, topic, reason = message.feeder_id, message.topic, None
            if topic.zone_wide:
                self.latest.take(message)
                news.zone_wide.append(message)
                continue
            if feeder_id not in known and isinstance(message, Feeder):
                known[feeder_id] = Enrolments(EnrolmentState(message))
            if feeder_id not in known:
                reason = f"unknown feeder {feeder_id!r}"
            elif topic in ENROLMENT and isinstance(message, Effective):
                reason = known[feeder_id].take(message)
            elif topic is FEEDER_LIMITS and isinstance(message, FeederLimits):
                self.latest.take_limits(message, now)
            if reason:
                news.refused.append((message, reason))
            else:
                news.by_feeder.setdefault(feeder_id, []).append(message)
        return news


def _concerns(message: Message, feeder: Feeder) -> bool:
    if isinstance(message, WholesalePrices):
        return message.point == feeder.settlement_point
    return isinstance(message, Weather | WeatherForecast) and message.place == feeder.weather_place
