"""Pecan Street's Dataport: the mean power of each circuit of each home."""

import numpy as np

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import HOUR_S
from gridloop.feeds.formats.batch import Batch
from gridloop.feeds.series.steps import step_by_meter_s
from gridloop.feeds.tables.table import Table

TIME_COLUMNS = {"local_15min": 900, "localhour": HOUR_S, "localminute": None}
"""Each with its step. Exports of several steps have ``localminute``."""


def read_pecan_street(table: Table) -> Batch:
    """``grid`` is what the meter sees. A home that lacks it may have its use and its generation."""
    if not table.first_of("grid", "use"):
        raise InputError("has neither grid nor use, one of which is a home's whole load", file=table.file)
    solar_kw = np.nan_to_num(table.measured("solar")) + np.nan_to_num(table.measured("solar2"))
    generated_kw = table.measured("gen")
    net_kw = table.measured("use") - np.where(np.isnan(generated_kw), solar_kw, generated_kw)
    grid_kw = table.measured("grid")
    power_kw = np.where(np.isnan(grid_kw), net_kw, grid_kw)
    if (empty := np.isnan(power_kw)).any():
        table.warn(int(empty.argmax()), f"grid has no value; rows left out for this: {empty.sum():,}")
        table, power_kw = table.where(~empty), power_kw[~empty]
    names, index = table.labels("dataid")
    column = table.first_of(*TIME_COLUMNS) or "local_15min"
    time = table.times(column, series=[index], values=power_kw)
    step_s = TIME_COLUMNS[column] or step_by_meter_s(time, index) or 60
    kwh = (power_kw * step_s / HOUR_S).round(9)[:, None]
    lines = table.sheet.lines
    return Batch("meters", "Pecan Street", table.file, names, index, time, kwh, lines, TIME_COLUMNS[column])
