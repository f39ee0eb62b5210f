"""Charts, as plain Plotly figures. Labels stay text: Plotly would otherwise read them as markup."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import msgspec
import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from gridloop.contracts.arrays import Ints

Trace = dict[str, Any]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BASELINE_COLOR = "#8A8F98"
LIMIT_COLOR = "#1B1F24"


@dataclass(frozen=True)
class Chart:
    title: str
    traces: Sequence[Trace]
    x_title: str = ""
    y_title: str = ""
    layout: dict[str, Any] = field(default_factory=dict)

    def figure_json(self) -> str:
        layout = {
            "colorway": COLORS,
            "margin": {"l": 64, "r": 16, "t": 8, "b": 48},
            "font": {"family": "system-ui, sans-serif", "size": 13},
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
            **self.layout,
        }
        for axis, title in (("xaxis", self.x_title), ("yaxis", self.y_title)):
            layout[axis] = {"title": {"text": _text(title)}, "automargin": True, **self.layout.get(axis, {})}
        figure = msgspec.json.encode({"data": self.traces, "layout": layout}, enc_hook=lambda a: a.tolist())
        return figure.decode().replace("<", "\\u003c")


def line(name: str, x: ArrayLike, y: ArrayLike, **style: Any) -> Trace:
    """``style`` is Plotly's line style: ``color``, ``dash``, ``shape``, ``width``."""
    return _trace("scatter", name, x, y) | {"mode": "lines", "line": {"width": 1.5, **style}}


def bars(name: str, x: ArrayLike, y: ArrayLike, **marker: Any) -> Trace:
    return _trace("bar", name, x, y) | {"marker": marker}


def dots(name: str, x: ArrayLike, y: ArrayLike, **marker: Any) -> Trace:
    return _trace("scatter", name, x, y) | {"mode": "markers", "marker": marker}


def local_times(moments: Ints, timezone: str) -> list[str]:
    """Moments as wall-clock times, for a time axis."""
    times = pl.from_epoch(pl.Series(moments), "s").dt.replace_time_zone("UTC")
    return times.dt.convert_time_zone(timezone).dt.strftime("%Y-%m-%d %H:%M").to_list()


def _trace(kind: str, name: str, x: ArrayLike, y: ArrayLike) -> Trace:
    return {"type": kind, "name": _text(name), "x": _values(x), "y": _values(y)}


def _values(values: ArrayLike) -> list[Any]:
    array = np.asarray(values)
    if array.dtype.kind in "UO":
        return [_text(str(value)) for value in array.tolist()]
    return list((array.round(4) if array.dtype.kind == "f" else array).tolist())


def _text(label: str) -> str:
    return escape(label, quote=False)
