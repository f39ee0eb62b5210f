"""The demo's tour."""

from gridloop.gateway.http import HOUSEHOLD, Call, client_of, gateway_of, route
from gridloop.gateway.tour import TourStep


@route("GET", "/v1/tour", HOUSEHOLD, tags=["demo"])
async def get_tour(request: Call) -> list[TourStep]:
    """What to look at in `gridloop serve --demo`. Anywhere else it is empty."""
    tour = gateway_of(request).tour
    return tour(client_of(request)) if tour else []


ROUTES = [get_tour]
