"""The homes of a collector, over all of its feeders."""

from collections.abc import Iterator
from itertools import islice
from operator import attrgetter
from typing import Annotated

from litestar.params import QueryParameter
from msgspec import Meta, Struct

from gridloop.contracts.credentials import Credential
from gridloop.contracts.enrolment import ProgramName
from gridloop.gateway.core import Gateway
from gridloop.gateway.http import COLLECTORS, Call, client_of, gateway_of, route
from gridloop.gateway.paging import MOST_ON_A_PAGE
from gridloop.runtime.views.devices import kinds_of


class ListedHome(Struct, kw_only=True):
    feeder_id: str
    home_id: str
    program: ProgramName
    devices: list[str]
    comfort: float
    opted_out_until: int | None
    by_hand: Annotated[bool, Meta(description="The opt-out is an override.")]


class HomesPage(Struct):
    homes: list[ListedHome]
    next: Annotated[str | None, Meta(description="The `after` of the next page. Null on the last.")]


@route("GET", "/v1/homes", COLLECTORS, tags=["enrolment"])
async def list_own_homes(
    request: Call,
    after: Annotated[str, QueryParameter(description="FEEDER/HOME, as `next` gave it.")] = "",
    limit: Annotated[int, QueryParameter(ge=1, le=MOST_ON_A_PAGE)] = 500,
) -> HomesPage:
    """The caller's homes that have not left. Homes that come or go between pages displace no other."""
    homes = list(islice(_homes_after(gateway_of(request), client_of(request), after), limit + 1))
    if len(homes) <= limit:
        return HomesPage(homes, None)
    last = homes[limit - 1]
    return HomesPage(homes[:limit], f"{last.feeder_id}/{last.home_id}")


def _homes_after(gateway: Gateway, client: Credential, after: str) -> Iterator[ListedHome]:
    last_feeder, _, last_home = after.partition("/")
    for feeder_id, signals in sorted(gateway.state.in_effect().items()):
        if feeder_id < last_feeder or not gateway.access.permits(client, feeder_id, None):
            continue
        roster = signals.roster
        for home in sorted(gateway.homes_of(client, feeder_id), key=attrgetter("home_id")):
            if (feeder_id, home.home_id) <= (last_feeder, last_home):
                continue
            opt_out = roster.opt_outs.get(home.home_id)
            yield ListedHome(
                feeder_id=feeder_id,
                home_id=home.home_id,
                program=home.program,
                devices=kinds_of(home),
                comfort=float(roster.comfort[roster.row_of[home.home_id]]),
                opted_out_until=opt_out.until if opt_out else None,
                by_hand=bool(opt_out and opt_out.by_hand),
            )


ROUTES = [list_own_homes]
