"""What a replay's households and its operator expect of each color."""

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.priority import PrioritySettings
from gridloop.contracts.timegrid import INTERVAL_S
from gridloop.programs.priority.menu import threshold_usd_mwh
from gridloop.programs.priority.steering import steered
from gridloop.programs.priority.subscribing.survey import Survey, survey
from gridloop.programs.priority.subscribing.waiting import course, seasons
from gridloop.replay.inputs import Inputs

_HEATING_BELOW_C = 16.0


class Outlook:
    """It rests on the menu's reliabilities and expected prices, and not on its charges."""

    def __init__(self, inputs: Inputs, menu: PrioritySettings) -> None:
        self.inputs = inputs
        self.surveys = [survey(inputs, number) for number in range(inputs.scenario.feeders)]
        self.served = _served(inputs, menu)
        """By color and interval."""
        load_kw = np.sum([each.hvac_load_kw for each in self.surveys], axis=0)
        leak = float(np.median(np.concatenate([each.model.leak for each in self.surveys])))
        heats = inputs.outdoor_c < _HEATING_BELOW_C
        cooling, heating = zip(*map(seasons, self.surveys), strict=True)
        self.courses = (
            course(cooling, load_kw * ~heats, leak, self.served),
            course(heating, load_kw * heats, leak, self.served),
        )
        """In the order of ``seasons``."""

    def priced_at_cost(self, menu: PrioritySettings) -> PrioritySettings:
        """Each color's priority charge is what its heating and cooling cost to serve, beyond green's.

        The breakpoints of Eq. 2.13 price a strip as if it were used in full and its interrupted energy were
        never bought. Households would then give up more comfort than their waiting saves.
        """
        flat_usd_mwh = self.inputs.flat_rate_usd_mwh
        beyond_usd_mwh = self.inputs.wholesale_usd_mwh - flat_usd_mwh
        load_kw, strips_kw = np.zeros(self.served.shape), 0.0
        for each in self.surveys:
            strips_kw += float(self.unit_kw(each).sum())
            for season, own in zip(seasons(each), self.courses, strict=True):
                load_kw += own.running * season.rated_kw.sum()
        cost_usd_mwh = (load_kw * beyond_usd_mwh).mean(axis=1) / (strips_kw or 1.0)
        # Waiting can move load into a dearer time, but no color costs more than a better one.
        cost_usd_mwh = np.minimum.accumulate(cost_usd_mwh[::-1])[::-1]
        charges = (cost_usd_mwh - cost_usd_mwh[0]).round(6).tolist()
        green, yellow, red = (
            replace(terms, priority_charge_usd_mwh=charge, service_charge_usd_mwh=flat_usd_mwh)
            for terms, charge in zip(menu.terms, charges, strict=True)
        )
        return replace(menu, green=green, yellow=yellow, red=red)

    def unit_kw(self, survey: Survey) -> Floats:
        """The most that each home's heating and cooling will draw."""
        pairs = zip(seasons(survey), self.courses, strict=True)
        rated_kw: Floats = np.max([season.rated_kw * own.running.any() for season, own in pairs], axis=0)
        return rated_kw


def _served(inputs: Inputs, menu: PrioritySettings) -> Bools:
    """As the service would decide without a limit, on the last price that had been published."""
    lag = 0 if inputs.scenario.price_timing == "hindsight" else inputs.history.prices.step_s // INTERVAL_S
    known_usd_mwh = inputs.wholesale_usd_mwh[(np.arange(len(inputs.interval_start)) - lag).clip(min=0)]
    promised = [terms.reliability for terms in menu.terms]
    if menu.steer:
        return steered(known_usd_mwh, INTERVAL_S, promised, menu.expected_prices_usd_mwh)
    expected = np.array(menu.expected_prices_usd_mwh)
    return np.array([known_usd_mwh <= threshold_usd_mwh(expected, share) for share in promised])
