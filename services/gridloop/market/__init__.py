"""The auction."""

from gridloop.market.auction import Clearing, Orders, clear

__all__ = ["Clearing", "Orders", "clear"]
