"""Houses and thermostats that share no code with the simulator, and know Gridloop only through HTTP.

Each house is air and mass, stepped by the minute. Its thermostat works in Fahrenheit with a band of 1 °F.
"""

import numpy as np

from tests.gateway.site import OAK, ok

RATED_KW, OTHER_KW, OUTDOOR_F = 4.0, 0.6, 97.0
_LAG_MINUTES = 2


def celsius(fahrenheit):
    return ((np.asarray(fahrenheit) - 32) / 1.8).round(2).tolist()


class Fleet:
    def __init__(self, site, size=30, feeder=None, **home):
        chance = np.random.default_rng(7)
        self.site, self.ids = site, [f"h{number}" for number in range(size)]
        # Not one of them is at the enrolled default of 75 °F.
        self.own_f = chance.choice([70.0, 72.0, 73.0, 77.0], size)
        self.set_f = self.own_f.copy()
        self.air_f = self.own_f + chance.uniform(-0.5, 0.5, size)
        self.mass_f = self.own_f.copy()
        self.hours_to_outdoors = chance.uniform(3.5, 5.5, size)
        self.cooling_f_h = chance.uniform(10, 13, size)
        self.on = chance.random(size) < 0.5
        self.run_s = np.zeros(size, dtype=int)
        self.writes = np.zeros(size, dtype=int)
        self.load_kw, self.offsets_f, self.signals = [], [], {}
        site.enrol(self.ids, feeder, hvac={"thermostat": "setpoint", "cooling_kw": RATED_KW}, **home)
        self.start = site.now // 300 * 300

    def run(self, hours):
        for _ in range(round(hours * 12)):
            self._interval()

    def _interval(self):
        client = self.site.operator
        self.site.run_until(self.start + 105)
        self.signals = {signal["home_id"]: signal for signal in ok(client.get(f"{OAK}/signals"))}
        on_minutes = sum(self._minute() for _ in range(_LAG_MINUTES))
        asked_c = [self.signals[home]["cooling_setpoint_c"] for home in self.ids]
        asked_f = np.array([np.nan if c is None else c * 1.8 + 32 for c in asked_c])
        assert np.nan_to_num(abs(asked_f - asked_f.round())).max() < 0.02
        asked_f = np.where(np.isnan(asked_f), self.own_f, asked_f.round())
        self.writes += asked_f != self.set_f
        self.set_f = asked_f
        on_minutes += sum(self._minute() for _ in range(5 - _LAG_MINUTES))
        self.run_s += 60 * on_minutes
        self.load_kw.append(float((RATED_KW * on_minutes / 5 + OTHER_KW).sum()))
        self.offsets_f.append(self.set_f - self.own_f)
        self.site.run_until(self.start + 300)
        head = {"interval_start": self.start, "power_kw": self.load_kw[-1]}
        ok(client.post(f"{OAK}/readings/feeder", json=head))
        self.start += 300
        if self.start % 900 == 0:
            self._report()

    def _minute(self):
        self.on = np.where(self.on, self.air_f > self.set_f - 0.5, self.air_f > self.set_f + 0.5)
        to_mass = self.air_f - self.mass_f
        gain = (OUTDOOR_F - self.air_f) / self.hours_to_outdoors - 1.5 * to_mass - self.cooling_f_h * self.on
        self.air_f = self.air_f + gain / 60
        self.mass_f = self.mass_f + 0.5 * to_mass / 60
        return self.on.astype(int)

    def _report(self):
        body = {
            "interval_start": self.start - 900,
            "duration_s": 900,
            "home_ids": self.ids,
            "indoor_c": celsius(self.air_f.round()),
            "heating_s": [0] * len(self.ids),
            "cooling_s": self.run_s.tolist(),
            "heating_setpoint_c": celsius(self.own_f - 6),
            "cooling_setpoint_c": celsius(self.own_f),
        }
        assert ok(self.site.operator.post(f"{OAK}/readings/thermostat", json=body))["refused"] == []
        self.run_s[:] = 0
