"""The hedge's backtest."""

from gridloop.programs.hedge.studies.backtest import backtest, summarize
from gridloop.programs.hedge.studies.history import align

__all__ = ["align", "backtest", "summarize"]
