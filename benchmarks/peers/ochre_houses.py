"""OCHRE houses whose cooling is switched from outside, 5 minutes at a time. Runs in OCHRE's environment.

The first line of input describes the houses, the period and the weather. Each later line says which houses
cool in the next interval, and is answered with each one's total kW, cooling kW and indoor temperature.
"""

import datetime as dt
import json
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pvlib
from ochre import Dwelling
from ochre.utils import default_input_path

INPUTS = Path(default_input_path, "Input Files")
STANDARD_TIME = dt.timezone(dt.timedelta(hours=-6))
AUSTIN = {"latitude": 30.27, "longitude": -97.74, "timezone": -6}
WARM_UP = dt.timedelta(days=2)
BTU_H_PER_TON = 12_000


def write_weather(given, file):
    """OCHRE also needs direct and diffuse sunshine, which Erbs's model gives, and a wind."""
    times = pd.date_range(f"{given['year']}-01-01", periods=8760, freq="h", tz=STANDARD_TIME)
    at = {
        name: np.interp(times.astype("int64") // 10**9, given["time"], values)
        for name, values in given["columns"].items()
    }
    sun = pvlib.solarposition.get_solarposition(times, AUSTIN["latitude"], AUSTIN["longitude"])
    parts = pvlib.irradiance.erbs(pd.Series(at["ghi"], times), sun["zenith"], times)
    more = {
        "dni": parts["dni"],
        "dhi": parts["dhi"],
        "pressure": 99.5,
        "wind_speed": 3.0,
        "sky_temperature": np.nan,
    }
    pd.DataFrame(at | more, times).tz_localize(None).to_csv(file, index_label="Time")


def write_house(house, file):
    """One of OCHRE's sample houses, turned, and with other windows, leaks and cooling."""
    tree = ElementTree.parse(INPUTS / house["sample"])
    for element in tree.iter():
        element.tag = element.tag.rpartition("}")[2]

    def change(path, new):
        found = tree.findall(path)
        assert found, path
        for element in found:
            element.text = str(new(float(element.text)))

    change(".//Azimuth", lambda old: round(old + house["turn_degrees"]) % 360)
    change(".//Window/SHGC", lambda _: house["shgc"])
    change(".//BuildingAirLeakage/AirLeakage", lambda _: house["air_changes"])
    change(".//CoolingCapacity", lambda _: house["tons"] * BTU_H_PER_TON)
    change(".//AnnualCoolingEfficiency/Value", lambda _: house["seer"])
    tree.write(file)


def dwelling(number, house, asked, folder):
    write_house(house, folder / "house.xml")
    # Each household keeps the sample's habits of another week.
    habits = pd.read_csv(INPUTS / "bldg0112631_schedule.csv")
    habits.iloc[np.roll(habits.index, number * 7 * (len(habits) // 365))].to_csv(
        folder / "habits.csv", index=False
    )
    start = dt.datetime.fromtimestamp(asked["start"], STANDARD_TIME).replace(tzinfo=None)
    made = Dwelling(
        name=f"house-{number}",
        start_time=start - WARM_UP,
        time_res=dt.timedelta(minutes=5),
        duration=WARM_UP + dt.timedelta(seconds=asked["seconds"]),
        hpxml_file=str(folder / "house.xml"),
        hpxml_schedule_file=str(folder / "habits.csv"),
        weather_file=str(folder / "weather.csv"),
        weather_metadata=dict(AUSTIN),
        Equipment={
            "HVAC Cooling": {"use_ideal_capacity": False},
            "HVAC Heating": {"use_ideal_capacity": False},
        },
        seed=number + 1,
        save_results=False,
        verbosity=0,
    )
    for _ in range(WARM_UP // made.time_res):
        step(made, made.envelope.indoor_zone.temperature > house["setpoint_c"])
    return made


def step(made, cools):
    """Setpoints that are out of reach make its own thermostat a switch. It never heats."""
    made.update({"HVAC Cooling": {"Setpoint": 0 if cools else 60}, "HVAC Heating": {"Setpoint": -20}})
    made.results.clear()
    cooler = made.get_equipment_by_end_use("HVAC Cooling")
    return [made.total_p_kw, cooler.electric_kw, made.envelope.indoor_zone.temperature]


def main():
    answers, sys.stdout = sys.stdout, sys.stderr
    asked = json.loads(sys.stdin.readline())
    with tempfile.TemporaryDirectory() as name:
        write_weather(asked["weather"], Path(name, "weather.csv"))
        houses = [dwelling(number, house, asked, Path(name)) for number, house in enumerate(asked["houses"])]
    for line in sys.stdin:
        rows = [step(made, cools) for made, cools in zip(houses, json.loads(line), strict=True)]
        print(json.dumps(rows), file=answers, flush=True)


if __name__ == "__main__":
    main()
