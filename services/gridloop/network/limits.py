"""The most load that a circuit can carry, found by growing a pattern of load through full power flows."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.network import Bounds
from gridloop.grid.circuit import Complexes
from gridloop.grid.flow import COLLAPSE, Bound, Flow, PowerFlow
from gridloop.network.forecast import Forecast
from gridloop.network.sensitivity import Sensitivities

HEAD_VOLTAGE_DRIFT_PU = 0.0005
"""The error of the head's voltage as the limit assumes it."""

_NEAR = 0.015
_CLOSE = 1e-3
_MOST_STEPS = 60
_FIRST_STEP = 0.05
_NEAREST_BOUNDS = 3


class Limit(Struct, frozen=True, kw_only=True):
    """Net load at the nodes. The head also supplies the losses."""

    limit_kw: float
    most_kw: float
    """If load falls exactly as expected. ``limit_kw`` is less by a margin, since it will not."""
    binding: str


@dataclass(frozen=True)
class _Trial:
    load_kw: float
    excess: Floats
    flow: Flow
    row: int


class Limiter:
    def __init__(
        self, power_flow: PowerFlow, sensitivities: Sensitivities, bounds: Bounds, risk: float
    ) -> None:
        self._power_flow, self._sensitivities, self._bounds = power_flow, sensitivities, bounds
        self._deviations = NormalDist().inv_cdf(1 - risk)

    def limits(self, cases: Sequence[Forecast], guess_kw: float | None = None) -> list[Limit]:
        """For each case, the most load in its pattern that fits beside its generation.

        A bound that is broken with no load, and that load relieves, such as a high voltage from generation,
        sets no limit. Where load only makes a broken bound worse, none fits. All cases take the first one's
        voltage at the head.
        """
        shares = [self._shares(case.pattern_kva) for case in cases]
        searches = [_Search(guess_kw or max(float(case.pattern_kva.real.sum()), 1.0)) for case in cases]
        for _ in range(_MOST_STEPS):
            if not (trials := [(n, kw) for n, search in enumerate(searches) for kw in search.trials]):
                break
            loads = np.array([cases[n].generation_kva + kw * shares[n] for n, kw in trials])
            flow = self._power_flow.solve(loads, cases[0].head_voltage_pu)
            for row, ((number, kw), excess) in enumerate(zip(trials, flow.excess(self._bounds), strict=True)):
                searches[number].take(_Trial(kw, excess, flow, row))
            for search in searches:
                search.choose_next()
        return [self._limit(*each) for each in zip(cases, shares, searches, strict=True)]

    def _shares(self, load_kva: Complexes) -> Complexes:
        pattern = np.where(load_kva.real > 0, load_kva, 0)
        if not pattern.any():
            pattern = pattern + self._power_flow.circuit.beyond_head[:, None]
        shares: Complexes = pattern / pattern.real.sum()
        return shares

    def _limit(self, case: Forecast, shares: Complexes, search: "_Search") -> Limit:
        """A bound that is not the first to be reached can still be the likeliest to break."""
        most_kw, binding = search.result()
        safe_kw = most_kw
        if self._deviations > 0:
            for reached_kw, bound in search.nearest():
                less_kw = reached_kw - self._deviations * self._scatter_kw(bound, shares, case.sigma_kw)
                if less_kw < safe_kw:
                    safe_kw, binding = less_kw, bound.name
        generation_kw = float(case.generation_kva.real.sum())
        limit_kw, most_kw = (round(max(float(kw) + generation_kw, 0.0), 3) for kw in (safe_kw, most_kw))
        return Limit(limit_kw=limit_kw, most_kw=most_kw, binding=binding)

    def _scatter_kw(self, bound: Bound, shares: Complexes, sigma_kw: Floats) -> float:
        """The standard deviation of the load at which a bound is reached, as that load moves among nodes."""
        row = self._sensitivities.of(bound.kind, bound.at)[bound.phase]
        per_kw = row[: shares.size] + row[shares.size : 2 * shares.size] * shares.imag.sum()
        if bound.kind == "head" or not (mean := float(per_kw @ shares.real.ravel())):
            return 0.0
        variance = (((per_kw - mean) * sigma_kw.ravel()) ** 2).sum()
        return float(np.sqrt(variance + HEAD_VOLTAGE_DRIFT_PU**2 * (bound.kind == "voltage")) / abs(mean))


