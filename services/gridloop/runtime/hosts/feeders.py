"""What holds for each feeder now: its enrolments, and the latest prices, weather and limits."""

from typing import NamedTuple

from msgspec import Struct, field

from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.message import Effective, Message
from gridloop.contracts.outside import Weather, WeatherForecast, WholesalePrices
from gridloop.contracts.recorded_load import RecordedLoad
from gridloop.contracts.topics import ENROLMENT, FEEDER_LIMITS
from gridloop.runtime.homes.enrolments import Enrolments, EnrolmentState


class Latest(Struct):
    """The last known real-time price at each point, weather at each place, and limits of each feeder."""

    prices: dict[str, WholesalePrices] = field(default_factory=dict)
    weather: dict[str, Weather] = field(default_factory=dict)
    limits: dict[str, list[FeederLimits]] = field(default_factory=dict)

    def of(self, feeder: Feeder) -> "Latest":
        """The part that concerns one feeder."""
        return Latest(
            prices={point: price for point, price in self.prices.items() if point == feeder.settlement_point},
            weather={place: seen for place, seen in self.weather.items() if place == feeder.weather_place},
            limits={feeder.feeder_id: self.limits.get(feeder.feeder_id, [])},
        )

    def take_limits(self, new: FeederLimits, now: int) -> None:
        """Limits for the present come last, so that they hold over those that were planned ahead."""
        before = self.limits.get(new.feeder_id, ())
        kept = [old for old in before if old.end > now and old.subject != new.subject]
        self.limits[new.feeder_id] = sorted([*kept, new], key=lambda limits: limits.horizon == "now")

    def take_zone_wide(self, message: Message) -> None:
        if isinstance(message, WholesalePrices) and message.market != "day_ahead":
            price = self.prices.get(message.point)
            if price is None or message.recency >= price.recency:
                self.prices[message.point] = message
        elif isinstance(message, Weather):
            weather = self.weather.get(message.place)
            if weather is None or message.recency >= weather.recency:
                self.weather[message.place] = message


class Refused(NamedTuple):
    message: Message
    reason: str


class DueMessages(Struct):
    """One interval's messages, by whom they concern."""

    zone_wide: list[Message] = field(default_factory=list)
    by_feeder: dict[str, list[Message]] = field(default_factory=dict)
    refused: list[Refused] = field(default_factory=list)

    def of(self, feeder: Feeder) -> list[Message]:
        """The messages that concern one feeder. Zone-wide ones come first."""
        zone_wide = [message for message in self.zone_wide if _concerns(message, feeder)]
        return zone_wide + self.by_feeder.get(feeder.feeder_id, [])


class Feeders(Struct):
    enrolments: dict[str, Enrolments] = field(default_factory=dict)
    latest: Latest = field(default_factory=Latest)

    def take(self, messages: list[Message], now: int) -> DueMessages:
        """Apply the messages that are due, in their order."""
        due = DueMessages()
        for message in messages:
            if message.topic.zone_wide:
                self.latest.take_zone_wide(message)
                due.zone_wide.append(message)
            elif reason := self._take_for_feeder(message, now):
                due.refused.append(Refused(message, reason))
            else:
                due.by_feeder.setdefault(message.feeder_id, []).append(message)
        return due

    def _take_for_feeder(self, message: Message, now: int) -> str | None:
        """Returns the reason if the message is refused."""
        feeder_id, topic = message.feeder_id, message.topic
        if feeder_id not in self.enrolments:
            if not isinstance(message, Feeder):
                return f"unknown feeder {feeder_id!r}"
            self.enrolments[feeder_id] = Enrolments(EnrolmentState(feeder=message))
        if topic in ENROLMENT and isinstance(message, Effective):
            return self.enrolments[feeder_id].take(message)
        if topic is FEEDER_LIMITS and isinstance(message, FeederLimits):
            self.latest.take_limits(message, now)
        return None


def _concerns(message: Message, feeder: Feeder) -> bool:
    if isinstance(message, WholesalePrices):
        return message.point == feeder.settlement_point
    if isinstance(message, Weather | WeatherForecast):
        return message.place == feeder.weather_place
    return isinstance(message, RecordedLoad) and message.recording == feeder.simulation.recording
