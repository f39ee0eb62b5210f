"""The auction, under the name by which programs import it."""

from gridloop.programs.market.auction import Clearing, Orders, clear

__all__ = ["Clearing", "Orders", "clear"]
