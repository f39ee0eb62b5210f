"""What the hedge service remembers of one feeder."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.added import Added
from gridloop.contracts.arrays import Ints
from gridloop.contracts.events import EventTerms
from gridloop.contracts.hedge_messages import PriceOutlook
from gridloop.programs.hedge.event import Event
from gridloop.programs.hedge.headroom import Headroom
from gridloop.programs.hedge.policy import PolicyState
from gridloop.runtime.homes.roster import grown


class Retailer(Struct):
    policy: PolicyState = field(default_factory=PolicyState)
    waiting_reason: str = ""
    today: int = 0
    quiet_days: list[int] = field(default_factory=list)
    """The ordinals of recent days on which no home was set back."""
    unheard: Added[tuple[int, ...]] = ()
    """The starts of scheduled events that passed while the feeder was not active, and count in no limit."""

    def note_unheard(self, scheduled: Sequence[EventTerms], now: int, *, active: bool) -> None:
        running = {terms.start for terms in scheduled if terms.start <= now < terms.end}
        unheard = set(self.unheard) - running if active else set(self.unheard) | (running & {now})
        self.unheard = tuple(sorted(unheard & {terms.start for terms in scheduled}))


class BeforeShadow(Struct):
    """What homes had really been through when shadow mode began."""

    policies: dict[str, PolicyState]
    released_at: Ints


class HedgeState(Struct):
    retailers: dict[str, Retailer] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    outlook: PriceOutlook | None = None
    last_interval: int = 0
    price_seen: tuple[int, int] = (0, 0)
    season: int = 0
    burden_s: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """How long each home has been set back in this season."""
    released_at: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    headroom: Headroom = field(default_factory=Headroom)
    before_shadow: Added[BeforeShadow | None] = None
    """Shadow mode acts on no home, so what it uses up of their limits and their rest is given back."""

    def enter_shadow(self) -> None:
        # A release that kept no such record may have been in shadow already, with no home ever set back.
        if self.headroom.last_held:
            policies = {name: copy(retailer.policy) for name, retailer in self.retailers.items()}
            self.before_shadow = BeforeShadow(policies, self.released_at.copy())
        else:
            self.before_shadow = BeforeShadow({}, np.zeros_like(self.released_at))

    def leave_shadow(self, before: BeforeShadow) -> None:
        for name, retailer in self.retailers.items():
            retailer.policy = before.policies.get(name, PolicyState())
        self.released_at = grown(before.released_at, len(self.released_at))
        self.before_shadow = None
