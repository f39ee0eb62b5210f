from types import SimpleNamespace

import numpy as np

from gridloop.programs.dapp.setbacks import asked_lately

HOUR = 3600


def test_a_home_stays_set_back_for_its_own_delay_after_its_last_slot_and_never_before_the_first():
    asked_in_the_second_hour = np.array([[0.0, -1.0, 0.0, 0.0, 0.0]] * 3 + [[0.0] * 5])
    profiles = SimpleNamespace(interval_start=0, step_s=HOUR, store_kw=asked_in_the_second_hour)
    delay_s = np.array([0, 0.5, 2, 2]) * HOUR
    hours = np.arange(0, 5, 0.5)
    held = np.array([asked_lately(profiles, delay_s, int(hour * HOUR)) for hour in hours])
    assert [hours[home].tolist() for home in held.T] == [[1, 1.5], [1, 1.5, 2], [1, 1.5, 2, 2.5, 3, 3.5], []]
