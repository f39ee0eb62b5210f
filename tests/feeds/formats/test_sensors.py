"""Running totals, and Home Assistant's history."""

import pytest

HISTORY = "entity_id,state,last_changed\n"


def history(entity, *states):
    return "".join(f"sensor.{entity},{state},2025-08-04T{clock}:00.000Z\n" for clock, state in states)


def hourly(header, values):
    return header + "".join(f"\n2025-08-04T{hour:02}:00:00Z,{value}" for hour, value in enumerate(values))


def energies(rows):
    return {row.split(",")[1][11:16]: float(row.split(",")[2]) for row in rows}


def test_power_is_held_until_it_changes_and_is_unknown_while_unavailable(rows):
    states = ("05:00", 1000), ("05:05", 4000), ("05:20", 400), ("05:35", "unavailable"), ("05:45", 800)
    found = rows(HISTORY + history("house_power", *states, ("06:01", 0)))
    # Five minutes at 1 kW and ten at 4; five at 4 and ten at 0.4; fifteen at 0.8.
    assert energies(found) == pytest.approx({"05:00": 0.75, "05:15": 0.4, "05:45": 0.2})


def test_totals_at_odd_moments_are_shared_by_time_and_a_restart_at_zero_adds_nothing(rows):
    states = (
        ("04:55", 700),
        ("05:05", 701),
        ("05:07", 0),
        ("05:09", "unknown"),
        ("05:25", 703),
        ("05:31", 703.6),
    )
    assert energies(rows(HISTORY + history("house_energy", *states))) == pytest.approx(
        {"05:00": 1.5, "05:15": 1.5}
    )


def test_only_the_sensors_of_energy_are_read_unless_one_is_chosen(run, rows):
    clocks = ("05:00", "06:00", "07:00")
    content = HISTORY + "".join(
        history(entity, *zip(clocks, values, strict=True))
        for entity, values in [
            ("plug_energy", (1, 2, 4)),
            ("plug_power", (500,) * 3),
            ("energy_cost", (1, 2, 3)),
        ]
    )
    assert energies(rows(content)) == {"05:00": 1, "06:00": 2}
    assert "left out sensor.plug_power, sensor.energy_cost" in run(content).err
    assert energies(rows(content, "--meter", "sensor.plug_power")) == {"05:00": 0.5, "06:00": 0.5}


def test_a_unit_that_would_give_no_homes_use_is_asked_for(rows, refusal):
    content = HISTORY + history("energy", ("05:00", 1000), ("06:00", 3000), ("07:00", 4000))
    assert "--unit kWh or --unit Wh" in refusal(content)
    assert energies(rows(content, "--unit", "Wh")) == {"05:00": 2, "06:00": 1}


def test_a_temperature_sensor_needs_only_its_unit(rows, refusal):
    content = HISTORY + history("porch_temperature", ("05:00", 86), ("05:30", "unavailable"), ("06:00", 95))
    assert "its --unit" in refusal(content)
    assert rows(content, "--unit", "F") == ["2025-08-04T05:00:00Z,30.0", "2025-08-04T06:00:00Z,35.0"]


def test_a_table_of_totals_gives_differences_unless_told_not_to(run, rows):
    content = hourly("time,kwh", [5000, 5001, 5003, 5004, 5006, 5007])
    assert list(energies(rows(content)).values()) == [1, 2, 1, 2, 1]
    assert "differences are taken" in run(content).err
    outcome = run(content, "--no-running-totals")
    assert (outcome.out.count(",500"), outcome.err) == (6, "")


def test_a_table_of_intervals_that_looks_like_totals_is_called_out_and_kept(run):
    outcome = run(hourly("interval_start_utc,kwh", [5000, 5001, 5003, 5002, 5006]))
    assert (outcome.out.count(",500"), "say --running-totals" in outcome.err) == (5, True)


def test_a_register_may_fall_by_export_and_a_new_one_costs_one_interval(rows):
    found = rows(hourly("time,kwh", [900, 902, 901, 3, 4]), "--running-totals")
    assert energies(found) == {"00:00": 2, "01:00": -1, "03:00": 1}


def test_a_large_load_that_climbs_all_morning_is_no_register(run):
    outcome = run(hourly("time,kwh", range(40_000, 70_000, 2500)))
    assert (len(outcome.out.split()), outcome.err) == (13, "")


def test_a_sensor_of_export_never_passes_for_use_without_a_warning(run):
    states = ("05:00", 1), ("06:00", 2), ("07:00", 4)
    content = HISTORY + history("grid_import_energy", *states) + history("grid_export_energy", *states)
    assert "also sensor.grid_export_energy, where the id says export" in run(content).err
    assert "export" not in run(content, "--meter", "sensor.grid_import_energy").err