class _Search:
    """Narrows the gap between a load that fits and one that does not, then reads the limit off the chord.

    Voltage and current both bend towards their bounds, so the chord errs on the safe side.
    """

    def __init__(self, guess_kw: float) -> None:
        self.trials = [0.0, _FIRST_STEP * guess_kw, guess_kw * (1 - _NEAR), guess_kw * (1 + _NEAR)]
        self._tiny_kw = 1e-7 * guess_kw
        self._fits: list[_Trial] = []
        self._fails: _Trial | None = None
        self._collapses_kw = np.inf
        self._relieved: Bools | None = None

    def take(self, trial: _Trial) -> None:
        if trial.load_kw >= self._high_kw:
            return
        if not trial.flow.converged[trial.row]:
            self._collapses_kw, self._fails = trial.load_kw, None
        elif not self._fits:
            self._fits.append(trial)
        else:
            unloaded = self._fits[0].excess
            easing = (trial.excess > 0) & (trial.excess <= unloaded)
            relieved = easing if self._relieved is None else easing & self._relieved
            if ((trial.excess > 0) & ~relieved).any():
                self._fails = trial
            else:
                self._fits.append(trial)
                self._relieved = relieved

    def choose_next(self) -> None:
        low, high = self._low_kw, self._high_kw
        if high <= max(low * (1 + (2.5 * _NEAR if self._fails else _CLOSE)), self._tiny_kw):
            self.trials = []
            return
        root = float(self._roots().min(initial=np.inf))
        if high == np.inf:
            root = min(max(root, low), 10 * low)
        # One load on each side of the root closes the gap as soon as the root is good.
        beside = [kw for kw in (root * (1 - _NEAR), root * (1 + _NEAR)) if low < kw < high]
        self.trials = beside or [(low + high) / 2 if low else high / 20]

    def result(self) -> tuple[float, str]:
        """The most load, and what stops more."""
        if self._fails is None:
            return self._low_kw, COLLAPSE
        roots = self._roots()
        bound = self._fails.flow.bound(int(roots.argmin()), self._fails.row)
        return max(float(roots.min()), self._low_kw), bound.name

    def nearest(self) -> list[tuple[float, Bound]]:
        """The voltages and the ratings that are reached first, each with the load that reaches it."""
        if not len(roots := self._roots()):
            return []
        last = self._fails or self._fits[-1]
        first_rating = 2 * (len(last.flow.circuit.nodes) - 1)
        chosen = [
            *np.argsort(roots[:first_rating], kind="stable")[:_NEAREST_BOUNDS],
            *np.argsort(roots[first_rating:], kind="stable")[:_NEAREST_BOUNDS] + first_rating,
        ]
        return [(roots[n], last.flow.bound(int(n), last.row)) for n in chosen if roots[n] < 2 * self._low_kw]

    @property
    def _low_kw(self) -> float:
        return self._fits[-1].load_kw if self._fits else 0.0

    @property
    def _high_kw(self) -> float:
        return self._fails.load_kw if self._fails else self._collapses_kw

    def _roots(self) -> Floats:
        """The load at which each bound is reached, on the line through the two trials nearest the limit."""
        trials = [*self._fits, self._fails] if self._fails else self._fits
        if len(trials) < 2:
            return np.zeros(0)
        before, last = trials[-2:]
        slope = (last.excess - before.excess) / (last.load_kw - before.load_kw)
        past_kw: Floats = np.divide(last.excess, slope, out=np.full(len(slope), -np.inf), where=slope > 0)
        return last.load_kw - past_kw
