"""Homes learned from their meters, under the names that `docs/python.md` promises."""

from gridloop.homes.api import fit_homes
from gridloop.homes.fit import HomesFit
from gridloop.homes.output import fit_tables, write_fit

__all__ = ["HomesFit", "fit_homes", "fit_tables", "write_fit"]
