"""Fits many homes at once to the same hours, by Gauss-Newton steps.

All homes share the terms, and differ only in which hours count and in which of them they heat or cool. So
each step's sums are a few products of matrices. Arrays have a row for each home and a column for each hour.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, pairwise
from typing import Any, TypeAlias

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.homes.hours import SLOTS, Hours
from gridloop.homes.terms import Terms, cooling_terms, heating_terms, other_terms, solar_terms

Singles: TypeAlias = np.ndarray[tuple[Any, ...], np.dtype[np.float32]]
"""Hourly tables are in single precision, which halves the time of a fit."""

OTHER, SOLAR, COOLING, HEATING = range(4)
_GRADUAL_C, _SHARP_C = 8.0, 3.0
"""Heating and cooling set in within one of these of where their sum crosses zero."""
_SHARP_EVIDENCE = 3.0
"""The gain in log-likelihood from which a home is taken to have the sharp onset."""
_HOURS_PER_DRAW = 4.0
"""A home's errors last for hours, so this many of them tell as much as one independent error."""
_SLOT_SPREAD = 0.25
"""How far an hour's other load is expected to lie from the usual day's, as a share of the mean."""
_FIRST_WEIGHTS = ((0.5, 0.15), (0.0, 10.0), (0.035, 0.02), (0.04, 0.2))
"""The mean and the spread of each part's first weight, over the home's mean load. They decide where the
readings cannot, as between cooling and other load in a week that is hot throughout."""
_LEAST_ERROR = 0.2
"""Of the mean load. Even a class profile, which has no chance in it, is not known better from one station."""
_LEAST_SLOPE = 1e-3
_LEAST_KW = 0.01


@dataclass(frozen=True)
class Weights:
    """Each has a row for each home."""

    parts: tuple[Floats, ...]
    """Of the terms of other load, solar power, cooling and heating."""
    slots_kw: Floats
    error_kw: Floats
    """The root mean square error of an hour."""
    onset_c: Floats

    @property
    def arrays(self) -> tuple[Floats, ...]:
        return (*self.parts, self.slots_kw, self.error_kw, self.onset_c)

    @classmethod
    def of(cls, arrays: Iterable[Floats]) -> "Weights":
        *parts, slots_kw, error_kw, onset_c = arrays
        return cls(tuple(parts), slots_kw, error_kw, onset_c)


@dataclass(frozen=True)
class Expected:
    other_kw: Singles
    solar_kw: Singles
    cooling_kw: Singles
    heating_kw: Singles

    @property
    def net_kw(self) -> Singles:
        return self.other_kw - self.solar_kw + self.cooling_kw + self.heating_kw


