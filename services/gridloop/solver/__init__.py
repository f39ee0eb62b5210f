"""The one way to solve a linear or mixed-integer Pyomo model: HiGHS, on one thread, within limits."""

from gridloop.solver.highs import Limits, Outcome, Solver, solve

__all__ = ["Limits", "Outcome", "Solver", "solve"]
