"""What each message writes to the views. It depends on the message alone, so a repeat changes nothing.

History is a ring: a cell is named after its place in the ring, and the later interval outranks the earlier.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from gridloop.contracts.codec import array_to_json
from gridloop.contracts.limits import FeederLimits
from gridloop.contracts.load_estimate import LoadEstimate
from gridloop.contracts.message import Message
from gridloop.contracts.network_state import NetworkState
from gridloop.contracts.outside import Weather, WholesalePrices
from gridloop.contracts.readings import FeederReading
from gridloop.contracts.rejection import Rejection
from gridloop.contracts.timegrid import DAY_S, INTERVAL_S
from gridloop.runtime.views import layout as views
from gridloop.runtime.views.layout import HISTORY_S, Write, rank

_ENCODER = msgspec.json.Encoder(enc_hook=array_to_json)
_DAY_AHEAD_S = 3 * DAY_S


def text(value: Any) -> str:
    return _ENCODER.encode(value).decode()


def tag_of(message: Message) -> str:
    return str(message.__struct_config__.tag)


def ring_place(moment: int, span_s: int = HISTORY_S) -> int:
    return moment % span_s // INTERVAL_S


def latest_cell(message: Message, plan_end: int | None) -> tuple[str, str]:
    """The name and the text of the cell that holds the latest message of its kind."""
    parts = [getattr(message, name, "") for name in ("retailer", "horizon", "device", "on")]
    if isinstance(message, Rejection):
        parts.append(message.writer)
        message = msgspec.structs.replace(message, home_ids=(), excerpt="")
    if isinstance(message, FeederLimits) and message.horizon != "now":
        plan_end = message.interval_start + message.step_s * len(message.limit_kw)
    if plan_end is not None:
        # Tomorrow's comes while today's still holds.
        parts.append(str(plan_end // DAY_S % 2))
    about = next(filter(None, (getattr(message, n, 0) for n in ("interval_start", "started_at", "start"))), 0)
    order = rank(about, message.known_at, getattr(message, "revision", 0))
    return f"{tag_of(message)}/{'/'.join(filter(None, parts))}", order + text(message)


def feeder_points(message: Any, values: Mapping[str, float | None]) -> Iterator[Write]:
    for series, value in values.items():
        start = message.interval_start
        cell = rank(start, message.known_at) + text([start, value])
        yield Write("keep", views.feeder_history(message.feeder_id), f"{series}/{ring_place(start)}", cell)


def history(message: Message) -> dict[str, float | None]:
    """By series, what a message that is no program's adds to its feeder's history."""
    match message:
        case FeederReading():
            return {"load_kw": message.power_kw}
        case LoadEstimate():
            return {"estimated_load_kw": message.power_kw}
        case FeederLimits(horizon="now"):
            return {"network_limit_kw": message.limit_kw[0]}
        case NetworkState(extremes=extremes) if extremes:
            return {"lowest_voltage_pu": extremes.lowest_voltage_pu}
    return {}


def zone_points(message: WholesalePrices | Weather) -> Iterator[Write]:
    if isinstance(message, Weather):
        cell = rank(message.time, message.known_at) + text([message.time, message.temperature_c])
        yield Write(
            "keep", views.place_weather(message.place), f"temperature_c/{ring_place(message.time)}", cell
        )
        writer = rank(message.time, message.known_at) + text(message.writer)
        yield Write("keep", views.place_weather(message.place), "writer/latest", writer)
        return
    span_s = _DAY_AHEAD_S if message.market == "day_ahead" else HISTORY_S
    for number, price in enumerate(message.price_usd_mwh):
        start = message.interval_start + number * message.step_s
        cell = rank(start, message.known_at) + text([start, price])
        yield Write(
            "keep", views.point_prices(message.point), f"{message.market}/{ring_place(start, span_s)}", cell
        )
