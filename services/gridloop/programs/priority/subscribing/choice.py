"""Each household takes the strips that cost it least, in charges and in going without (Eq. 3.51 to 3.61).

Its heating and cooling can wait, and what that costs is its own discomfort. For load that cannot wait, it
counts the thesis's shortage cost. Tables have a row for each color and a column for each home.
"""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.priority import (
    COLORS,
    SHORTAGE_USD_MWH,
    WHOLE_DAY_H,
    PrioritySettings,
    Strip,
    Subscription,
)
from gridloop.contracts.timegrid import DAY_S, INTERVAL_H
from gridloop.programs.priority.sizing import kept_kw, strips_kw
from gridloop.programs.priority.subscribing.outlook import Outlook
from gridloop.programs.priority.subscribing.waiting import discomfort_usd, seasons

_PEAK = 0.999
"""A strip that is to carry a unit leaves room for this quantile of the other load."""


@dataclass(frozen=True)
class _Candidate:
    """Heating and cooling on one color, with credits for some hours a day."""

    color: int
    hours: float
    power_kw: Floats
    cost_usd: Floats


def choose(outlook: Outlook, number: int, menu: PrioritySettings, multilevel: Bools) -> list[Subscription]:
    """For one feeder's homes. A multilevel home takes one of the shorter offers, if the menu has any."""
    households = _Households(outlook, number, menu)
    whole_day = [households.candidate(color, WHOLE_DAY_H) for color in range(len(COLORS))]
    shorter = [
        households.candidate(color, hours)
        for color, terms in enumerate(menu.terms)
        for hours in sorted(offer.hours for offer in terms.offers)
        if multilevel.any()
    ]
    pairs = zip(_cheapest(whole_day), _cheapest(shorter or whole_day), strict=True)
    return [
        _subscription(with_credits if multilevel[home] else without, home)
        for home, (without, with_credits) in enumerate(pairs)
    ]


def _cheapest(candidates: list[_Candidate]) -> list[_Candidate]:
    """For each home. Of equals it takes the last, which is the most reliable and the longest."""
    candidates = candidates[::-1]
    cost_usd = np.array([candidate.cost_usd for candidate in candidates]).round(6)
    return [candidates[best] for best in cost_usd.argmin(axis=0)]


def _subscription(chosen: _Candidate, home: int) -> Subscription:
    strips = [
        Strip(color=COLORS[color], power_kw=kw, hours=chosen.hours if color == chosen.color else WHOLE_DAY_H)
        for color, kw in enumerate(chosen.power_kw[:, home].tolist())
        if kw > 0
    ]
    return Subscription(strips=tuple(reversed(strips)))


class _Households:
    def __init__(self, outlook: Outlook, number: int, menu: PrioritySettings) -> None:
        self._menu = menu
        self._survey = survey = outlook.surveys[number]
        starts = outlook.inputs.interval_start
        self._hours = len(starts) * INTERVAL_H
        self._reliability = outlook.served.mean(axis=1)
        self._service_usd_mwh = np.array([terms.service_charge_usd_mwh for terms in menu.terms])
        self._for_other_kw = self._kept_for_other_load()
        self._for_unit_kw = outlook.unit_kw(survey) + np.quantile(survey.firm_kw, _PEAK, axis=0)
        _, day = np.unique((starts - starts[0]) // DAY_S, return_inverse=True)
        self._day_hours = np.bincount(day)[:, None] * INTERVAL_H
        self._discomfort_usd = np.zeros(self._for_other_kw.shape)
        self._unit_kwh = np.zeros((len(COLORS), len(self._day_hours), len(self._for_unit_kw)))
        """By color, day and home."""
        for season, course in zip(seasons(survey), outlook.courses, strict=True):
            self._discomfort_usd += discomfort_usd(survey, season, course)
            running_h = np.array([np.bincount(day, row) for row in course.running]) * INTERVAL_H
            self._unit_kwh += running_h[:, :, None] * season.rated_kw

    def _kept_for_other_load(self) -> Floats:
        """Cars and water heaters can wait, so they count for the cheapest color alone."""
        charges = np.array([terms.priority_charge_usd_mwh for terms in self._menu.terms])
        worth_usd_mwh = SHORTAGE_USD_MWH - float(self._service_usd_mwh.min())
        kept = kept_kw(self._survey.firm_kw, charges, self._reliability, worth_usd_mwh)
        if worth_usd_mwh > 0:
            kept[0] = kept_kw(self._survey.other_kw, charges, self._reliability, worth_usd_mwh)[0]
        return kept

    def candidate(self, color: int, hours: float) -> _Candidate:
        kept = self._for_other_kw.copy()
        kept[: color + 1] = self._for_unit_kw
        # Beside its unit, a home keeps the room that it would buy for its other devices.
        kept[0] += (self._for_other_kw[0] - np.quantile(self._survey.firm_kw, _PEAK, axis=0)).clip(min=0)
        power_kw = strips_kw(kept)
        terms = self._menu.terms
        charges = np.array([each.priority_charge_usd_mwh for each in terms])
        offer = terms[color].charged(hours)
        charges[color] = offer.priority_charge_usd_mwh * offer.hours / WHOLE_DAY_H
        unit_kwh = self._unit_kwh[color].sum(axis=0)
        short_kwh = self._firm_load_short_kwh(kept) + self._credits_short_kwh(color, hours, power_kw)
        cost_usd = (
            (charges[:, None] * power_kw).sum(axis=0) * self._hours
            + self._service_usd_mwh[color] * unit_kwh
            + max(SHORTAGE_USD_MWH - self._service_usd_mwh[color], 0.0) * short_kwh
        ) / KWH_PER_MWH
        return _Candidate(color, float(hours), power_kw, cost_usd + self._discomfort_usd[color])

    def _firm_load_short_kwh(self, kept: Floats) -> Floats:
        shares = np.diff(self._reliability, prepend=0.0)
        short_kw = np.array([(self._survey.firm_kw - kw).clip(min=0).mean(axis=0) for kw in kept])
        short_kwh: Floats = (shares[:, None] * short_kw).sum(axis=0) * self._hours
        return short_kwh

    def _credits_short_kwh(self, color: int, hours: float, power_kw: Floats) -> Floats:
        """The whole-day strips of the other colors are drawn on first."""
        whole_day_kw = power_kw.sum(axis=0) - power_kw[color]
        other_kw = (self._survey.other_kw - whole_day_kw).clip(min=0).mean(axis=0)
        needed_kwh = self._unit_kwh[color] + other_kw * self._day_hours
        short_kwh: Floats = (needed_kwh - power_kw[color] * hours).clip(min=0).sum(axis=0)
        return short_kwh * (hours < WHOLE_DAY_H)
