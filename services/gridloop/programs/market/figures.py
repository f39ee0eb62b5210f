"""What a replayed market says of its devices, its demand curve, and who gains."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.contracts.demand_curve import DemandCurve
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.programs.market.comparison import MODELS, errors
from gridloop.replay.runs import Run, Runs

_ENTROPY_BANDS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 1.0)
_AREAS_M2 = (150, 180, 200, 280)
_SLIDERS = (0.2, 0.4, 0.6, 0.8)


@dataclass(frozen=True)
class Group:
    """Homes that are alike in one way. Amounts are means for a home, against ``flat``."""

    by: str
    group: str
    homes: int
    flat_bill_usd: float
    saving_usd: float
    """On the bill, with the credit, and on delivery."""
    credit_usd: float
    comfort_usd: float
    gain_usd: float
    least_gain_usd: float
    better_off: int


class _Label(NamedTuple):
    """The name of a group of homes, and its place among the groups of its kind."""

    place: int
    text: str


class ModelErrors(TypedDict):
    """How far one model of demand is from the bids at the cleared price."""

    mean_error: float
    bias: float
    deviation: float


EntropyBand = TypedDict(
    "EntropyBand", {"from": float, "to": float, "intervals": int, "mean_error": float, "next_error": float}
)


class CurveFigures(TypedDict):
    """How well the demand curve fitted a run's bids."""

    fitted_intervals: int
    mean_entropy: NotRequired[float]
    models: dict[str, ModelErrors]
    by_entropy: list[EntropyBand]


def gains_by_group(result: Runs, run: Run) -> list[Group]:
    flat, homes = result.runs["flat"], run.homes
    labels = {
        "floor area": [_band(home.floor_area_m2, _AREAS_M2, " m²") for home in homes],
        "heating": [
            _Label(0, home.hvac.heating.replace("_", " ") if home.hvac else "none") for home in homes
        ],
        "comfort setting": [_band(home.comfort, _SLIDERS, "") for home in homes],
    }
    for kind in sorted({kind for home in homes for kind in home.devices}):
        labels[kind.replace("_", " ")] = [
            _Label(0, "with" if kind in home.devices else "without") for home in homes
        ]
    saving, gain = result.saving_usd(run), result.gain_usd(run)
    groups = []
    for by, own in labels.items():
        for label in sorted(set(own)):
            rows = np.array([other == label for other in own])
            groups.append(
                Group(
                    by=by,
                    group=label.text,
                    homes=int(rows.sum()),
                    flat_bill_usd=float(flat.bill_usd[rows].mean()),
                    saving_usd=float(saving[rows].mean()),
                    credit_usd=float(run.credit_usd[rows].mean()),
                    comfort_usd=float((gain - saving)[rows].mean()),
                    gain_usd=float(gain[rows].mean()),
                    least_gain_usd=float(gain[rows].min()),
                    better_off=int((gain[rows] > 0).sum()),
                )
            )
    return groups


def device_figures(result: Runs, run: Run) -> dict[str, dict[str, Any]]:
    """The figures of each kind of device. Costs are at settlement prices, and negative where it earns."""
    figures: dict[str, dict[str, Any]] = {}
    for log, flat in zip(run.feeders, run.flat_feeders, strict=True):
        local = (
            {price.interval_start: price.price_usd_mwh for price in log.kept(LocalPrice)}
            if log.devices
            else {}
        )
        for kind, own in log.devices.items():
            local_usd_mwh = np.array(
                [local.get(start, 0.0) for start in result.inputs.interval_start.tolist()]
            )
            found = {
                "count": own.fleet.size,
                "drawn_kwh": float(own.drawn_kwh.sum()),
                "given_kwh": float(own.given_kwh.sum()),
                "cost_usd": _cost_usd(own.power_kw, result.inputs.wholesale_usd_mwh),
                "flat_cost_usd": _cost_usd(flat.devices[kind].power_kw, result.inputs.wholesale_usd_mwh),
                "cost_at_local_prices_usd": _cost_usd(own.power_kw, local_usd_mwh),
                **own.tally,
                **{
                    f"flat_{name}": value
                    for name, value in flat.devices[kind].tally.items()
                    if "cold" in name
                },
            }
            if kind == "battery":
                wear_usd_kwh = own.fleet.column("wear_usd_mwh") / KWH_PER_MWH
                found["wear_usd"] = float((own.given_kwh * wear_usd_kwh).sum())
                found["flat_wear_usd"] = float((flat.devices[kind].given_kwh * wear_usd_kwh).sum())
            total = figures.setdefault(kind, {})
            for name, value in found.items():
                total[name] = (
                    min(total.get(name, value), value) if "coldest" in name else total.get(name, 0) + value
                )
    return figures


def over_export_limit(run: Run) -> int:
    set_kw = run.feeders[0].feeder.market.export_limit_kw
    return int((-run.load_kw > (run.limit_kw if set_kw is None else set_kw)).sum())


def curve_figures(prices: list[LocalPrice]) -> CurveFigures:
    """Errors are shares of the responsive load. Each feeder's prices come in the order of their intervals."""
    rows = [
        (price.entropy, _error_later(curve, price, later), *errors(curve, price.price_usd_mwh))
        for price, later in zip(prices, [*prices[1:], *prices[-1:]], strict=True)
        if (curve := price.curve) is not None
    ]
    if not rows:
        return {"fitted_intervals": 0, "models": {}, "by_entropy": []}
    table = np.array(rows, dtype=float)
    entropy, later_errors, wrong = table[:, 0], table[:, 1], table[:, 2:]
    band = np.searchsorted(_ENTROPY_BANDS[1:-1], entropy, side="right")
    return {
        "fitted_intervals": len(rows),
        "mean_entropy": float(entropy.mean()),
        "models": {
            name: {
                "mean_error": float(abs(own).mean()),
                "bias": float(own.mean()),
                "deviation": float(own.std()),
            }
            for name, own in zip(MODELS, wrong.T, strict=True)
        },
        "by_entropy": [
            {
                "from": low,
                "to": high,
                "intervals": int(within.sum()),
                "mean_error": float(abs(wrong[within, 0]).mean()),
                "next_error": float(later_errors[within].mean()),
            }
            for number, (low, high) in enumerate(pairwise(_ENTROPY_BANDS))
            if (within := band == number).any()
        ],
    }


def _error_later(curve: DemandCurve, price: LocalPrice, later: LocalPrice) -> float:
    """The curve's error at the next interval's price. If that has no fit, this interval stands in."""
    if later.curve is not None and later.interval_start == price.expires_at:
        actual, at_usd_mwh = later.curve, later.price_usd_mwh
    else:
        actual, at_usd_mwh = curve, price.price_usd_mwh
    return abs(curve.running_share(at_usd_mwh) - actual.at_price_kw / actual.responsive_kw)


def _cost_usd(power_kw: Floats, price_usd_mwh: Floats) -> float:
    return float((power_kw * price_usd_mwh).sum() * INTERVAL_H / KWH_PER_MWH)


def _band(value: float, edges: tuple[float, ...], unit: str) -> _Label:
    place = sum(value >= edge for edge in edges)
    if place == 0:
        return _Label(place, f"under {edges[0]:g}{unit}")
    if place == len(edges):
        return _Label(place, f"{edges[-1]:g}{unit} or more")
    return _Label(place, f"{edges[place - 1]:g} to {edges[place]:g}{unit}")
