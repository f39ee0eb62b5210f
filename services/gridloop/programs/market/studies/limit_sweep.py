"""What one more kW of feeder is worth in a year, from the market's replays under several limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from gridloop.contracts.enrolment import Feeder
from gridloop.contracts.errors import InputError, warn
from gridloop.contracts.market import LocalPrice
from gridloop.contracts.money import KWH_PER_MWH
from gridloop.contracts.timegrid import INTERVAL_H
from gridloop.programs.market.studies.runs import replay_variants
from gridloop.replay.inputs import Inputs
from gridloop.replay.program import Programs
from gridloop.replay.result import Result
from gridloop.replay.run import Host, embedded

_YEAR_DAYS = 365.25
_ENOUGH_DAYS = 330
_MOST_LIMITS = 20


@dataclass(frozen=True)
class Upgrade:
    usd_kw: float
    years: float
    discount_rate: float

    def __post_init__(self) -> None:
        for name, value, low, high in (
            ("--upgrade-usd-kw", self.usd_kw, 0, 1e6),
            ("--years", self.years, 1, 200),
            ("--discount-rate", self.discount_rate, 0, 1),
        ):
            if not low <= value <= high:
                raise InputError(f"{name} must be a number from {low:g} to {high:,.0f}, not {value:g}")

    @property
    def usd_kw_year(self) -> float:
        """The equal yearly payment that repays it."""
        if (rate := self.discount_rate) < 1e-9:
            return self.usd_kw / self.years
        return self.usd_kw * rate / (1 - math.pow(1 + rate, -self.years))


@dataclass(frozen=True)
class Point:
    """One limit. Power is of all feeders together; amounts are for the period unless they say a year."""

    limit_share: float
    limit_kw: float
    welfare_gain_usd: float
    overload_cost_usd: float
    constrained_hours: float
    hours_over_limit: float
    largest_excess_kw: float
    shadow_usd_kw_year: float
    """What congestion added to the local price, summed over a year. It follows the bids, not the comfort."""
    value_usd_kw_year: float | None
    """The gain, less the cost of overload, that each kW adds on the way to the next limit."""
    upgrade_pays: bool | None


@dataclass(frozen=True)
class Sweep:
    prices: str
    homes: int
    days: float
    flat_peak_kw: float
    upgrade_usd_kw_year: float
    best_limit_kw: float
    """Of those that were run, the one whose yearly gain less its capacity's yearly cost is highest."""
    limits: list[Point]
    warnings: list[str]


def checked_shares(text: str) -> list[float]:
    try:
        shares = sorted({float(part) for part in text.split(",")})
    except ValueError:
        raise InputError(f"--limit-shares must be numbers such as 0.6,0.8,1.0, not {text!r}") from None
    if not all(0.01 <= share <= 10 for share in shares):
        raise InputError("--limit-shares are shares of the flat run's peak, from 0.01 to 10")
    if not 2 <= len(shares) <= _MOST_LIMITS:
        raise InputError(f"--limit-shares needs 2 to {_MOST_LIMITS} different shares")
    return shares


def sweep(
    inputs: Inputs, programs: Programs, shares: Sequence[float], upgrade: Upgrade, host: Host = embedded
) -> Sweep:
    """``shares`` of each feeder's flat peak, from the lowest up."""
    peaks_kw = inputs.calibration.peak_kw

    def limited(share: float) -> Callable[[Feeder], Feeder]:
        return lambda feeder: replace(feeder, limit_kw=share * peaks_kw[inputs.feeder_number(feeder)])

    names = [f"limit {share!r}" for share in shares]
    result = replay_variants(inputs, programs, dict(zip(names, map(limited, shares), strict=True)), host)
    days = len(inputs.interval_start) * INTERVAL_H / 24
    per_year, limits_kw = _YEAR_DAYS / days, np.array(shares) * sum(peaks_kw)
    overload_usd = np.array([result.runs[name].account_usd("overload_cost") for name in names])
    gain_usd = np.array([result.summary["companions"][name]["welfare_gain_usd"] for name in names])
    yearly_usd = (gain_usd - overload_usd) * per_year
    values: list[float | None] = [*(np.diff(yearly_usd) / np.diff(limits_kw)).tolist(), None]
    points = [
        Point(
            shares[n],
            float(limits_kw[n]),
            float(gain_usd[n]),
            float(overload_usd[n]),
            *_congestion(result, name, per_year),
            value,
            None if value is None else value > upgrade.usd_kw_year,
        )
        for n, (name, value) in enumerate(zip(names, values, strict=True))
    ]
    warnings = list(result.warnings)
    if days < _ENOUGH_DAYS:
        warnings.append(f"{days / _YEAR_DAYS:.1%} of a year was scaled to a year; congestion is seasonal")
        warn(warnings[-1])
    best_kw = float(limits_kw[np.argmax(yearly_usd - limits_kw * upgrade.usd_kw_year)])
    prices, homes = result.summary["prices"], result.summary["homes"]
    return Sweep(
        prices=prices,
        homes=homes,
        days=days,
        flat_peak_kw=sum(peaks_kw),
        upgrade_usd_kw_year=upgrade.usd_kw_year,
        best_limit_kw=best_kw,
        limits=points,
        warnings=warnings,
    )


def _congestion(result: Result, name: str, per_year: float) -> tuple[float, float, float, float]:
    """As means over the feeders, but for the largest excess."""
    run = result.runs[name]
    prices, hours = run.kept(LocalPrice), INTERVAL_H / len(run.feeders)
    ceiling = result.inputs.scenario.tariff.congestion_ceiling_usd_mwh
    added_usd_mwh = sum(min(abs(p.price_usd_mwh - p.supply_price_usd_mwh), ceiling) for p in prices)
    excess_kw = run.load_kw - run.limit_kw
    return (
        sum(price.constrained for price in prices) * hours,
        int((excess_kw > 0).sum()) * hours,
        max(float(excess_kw.max()), 0.0),
        added_usd_mwh * hours / KWH_PER_MWH * per_year,
    )
