"""The one list of programs. Each has a folder here, and ``spec.py`` says what it provides."""

from gridloop.programs.catalog import Catalog
from gridloop.programs.dapp import DappProgram
from gridloop.programs.flat import FlatProgram
from gridloop.programs.hedge import HedgeProgram
from gridloop.programs.market import MarketProgram
from gridloop.programs.priority import PriorityProgram

PROGRAMS = Catalog(
    FlatProgram(),
    MarketProgram(),
    HedgeProgram(),
    DappProgram(),
    PriorityProgram(),
)
