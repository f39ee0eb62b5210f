"""HiGHS through Pyomo. Pyomo is imported at the first solve, because that takes most of a second."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from gridloop.contracts.errors import InputError

Status = Literal["optimal", "stopped", "infeasible", "unbounded"]

_NO_LIMIT = 2**31 - 1


@dataclass(frozen=True)
class Limits:
    """When to stop short of the optimum.

    ``iterations`` (of a linear program) and ``nodes`` (of a mixed-integer one) stop at the same point on
    every run. ``seconds`` does not, so it belongs to live runs and offline commands only. A mixed-integer
    solution within the relative ``gap`` of the bound counts as optimal.
    """

    iterations: int | None = None
    nodes: int | None = None
    seconds: float | None = None
    gap: float = 1e-6

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 <= value < math.inf:
                raise InputError(f"the solver's limit on {name} must be a number from 0 up, not {value}")


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. ``objective`` is None if no solution was found, and ``bound`` if none was proved."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    timed_out: bool = False

    @property
    def has_solution(self) -> bool:
        """Whether the model's variables now hold values that meet its constraints."""
        return self.objective is not None

    @property
    def gap(self) -> float | None:
        """How much better the optimum may be, as a share of the objective or the bound, if that is larger."""
        if self.objective is None or self.bound is None:
            return None
        size = max(abs(self.objective), abs(self.bound))
        return abs(self.objective - self.bound) / size if size else 0.0


class Solver:
    """A model held in HiGHS, so that solving it again sends only what has changed.

    A later solve starts from the earlier one's basis, which can pick another of several optima. Where a
    result must not depend on what was solved before, call ``solve``.
    """

    def __init__(self, model: Any) -> None:
        from pyomo.contrib.solver.solvers.highs import Highs

        self._model = model
        self._highs = Highs()
        self._results: Any = None

    def solve(self, limits: Limits | None = None) -> Outcome:
        """Solve, and load the best solution, if there is one, into the model's variables."""
        limits = limits or Limits()
        ending = self._run(limits, presolve="choose")
        if ending == "infeasibleOrUnbounded":
            # Presolve cannot tell the two apart.
            ending = self._run(limits, presolve="off")
        if ending in ("provenInfeasible", "infeasibleOrUnbounded"):
            return Outcome("infeasible")
        if ending == "unbounded":
            return Outcome("unbounded")
        if ending == "error":
            raise RuntimeError(f"HiGHS failed on the model {self._model.name}:\n{self._results.solver_log}")
        objective, bound = self._results.incumbent_objective, self._results.objective_bound
        if objective is not None:
            self._results.solution_loader.load_vars()
        return Outcome(
            "optimal" if ending == "convergenceCriteriaSatisfied" else "stopped",
            objective,
            bound if bound is not None and math.isfinite(bound) else None,
            timed_out=ending == "maxTimeLimit",
        )

    def duals(self, constraints: Iterable[Any]) -> list[float]:
        """What one more unit of each right-hand side adds to the objective of a solved linear program."""
        wanted = list(constraints)
        duals = self._results.solution_loader.get_duals(wanted)
        return [float(duals[constraint]) for constraint in wanted]

    def _run(self, limits: Limits, presolve: str) -> str:
        iterations = _NO_LIMIT if limits.iterations is None else min(limits.iterations, _NO_LIMIT)
        # HiGHS keeps its options between runs, so every limit is set every time. For a linear program,
        # which has no nodes, it keeps its clock too.
        linear = self._results and getattr(self._results.extra_info, "mip_node_count", -1) < 0
        spent_s = self._results.timing_info.highs_time if linear else 0.0
        self._results = self._highs.solve(
            self._model,
            threads=1,
            rel_gap=limits.gap,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options={
                "presolve": presolve,
                "simplex_iteration_limit": iterations,
                "ipm_iteration_limit": iterations,
                "mip_max_nodes": _NO_LIMIT if limits.nodes is None else min(limits.nodes, _NO_LIMIT),
                "time_limit": math.inf if limits.seconds is None else float(limits.seconds + spent_s),
            },
        )
        return str(self._results.termination_condition.name)


def solve(model: Any, limits: Limits | None = None) -> Outcome:
    """Solve a model that has one objective, and load the best solution, if there is one, into it."""
    return Solver(model).solve(limits)
