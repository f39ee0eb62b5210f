"""A feeder's residual demand: the best benefit under each cap on the head's power, and that cap's dual.

Eq. 5.1 to 5.4 of Gérard's thesis.
"""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from gridloop.contracts.arrays import Floats
from gridloop.contracts.errors import InputError
from gridloop.contracts.network import Bounds, Load, NetworkModel
from gridloop.contracts.network_state import Extremes
from gridloop.grid.circuit import Circuit
from gridloop.grid.flow import COLLAPSE, Flow, PowerFlow
from gridloop.network import formulations
from gridloop.network.demands import Demands
from gridloop.network.formulations import Formulation, Frame, Physics

_HEAT_PRICE = 1e-4
"""As a share of the highest value. Without it a relaxation may burn power that nobody wants."""
_NUDGE = 1e-4
"""At a step of the curve every price between its sides is a dual, so the price is read just beyond."""
_TIGHT = 2e-4
_MOST_TANGENTS = 40


class Point(Struct, frozen=True, kw_only=True):
    cap_kw: float
    load_kw: float
    price_usd_mwh: float
    benefit_usd_h: float
    lowest_voltage_pu: float | None
    """As the formulation has it."""
    power_flow: Extremes | None
    """The same load in a full power flow on the formulation's own phases; None if there is no solution."""
    three_phase_flow: Extremes | None
    """For a single-phase formulation of an unbalanced network."""
    violations: tuple[str, ...]
    over_cap_kw: float
    tight: bool | None
    """Whether the power flow bears the relaxation out. If not, ``exact`` is only a local optimum."""


class Curve(Struct, frozen=True, kw_only=True):
    formulation: Formulation
    max_load_kw: float
    tight: bool | None
    curve: list[Point]
    infeasible_caps_kw: list[float]
    unsolved_caps_kw: list[float]


class _Dispatch(Struct, frozen=True):
    shares: Floats
    head_kw: float
    price_usd_mwh: float
    lowest_voltage_pu: float | None


class _UnsolvedError(Exception):
    """The solver gave up, which does not show that there is no solution."""


class _Program:
    """The optimization, compiled once for all caps. Its variables are the served shares of demands."""

    def __init__(self, frame: Frame, demands: Demands, build: Callable[[Frame, Any, Any], Physics]) -> None:
        cp, circuit, self._frame = frame.cp, frame.circuit, frame
        self.shares = cp.Variable(len(demands.places))
        self._cap = cp.Parameter()
        fixed, place = (circuit.load_kva + circuit.generation_kva), circuit.place(demands.places)
        power, reactive = (
            (cp.reshape(place.multiply(size).tocsr() @ self.shares, circuit.shape, order="C") + base)
            / frame.base_kva
            for size, base in ((demands.power_kw, fixed.real), (demands.reactive_kvar, fixed.imag))
        )
        self.physics = physics = build(frame, power, reactive)
        self._capped = physics.head_power <= self._cap
        constraints = [*physics.constraints, self._capped, self.shares >= 0, self.shares <= 1]
        if circuit.model.head_max_kvar and physics.head_reactive is not None:
            constraints.append(cp.abs(physics.head_reactive) <= circuit.model.head_max_kvar / frame.base_kva)
        self._top_value = float(np.abs(demands.value_usd_mwh).max()) or 1.0
        worth = demands.power_kw * demands.value_usd_mwh / frame.base_kva / self._top_value
        objective = worth @ self.shares - _HEAT_PRICE * physics.heat
        if physics.linearize:
            self.least, self.most = cp.Parameter(self.shares.shape), cp.Parameter(self.shares.shape)
            constraints += [self.shares >= self.least, self.shares <= self.most]
        self._problem = cp.Problem(cp.Maximize(objective), constraints)

    def solve(self, cap_kw: float, tolerance: float = 1e-8) -> _Dispatch | None:
        frame, physics = self._frame, self.physics
        self._cap.value = cap_kw / frame.base_kva
        with warnings.catch_warnings():
            # A solution of reduced accuracy is judged like any other, by the power flow.
            warnings.simplefilter("ignore")
            try:
                tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
                self._problem.solve(solver="CLARABEL", max_threads=1, warm_start=False, **tolerances)
            except frame.cp.SolverError:
                raise _UnsolvedError from None
        if self._problem.status.startswith("infeasible"):
            return None
        if not self._problem.status.startswith("optimal"):
            raise _UnsolvedError
        lowest = None
        if physics.squared_voltage is not None:
            voltage = np.sqrt(physics.squared_voltage.value.clip(0)) * frame.circuit.scale[:, None]
            lowest = float(voltage[frame.others].min())
        price = max(float(self._capped.dual_value), 0) * self._top_value
        return _Dispatch(
            self.shares.value.clip(0, 1), float(physics.head_power.value) * frame.base_kva, price, lowest
        )


