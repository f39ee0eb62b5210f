"""One feeder on the embedded host, with whatever prices, controls and readings a test gives it."""

import numpy as np

from gridloop.contracts import codec, topics
from gridloop.contracts.clock import Mark, Tick
from gridloop.contracts.enrolment import Feeder, Home, Tariff
from gridloop.contracts.hedge import HedgeSettings
from gridloop.contracts.hedge_messages import HedgeEvent
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.contracts.rejection import Rejection
from gridloop.programs import PROGRAMS
from gridloop.runtime.homes.roster import Roster
from gridloop.runtime.hosts.embedded import EmbeddedHost
from gridloop.runtime.hosts.partition import Partition
from gridloop.signals.feeder import ActiveDecisions, signals_at
from tests.programs.hedge.histories import JULY

HOUR = 3600
PLAIN = {"policy": "strike", "fallback_control_share": 0.0}


def header(known_at, writer="driver"):
    return {"writer": writer, "known_at": known_at, "feeder_id": "f"}


def homes(count, first=0, **fields):
    numbers = range(first, first + count)
    return [Home(**header(0), home_id=f"h{n}", account=f"a{n}", program="hedge", **fields) for n in numbers]


def prices(values, start=JULY, market="settlement", step_s=900, known_at=None):
    """A settlement price is known as its interval ends, and a dispatch price as it begins."""
    return [
        WholesalePrices(
            writer="driver",
            known_at=known_at or start + (n + (market == "settlement")) * step_s,
            point="HB_SOUTH",
            market=market,
            interval_start=start + n * step_s,
            step_s=step_s,
            price_usd_mwh=(float(price),),
        )
        for n, price in enumerate(values)
        if not np.isnan(price)
    ]


def weather(hours, temperature_c=35.0, start=JULY):
    return [
        Weather(writer="driver", known_at=at, place="default", time=at, temperature_c=float(degrees))
        for at, degrees in zip(range(start, 2**40, HOUR), np.broadcast_to(temperature_c, hours), strict=False)
    ]


def spike(*quarters, high=1060.0):
    """Runs of so many quarter-hours, calm and high in turn."""
    return np.repeat([high if n % 2 else 20.0 for n in range(len(quarters))], quarters)


class Live:
    def __init__(self, records, services=("hedge",), start=JULY, **settings):
        settings = HedgeSettings(**(PLAIN | settings))
        self.feeder = Feeder(**header(0), writers=services, hedge=settings, tariff=Tariff(open_days=3))
        self.roster = Roster(self.feeder, [record for record in records if isinstance(record, Home)])
        self.heard, self.now = [], start
        self.host = EmbeddedHost([PROGRAMS.service(name) for name in services], self.heard.append)
        self._waiting = [self.feeder, *records]
        self._saved = [{} for _ in services]

    def run(self, hours, messages=(), step_s=300):
        self._waiting = sorted([*self._waiting, *messages], key=lambda message: -message.known_at)
        marked = [topic.name for topic in topics.TOPICS.values() if "driver" in topic.writers]
        for now in range(self.now, self.now + int(hours * HOUR), step_s):
            due = []
            while self._waiting and self._waiting[-1].known_at <= now:
                due.append(codec.checked(self._waiting.pop()))
            clock = {"writer": "driver", "known_at": now, "interval_start": now}
            self.host.publish([*due[::-1], Tick(**clock), *(Mark(**clock, on=name) for name in marked)])
            self.host.run()
            self.now = now + step_s
        assert not self.of(Rejection)
        return self

    def restart(self):
        """Go on from saved state alone."""
        for partition, saved in zip(self.host.partitions, self._saved, strict=True):
            saved.update(partition.save())
            Partition.__init__(
                partition, partition.service, {k: v for k, v in saved.items() if v is not None}
            )
        return self

    def of(self, kind):
        return [message for message in self.heard if isinstance(message, kind)]

    def events(self, retailer="default"):
        ends = [e for e in self.of(HedgeEvent) if e.action == "end" and e.retailer == retailer]
        return [(event.started_at, event.ended_at) for event in ends]

    def setbacks(self, until=None, start=JULY):
        """Each home's setback in each interval, as a gateway would work it out from the decisions."""
        decisions, rows, by_time = ActiveDecisions(), [], {}
        for message in self.heard:
            if not isinstance(message, Mark) and message.topic is topics.HEDGE_EVENTS:
                by_time.setdefault(message.known_at, []).append(codec.checked(message))
        for now in range(start, until or self.now, 300):
            decisions.take(by_time.get(now, ()), now)
            rows.append(signals_at(PROGRAMS.signal_rules(), decisions, self.roster, now).setback_c)
        return np.array(rows)
