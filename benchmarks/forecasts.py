"""A day's forecasts for the SGSC homes, against statsforecast's MSTL on the same homes and days.

Run as ``python -m benchmarks.forecasts [DAYS]``. The days are spread over 2013, and both methods see the
eight weeks before each. MSTL is slow, so each day takes another quarter of the homes that have no gap then.
Gridloop's daily work is to learn the last day and forecast the next. MSTL keeps no state, so it fits anew.
"""

import resource
import sys
from datetime import date, timedelta
from functools import partial

import numpy as np

from benchmarks.measuring import DATA, run_peer, timed, verdict
from gridloop.contracts.arrays import Floats
from gridloop.feeds import read_meters
from gridloop.forecast.homes import HomeModels, learn_homes, new_homes, predict_homes
from gridloop.forecast.studies.days import Day, Days

WINDOW_DAYS = 56


def daily_work(models: HomeModels, last: Day, ahead: Day, homes: np.ndarray) -> Floats:
    models = learn_homes(models, last.slots, last.power_kw[:, homes], last.temperature_c)
    return predict_homes(models, ahead.slots, ahead.temperature_c)[0]


def main(count: int) -> None:
    days = Days(read_meters([DATA / "homes" / "meters_sgsc.parquet"]), None, "Etc/GMT-10", 3600)
    names = ("Gridloop", "MSTL", "yesterday")
    squares, scored = np.zeros((len(names), len(days.meters.meter_ids))), np.zeros(len(days.meters.meter_ids))
    seconds, windows, judged = np.zeros((2, 2)), [], []
    for number, offset in enumerate(np.linspace(15, 350, count).astype(int).tolist()):
        *past, ahead = (days.on(date(2013, 1, 1) + timedelta(offset + n)) for n in range(-WINDOW_DAYS, 1))
        power_kw = np.concatenate([day.power_kw for day in (*past, ahead)])
        homes = np.flatnonzero(np.isfinite(power_kw).all(axis=0))[number % 4 :: 4]
        models = new_homes(len(homes), 3600)
        for day in past[:-1]:
            models = learn_homes(models, day.slots, day.power_kw[:, homes], day.temperature_c)
        ours = timed(partial(daily_work, models, past[-1], ahead, homes), 3)
        seconds[0] += ours.wall_s, ours.cpu_s
        windows.append(power_kw[:-24, homes].T)
        judged.append((homes, ahead.power_kw[:, homes], ours.result, past[-1].power_kw[:, homes]))

    peer = run_peer("mstl", windows=np.concatenate(windows))
    seconds[1] = peer["wall_s"], peer["cpu_s"]
    by_day = np.split(peer["expected"], np.cumsum([len(window) for window in windows])[:-1])
    for (homes, measured_kw, own_kw, yesterday_kw), peer_kw in zip(judged, by_day, strict=True):
        squares[:, homes] += ((np.array([own_kw, peer_kw.T, yesterday_kw]) - measured_kw) ** 2).sum(axis=1)
        scored[homes] += 24
    rmse_kw = np.sqrt(squares[:, scored > 0] / scored[scored > 0]).mean(axis=1)

    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{count} days, {scored.sum() / 24 / count:.0f} homes a day on average, {memory_mb:.0f} MB at most")
    for name, error_kw, (wall_s, cpu_s) in zip(names, rmse_kw, seconds / count, strict=False):
        print(f"{name:<9} mean RMSE {error_kw:.3f} kW, a day takes {wall_s:.4f} s wall and {cpu_s:.4f} s CPU")
    print(f"{names[2]:<9} mean RMSE {rmse_kw[2]:.3f} kW")
    ratio = seconds[1, 1] / seconds[0, 1]
    print(f"No worse RMSE: {verdict(rmse_kw[0] <= rmse_kw[1])}")
    print(f"{ratio:.0f} times faster (target 100: {verdict(ratio >= 100)})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 12)
