"""The one way to solve a linear or mixed-integer Pyomo model: HiGHS, on one thread, within limits."""
