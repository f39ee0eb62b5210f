"""One feeder's network and homes, as they stand in its roster."""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.day_ahead import HomeForecasts
from gridloop.grid.homes import Attachment
from gridloop.network.analysis import Analysis
from gridloop.network.forecast import Forecast
from gridloop.network.readings import OLDEST_S
from gridloop.runtime.homes.roster import Roster

_USUAL_SHARE = 0.25
"""Of its contract: what a home with no forecast is taken to draw, give or take as much again."""


class FeederNetwork:
    def __init__(self, roster: Roster) -> None:
        settings = roster.feeder.network
        assert settings is not None
        self.settings, self._roster = settings, roster
        self.analysis = Analysis(settings.model, settings.bounds, settings.violation_risk)
        self.circuit = self.analysis.circuit
        self.sensors = {sensor.name: sensor for sensor in settings.sensors}
        self._homes = Attachment(
            self.circuit, [home.connection for home in roster.homes], settings.power_factor
        )
        self.unplaced = list(compress(roster.homes, ~self._homes.placed & roster.active))
        self._others = Forecast.of_model(self.circuit)
        self._usual_kw: Floats = _USUAL_SHARE * np.array([home.contract_kw for home in roster.homes], float)
        # A forecast is of a slot's mean, within which a compressor is on or off.
        self._cycling_kw: Floats = roster.hvac.present * roster.hvac.cooling_kw / 2

    def forecast(self, moment: int, messages: Iterable[HomeForecasts]) -> tuple[Forecast, int]:
        """Also returns how many homes have no forecast. Of two messages, the later holds."""
        roster = self._roster
        expected_kw, deviation_kw, lacking = (
            self._usual_kw.copy(),
            self._usual_kw.copy(),
            roster.active.copy(),
        )
        # A forecast that starts just after the moment is better than none.
        for message in sorted(messages, key=lambda message: message.interval_start <= moment):
            if message.interval_start - OLDEST_S <= moment < message.end:
                rows, slot = (
                    roster.rows(message.home_ids),
                    max(moment - message.interval_start, 0) // message.step_s,
                )
                expected_kw[rows], deviation_kw[rows] = (
                    message.expected_kw[:, slot],
                    message.deviation_kw[:, slot],
                )
                lacking[rows] = False
        deviation_kw = np.hypot(deviation_kw, self._cycling_kw).clip(min=0.01)
        forecast = self._others.with_homes(
            self._homes, expected_kw * roster.active, deviation_kw * roster.active
        )
        return forecast, int(lacking.sum())
