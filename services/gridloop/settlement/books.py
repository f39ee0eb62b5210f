"""Turns what a day should cost into postings: the whole at first, and after that only differences."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from msgspec import Struct, field

from gridloop.contracts.arrays import Bools, Floats, Ints
from gridloop.contracts.ledger import CUSTOMER, FEEDER_PARTY, Leg, Postings
from gridloop.contracts.message import BLOCK_HOMES, Header
from gridloop.contracts.money import to_micro_usd
from gridloop.runtime.homes.roster import Roster, grown

_LEAST_KWH = 1e-9


@dataclass(frozen=True)
class Charge:
    """Each account in ``usd`` is credited, and ``payer`` is debited with their sum, so it always balances."""

    kind: str
    homes: Bools | None
    """Whom it concerns; the arrays have a row for every home of the roster. None: the feeder, in one row."""
    energy_kwh: Floats
    usd: Mapping[str, Floats]
    payer: str = CUSTOMER


class Posted(Struct, frozen=True):
    """The sum of all postings of one day and kind."""

    revision: int
    of_feeder: bool
    energy_kwh: Floats
    micro_usd: dict[str, Ints]


class Books(Struct):
    """What has been posted for one day, by kind."""

    posted: dict[str, Posted] = field(default_factory=dict)

    def settle(self, header: Header, day: date, roster: Roster, charges: Iterable[Charge]) -> list[Postings]:
        """``charges`` are all that the day should hold: a kind that is no longer among them is reversed."""
        by_kind: dict[str, list[Charge]] = {kind: [] for kind in self.posted}
        for charge in charges:
            by_kind.setdefault(charge.kind, []).append(charge)
        postings: list[Postings] = []
        for kind, parts in sorted(by_kind.items()):
            old = self.posted.get(kind) or Posted(-1, parts[0].homes is None, np.zeros(0), {})
            parties = [FEEDER_PARTY] if old.of_feeder else [home.account for home in roster.homes]
            new = _total(parts, old, len(parties))
            if difference := list(_difference(header, day, kind, parties, old, new)):
                self.posted[kind] = new
                postings += difference
        return postings


def _total(charges: list[Charge], old: Posted, size: int) -> Posted:
    energy_kwh = np.zeros(size)
    legs = {account: np.zeros(size, dtype=np.int64) for account in old.micro_usd}
    for charge in charges:
        concerned = True if charge.homes is None else charge.homes
        energy_kwh += np.where(concerned, charge.energy_kwh, 0.0)
        for account, usd in charge.usd.items():
            amount = to_micro_usd(np.where(concerned, usd, 0.0))
            legs[charge.payer] = legs.get(charge.payer, 0) + amount
            legs[account] = legs.get(account, 0) - amount
    return Posted(old.revision + 1, old.of_feeder, energy_kwh, legs)


def _difference(
    header: Header, day: date, kind: str, parties: Sequence[str], old: Posted, new: Posted
) -> Iterator[Postings]:
    size = len(parties)
    energy_kwh = new.energy_kwh - grown(old.energy_kwh, size)
    legs = {
        account: amounts - grown(old.micro_usd[account], size) if account in old.micro_usd else amounts
        for account, amounts in sorted(new.micro_usd.items())
    }
    changed = np.flatnonzero(np.any([np.abs(energy_kwh) > _LEAST_KWH, *legs.values()], axis=0))
    for first in range(0, len(changed), BLOCK_HOMES):
        rows = changed[first : first + BLOCK_HOMES]
        yield Postings(
            **header,
            day=day,
            kind=kind,
            revision=new.revision,
            parties=tuple(parties[row] for row in rows.tolist()),
            energy_kwh=energy_kwh[rows],
            legs=tuple(Leg(account, amounts[rows]) for account, amounts in legs.items()),
        )