class Model:
    """The terms of some hours, ready to fit homes to or to tell what they would use."""

    def __init__(self, hours: Hours) -> None:
        self.hours = hours
        self._terms = (other_terms(hours), solar_terms(hours), cooling_terms(hours), heating_terms(hours))
        # Within a fit the hours are sorted by slot, so that each slot's sums come from one slice.
        self._order = np.argsort(hours.slot, kind="stable")
        self._slot = hours.slot[self._order]
        self._slices = [slice(*ends) for ends in pairwise(np.searchsorted(self._slot, range(SLOTS + 1)))]
        self._columns = [_scaled(terms)[self._order] for terms in self._terms]
        self._scales = [terms.scale[self._order].astype(np.float32) for terms in self._terms]
        ends = np.cumsum([0, *(len(terms.spread) for terms in self._terms)])
        self._places = [slice(*pair) for pair in pairwise(ends.tolist())]
        self._products = {
            (a, b): (self._columns[a][:, :, None] * self._columns[b][:, None, :]).reshape(len(self._slot), -1)
            for a, b in combinations_with_replacement(range(4), 2)
        }

    def expected(self, weights: Weights) -> Expected:
        def total(part: int) -> Singles:
            return weights.parts[part].astype(np.float32) @ _scaled(self._terms[part]).T

        def running_kw(part: int) -> Singles:
            sum_kw = total(part)
            share, rounding_kw = _onset(sum_kw, weights, part, self._terms[part].scale)
            return np.maximum(share * sum_kw + rounding_kw, 0)

        other_kw = total(OTHER) + weights.slots_kw.astype(np.float32)[:, self.hours.slot]
        return Expected(other_kw, -total(SOLAR), running_kw(COOLING), running_kw(HEATING))

    def fit(
        self, load_kw: Singles, counts: Bools, has: Bools, *, steps: int, start: Weights | None = None
    ) -> Weights:
        """``counts`` marks the hours to fit. ``has`` has a row for each part, with the homes that have it."""
        counted = counts.take(self._order, axis=1).astype(np.float32)
        load_kw = np.where(counts, load_kw, np.float32(0)).take(self._order, axis=1)
        hours = counted.sum(axis=1, dtype=float).clip(1)
        size_kw = (np.abs(load_kw).sum(axis=1, dtype=float) / hours).clip(_LEAST_KW)
        weights = start or self._first_guess(size_kw)
        has = has & ~_lacking(start) if start else has.copy()
        return self._steps(steps, weights, load_kw, counted, has, size_kw)

    def with_best_onset(self, load_kw: Singles, counts: Bools, has: Bools, gradual: Weights) -> Weights:
        """Some homes start at one temperature. In others, that differs from day to day."""
        start = replace(gradual, onset_c=np.full(len(load_kw), _SHARP_C))
        sharp = self.fit(load_kw, counts, has, steps=2, start=start)
        draws = counts.sum(axis=1) / _HOURS_PER_DRAW
        better = draws * np.log(gradual.error_kw.clip(1e-6) / sharp.error_kw.clip(1e-6)) > _SHARP_EVIDENCE
        pairs = zip(sharp.arrays, gradual.arrays, strict=True)
        return Weights.of(np.where(better, one.T, other.T).T for one, other in pairs)

    def _steps(
        self, steps: int, weights: Weights, load_kw: Singles, counted: Singles, has: Bools, size_kw: Floats
    ) -> Weights:
        for _ in range(steps):
            parts = tuple(part * has[number, :, None] for number, part in enumerate(weights.parts))
            weights = self._step(replace(weights, parts=parts), load_kw, counted, has, size_kw)
            backward = has & _lacking(weights)
            has &= ~backward
        if (again := backward.any(axis=0)).any():
            own = Weights.of(array[again] for array in weights.arrays)
            own = self._steps(1, own, load_kw[again], counted[again], has[:, again], size_kw[again])
            for whole, mended in zip(weights.arrays, own.arrays, strict=True):
                whole[again] = mended
        return weights

    def _first_guess(self, size_kw: Floats) -> Weights:
        parts = [np.zeros((len(size_kw), len(terms.spread))) for terms in self._terms]
        for part, (mean, _) in zip(parts, _FIRST_WEIGHTS, strict=True):
            part[:, 0] = mean * size_kw
        return Weights(
            tuple(parts), np.zeros((len(size_kw), SLOTS)), size_kw / 2, np.full(len(size_kw), _GRADUAL_C)
        )

    def _step(
        self, weights: Weights, load_kw: Singles, counted: Singles, has: Bools, size_kw: Floats
    ) -> Weights:
        """Least squares, with each home's heating and cooling running in the hours that they do now."""
        gates = [counted, counted]
        for part in (COOLING, HEATING):
            sum_kw = weights.parts[part].astype(np.float32) @ self._columns[part].T
            share, rounding_kw = _onset(sum_kw, weights, part, self._scales[part])
            gates.append(share * counted)
            load_kw = load_kw - rounding_kw * counted
        squares, with_load, by_slot = self._sums(gates, load_kw)
        kept = np.concatenate(
            [np.repeat(has[n, :, None], len(t.spread), 1) for n, t in enumerate(self._terms)], 1
        )
        squares *= kept[:, :, None] & kept[:, None, :]
        with_load *= kept
        by_slot *= kept[:, None, :]
        slot_hours, slot_kwh = (self._by_slot(table) for table in (counted, load_kw))

        error_kw = weights.error_kw.clip(_LEAST_ERROR * size_kw)
        noise = _HOURS_PER_DRAW * error_kw**2
        level_kw = np.maximum(weights.parts[OTHER][:, 0], size_kw / 4)
        slot_weight = slot_hours + (error_kw / (_SLOT_SPREAD * level_kw))[:, None] ** 2
        # The slots' levels are eliminated, which leaves a small system for each home.
        shrunk = (by_slot / slot_weight[:, :, None]).transpose(0, 2, 1)
        system = squares - shrunk @ by_slot
        diagonal = np.arange(system.shape[1])
        means, spreads = self._beliefs(weights, size_kw)
        firmness = noise[:, None] / spreads**2
        system[:, diagonal, diagonal] += firmness
        pull = with_load + firmness * means * kept
        solved = np.linalg.solve(system, pull[:, :, None] - shrunk @ slot_kwh[:, :, None])[:, :, 0]
        explained_kwh = np.einsum("hsk,hk->hs", by_slot, solved)
        slots_kw = (slot_kwh - explained_kwh) / slot_weight

        left = np.einsum("ht,ht->h", load_kw, load_kw, dtype=float)
        left += np.einsum("hk,hkl,hl->h", solved, squares, solved) - 2 * (solved * with_load).sum(axis=1)
        left += (slots_kw * (slots_kw * slot_hours + 2 * (explained_kwh - slot_kwh))).sum(axis=1)
        error_kw = np.sqrt(left.clip(0) / slot_hours.sum(axis=1).clip(1))
        parts = tuple(np.asarray(solved[:, place], float) for place in self._places)
        return Weights(parts, slots_kw, error_kw, weights.onset_c)

    def _sums(self, gates: list[Singles], load_kw: Singles) -> tuple[Floats, Floats, Floats]:
        """Each home's terms times each other and times its load, and their sums by slot."""
        homes, size = len(load_kw), self._places[-1].stop
        squares = np.empty((homes, size, size))
        for (a, b), products in self._products.items():
            both = gates[a] * gates[b] if a >= COOLING else gates[b]
            block = (both @ products).reshape(homes, self._columns[a].shape[1], -1)
            squares[:, self._places[a], self._places[b]] = block
            squares[:, self._places[b], self._places[a]] = block.transpose(0, 2, 1)
        with_load, by_slot = np.empty((homes, size)), np.empty((homes, SLOTS, size))
        for part, (gate, columns, place) in enumerate(zip(gates, self._columns, self._places, strict=True)):
            with_load[:, place] = (gate * load_kw if part >= COOLING else load_kw) @ columns
            for slot, hours in enumerate(self._slices):
                by_slot[:, slot, place] = gate[:, hours] @ columns[hours]
        return squares, with_load, by_slot

    def _by_slot(self, table: Singles) -> Floats:
        return np.stack([table[:, hours].sum(axis=1) for hours in self._slices], axis=1).astype(float)

    def _beliefs(self, weights: Weights, size_kw: Floats) -> tuple[Floats, Floats]:
        """Each weight's mean and spread before the readings are seen."""
        means, spreads = [], []
        for terms, part, (mean, spread) in zip(self._terms, weights.parts, _FIRST_WEIGHTS, strict=True):
            means.append(np.zeros_like(part))
            spreads.append(np.maximum(part[:, 0], _LEAST_SLOPE * size_kw)[:, None] * terms.spread)
            means[-1][:, 0], spreads[-1][:, 0] = mean * size_kw, spread * size_kw
        return np.concatenate(means, axis=1), np.concatenate(spreads, axis=1)


def _lacking(weights: Weights) -> Bools:
    """Heating that falls with the cold is none, and the same goes for cooling and solar power."""
    lacking = np.array([part[:, 0] <= 0 for part in weights.parts])
    lacking[OTHER] = False
    return lacking


def _scaled(terms: Terms) -> Singles:
    return (terms.columns * terms.scale[:, None]).astype(np.float32)


def _onset(sum_kw: Singles, weights: Weights, part: int, scale: Floats | Singles) -> tuple[Singles, Singles]:
    """A hinge with a rounded corner is ``share * sum_kw + rounding_kw``, and its slope is ``share``."""
    width_kw = (weights.onset_c * weights.parts[part][:, 0])[:, None].astype(np.float32) * scale.astype(
        np.float32
    )
    share = (sum_kw / (2 * width_kw + 1e-9) + 0.5).clip(0, 1)
    return share, width_kw * share * (1 - share)
