"""The topics, and who may be waited for on each."""

from dataclasses import dataclass

DRIVER = "driver"
"""The writer of a replay's inputs. Its marks also cover enrolments and controls."""

GATEWAY = "gateway"
"""Stands for real devices. They send no marks, so a feeder that lists it is decided at deadlines."""


@dataclass(frozen=True, eq=False)
class Topic:
    name: str
    description: str
    writers: tuple[str, ...] = ()
    """Those to wait for, where a feeder's record lists them."""
    compacted: bool = False
    retention_days: int | None = 14
    """None keeps records for ever."""
    zone_wide: bool = False
    """The writer sends a copy to every partition."""
    trails: bool = False
    """What is written in one interval becomes known when that interval ends."""
    decides: bool = False
    """It carries what a program tells homes."""


FEEDERS = Topic("feeders", "Each feeder's record.", (DRIVER,), compacted=True, retention_days=None)
HOMES = Topic("homes", "Each home's enrolment.", (DRIVER,), compacted=True, retention_days=None)
CONTROLS = Topic(
    "controls", "Comfort, opt-outs and operators' orders.", (DRIVER,), compacted=True, retention_days=None
)
CREDENTIALS = Topic("credentials", "Hashes of secrets and invitations.", compacted=True, retention_days=None)
AUDIT = Topic(
    "audit", "Who changed what, and which feeders are set aside.", compacted=True, retention_days=None
)
TICKS = Topic("ticks", "The start of each interval, and its deadlines.", zone_wide=True)
WHOLESALE_PRICES = Topic("wholesale-prices", "ERCOT's prices.", (DRIVER,), zone_wide=True)
WEATHER = Topic(
    "weather", "Observed and forecast weather, and a replay's recorded load.", (DRIVER,), zone_wide=True
)
METER_READINGS = Topic(
    "meter-readings", "Homes' meters and the feeder's head.", ("simulator", GATEWAY), trails=True
)
DEVICE_READINGS = Topic("device-readings", "What devices report.", ("simulator", GATEWAY), trails=True)
FORECASTS = Topic("forecasts", "Forecasts of load and prices.", ("forecast",))
FEEDER_LIMITS = Topic("feeder-limits", "The limits that the network sets.", ("network",))
BIDS = Topic("bids", "Devices' bids for one interval.", ("bidding", GATEWAY))
PRICES = Topic("prices", "The local price and the awards.", ("market",), decides=True)
HEDGE_EVENTS = Topic("hedge-events", "A retailer's thermostat events.", ("hedge",), decides=True)
POWER_PROFILES = Topic("power-profiles", "Each home's low-tariff power limits.", ("dapp",), decides=True)
SERVICE_LEVELS = Topic("service-levels", "The strips of power that are served.", ("priority",), decides=True)
LEDGER = Topic("ledger", "Postings, with homes under pseudonyms.", ("settlement",), retention_days=None)
REJECTED = Topic("rejected", "Messages and rows that were refused, with the reason.", retention_days=30)

TOPICS = {topic.name: topic for topic in list(globals().values()) if isinstance(topic, Topic)}
ENROLMENT = (FEEDERS, HOMES, CONTROLS)
DECISIONS = tuple(topic for topic in TOPICS.values() if topic.decides)
"""What programs tell homes."""

_IN_TURN = (FORECASTS, FEEDER_LIMITS, BIDS, *DECISIONS, METER_READINGS, LEDGER)
SERVICE_ORDER = tuple(dict.fromkeys(name for topic in _IN_TURN for name in topic.writers if name != GATEWAY))
"""The stream processors' services, in the order in which they act within an interval."""
