"""statsforecast's MSTL, with daily and weekly seasons, fitted anew for each home and day."""

import sys
import time

import numpy as np
from statsforecast.models import MSTL

given = np.load(sys.argv[1])
windows = given["windows"]  # a row of hours for each home and day
MSTL(season_length=[24, 168]).forecast(windows[0], h=24)
wall, cpu = time.perf_counter(), time.process_time()
expected = [MSTL(season_length=[24, 168]).forecast(window, h=24)["mean"] for window in windows]
np.savez(sys.argv[2], wall_s=time.perf_counter() - wall, cpu_s=time.process_time() - cpu, expected=expected)