class ResidualDemand:
    """The model's own loads are fixed: they are served first, and are no part of the curve's load."""

    def __init__(
        self, model: NetworkModel, demands: Demands, bounds: Bounds, formulation: Formulation
    ) -> None:
        if not (demands.power_kw > 0).any():
            raise InputError("there is no demand: the network has no loads, and none were given")
        self._demands, self._bounds, self._formulation = demands, bounds, formulation
        circuit = Circuit(model, 3 if formulation in formulations.THREE_PHASE else 1)
        if formulation not in formulations.MESHED:
            circuit.require_radial(formulation)
        self._flows = [
            PowerFlow(circuit),
            *([PowerFlow(Circuit(model))] if model.phases > circuit.phases else []),
        ]
        self._size_kw = float(np.abs(demands.power_kw).sum() + sum(abs(_kw(load)) for load in model.loads))
        self._frame = Frame(circuit, bounds, self._size_kw / circuit.phases)
        self._program = _Program(self._frame, demands, formulations.BUILDERS[formulation])

    def curve(self, points: int = 50, progress: Callable[[float], None] = lambda _: None) -> Curve:
        """The caps run from no power up to the head's own limit, or to a little more than all demand."""
        model, demands = self._frame.circuit.model, self._demands
        fixed_kw = sum(map(_kw, model.loads))
        head_max_kw = model.head_max_kw or np.inf
        first_kw = fixed_kw + demands.power_kw.clip(max=0).sum()
        last_kw = min(head_max_kw, fixed_kw + demands.power_kw.clip(min=0).sum() + 0.1 * self._size_kw)
        try:
            free = self.point(min(head_max_kw, 2 * self._size_kw))
        except _UnsolvedError:
            raise InputError(f"the solver finds no accurate solution of {self._formulation} here") from None
        if free is None:
            broken = self._broken(self._flow(self._flows[0], 0 * demands.power_kw))
            cause = "; ".join(broken) or "the full power flow has none, so the approximation is at fault"
            raise InputError(f"{self._formulation} finds no load within the bounds. With no demand: {cause}")
        caps = np.linspace(min(first_kw, last_kw), last_kw, points).round(6).tolist()
        found, infeasible, unsolved = [], [], []
        for number, cap_kw in enumerate(caps, 1):
            try:
                point = self._at(cap_kw, *free) if cap_kw >= free[0].head_kw else self.point(cap_kw)
            except _UnsolvedError:
                unsolved.append(cap_kw)
            else:
                if point:
                    found.append(point[1])
                else:
                    infeasible.append(cap_kw)
            progress(number / len(caps))
        judged = [point.tight for point in (*found, free[1]) if point.tight is not None]
        return Curve(
            formulation=self._formulation,
            max_load_kw=max(point.load_kw for point in (*found, free[1])),
            tight=all(judged) if judged else None,
            curve=found,
            infeasible_caps_kw=infeasible,
            unsolved_caps_kw=unsolved,
        )

    def point(self, cap_kw: float) -> tuple[_Dispatch, Point] | None:
        """None if no load meets the cap and the bounds."""
        program, linear = self._program, self._formulation in formulations.LINEAR
        if not linear and not cap_kw and self._can_rest():
            # The one point that fits has no interior around it, which solvers for cones handle badly.
            if (beyond := program.solve(10 * _NUDGE * self._size_kw)) is None:
                return None
            frame = self._frame
            voltage = frame.head_voltage * float(frame.circuit.scale[frame.others].min())
            price = min(beyond.price_usd_mwh, float(self._demands.value_usd_mwh.max(initial=0)))
            rest = _Dispatch(0 * beyond.shares, 0.0, price, voltage)
            return rest, self._checked(cap_kw, rest)
        if (dispatch := program.solve(cap_kw)) is None:
            return None
        if linear and (beyond := program.solve(cap_kw + _NUDGE * self._size_kw, tolerance=1e-11)):
            dispatch = replace(dispatch, price_usd_mwh=beyond.price_usd_mwh)
        point = self._checked(cap_kw, dispatch)
        if self._formulation != "exact" or point.tight:
            return dispatch, point
        # The tangent at a point far beyond a bound can leave no solution, where one at no load does.
        starts = (dispatch.shares, 0 * dispatch.shares)
        if (local := next(filter(None, (self._descend(cap_kw, start) for start in starts)), None)) is None:
            return None
        return local, replace(self._checked(cap_kw, local), tight=False)

    def _can_rest(self) -> bool:
        """Whether nothing flows when no demand is served, and none can be served without the head."""
        circuit = self._frame.circuit
        idle = not (circuit.model.loads or circuit.shunt.any() or circuit.charging.any())
        return idle and bool((self._demands.power_kw >= 0).all())

    def _at(self, cap_kw: float, dispatch: _Dispatch, point: Point) -> tuple[_Dispatch, Point]:
        """The best point of all, under a cap that it does not reach."""
        head_kw = point.power_flow.head_kw if point.power_flow else cap_kw
        over_kw = round(max(head_kw - cap_kw, 0), 4)
        return dispatch, replace(point, cap_kw=cap_kw, price_usd_mwh=0.0, over_cap_kw=over_kw)

    @cached_property
    def _tangent_program(self) -> _Program:
        return _Program(self._frame, self._demands, formulations.tangent)

    def _descend(self, cap_kw: float, shares: Floats) -> _Dispatch | None:
        """A local optimum of the exact equations, by linear programs in a trust region that shrinks."""
        program, reach = self._tangent_program, 1.0
        assert program.physics.linearize
        last_step = np.zeros_like(shares)
        for _ in range(_MOST_TANGENTS):
            flow = self._flow(self._flows[0], shares)
            if not flow.converged[0]:
                shares = shares / 2
                continue
            program.physics.linearize(flow)
            program.least.value, program.most.value = shares - reach, shares + reach
            if (dispatch := program.solve(cap_kw)) is None:
                if reach >= 1:
                    return None
                reach *= 4
                continue
            step = (dispatch.shares - shares) * self._demands.power_kw
            if np.abs(step).sum() < 1e-4 * self._size_kw:
                return dispatch
            if step @ last_step < 0:
                reach = float(np.abs(dispatch.shares - shares).max()) / 2
            shares, last_step = dispatch.shares, step
        raise _UnsolvedError

    def _flow(self, power_flow: PowerFlow, shares: Floats) -> Flow:
        circuit, demands = power_flow.circuit, self._demands
        served = circuit.place(demands.places) @ (shares * (demands.power_kw + 1j * demands.reactive_kvar))
        return power_flow.solve(served.reshape(circuit.shape) + circuit.load_kva + circuit.generation_kva)

    def _broken(self, flow: Flow) -> tuple[str, ...]:
        return flow.extremes(self._bounds).violations if flow.converged[0] else (COLLAPSE,)

    def _checked(self, cap_kw: float, dispatch: _Dispatch) -> Point:
        flows = [self._flow(power_flow, dispatch.shares) for power_flow in self._flows]
        own, *others = (flow.extremes(self._bounds) if flow.converged[0] else None for flow in flows)
        violations = [*self._broken(flows[0])]
        violations += [f"on three phases, {text}" for flow in flows[1:] for text in self._broken(flow)]
        over_kw = max(own.head_kw - cap_kw, 0) if own else 0.0
        tight = None
        if self._formulation not in formulations.LINEAR:
            tight = own is not None and not own.violations and over_kw <= _TIGHT * self._size_kw
        served_kw = dispatch.shares * self._demands.power_kw
        return Point(
            cap_kw=cap_kw,
            load_kw=round(float(served_kw.clip(min=0).sum()), 4),
            price_usd_mwh=round(dispatch.price_usd_mwh, 2),
            benefit_usd_h=round(float(served_kw @ self._demands.value_usd_mwh) / 1000, 4) + 0.0,
            lowest_voltage_pu=dispatch.lowest_voltage_pu and round(dispatch.lowest_voltage_pu, 6),
            power_flow=own,
            three_phase_flow=others[0] if others else None,
            violations=tuple(violations),
            over_cap_kw=round(over_kw, 4),
            tight=tight,
        )


def _kw(load: Load) -> float:
    return load.power_kw or 0.0
