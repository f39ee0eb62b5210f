"""Finding feeders and homes."""

from collections.abc import Callable
from operator import attrgetter
from typing import Annotated, Any, Literal

from litestar.params import QueryParameter
from msgspec import Meta, Struct

from gridloop.contracts.enrolment import ProgramName
from gridloop.gateway.concerns import KINDS, Kind
from gridloop.gateway.fleet import fleet_now, limit_kw, load_kw
from gridloop.gateway.http import FEEDER, OPERATORS, Call, Id, gateway_of, route
from gridloop.gateway.paging import Descending, Limit, Part, Skip, ordered, sought
from gridloop.gateway.routes.operator import TAGS
from gridloop.gateway.status import FeederStatus
from gridloop.runtime.homes.roster import Roster

FeederOrder = Literal["id", "worst", "homes", "load", "use_of_limit", "sheddable", "margin"]
HomeOrder = Literal["feeder_id", "home_id", "program", "standing"]
Standing = Literal["taking_part", "opted_out", "overridden", "protected", "left"]


class Fleet(Struct):
    now: int
    feeders: list[FeederStatus]
    totals: Annotated[dict[str, float] | None, Meta(description="Null while the views cannot be read.")]
    total: Annotated[int, Meta(description="How many feeders match, on all pages.")] = 0


class FoundHome(Struct, frozen=True, gc=False):
    feeder_id: str
    home_id: str
    program: ProgramName
    standing: Standing


class FoundHomes(Struct):
    total: Annotated[int, Meta(description="How many homes match, on all pages.")]
    homes: list[FoundHome]


@route("GET", "/v1/feeders", OPERATORS, tags=TAGS)
async def get_fleet(
    request: Call,
    q: Part = "",
    program: Annotated[ProgramName | None, QueryParameter(description="Those with homes on it.")] = None,
    concern: Annotated[Kind | Literal["any"] | None, QueryParameter(description="Those with it.")] = None,
    sort: Annotated[FeederOrder, QueryParameter()] = "id",
    descending: Descending = False,
    skip: Skip = 0,
    limit: Annotated[int | None, QueryParameter(ge=0, description="Without it, all.")] = None,
) -> Fleet:
    """The feeders. It answers without the views too, so that the controls never depend on Redis."""
    gateway, part = gateway_of(request), sought(q)
    fleet = await fleet_now(gateway, [name for name in gateway.state.in_effect() if part in name.casefold()])
    found = [feeder for feeder in fleet.feeders if program is None or program in feeder.homes]
    if concern:
        found = [f for f in found if any(concern in ("any", each.kind) for each in f.concerns or ())]
    found = ordered(found, _feeder_value(sort, fleet.now), descending)
    return Fleet(fleet.now, found[skip:][:limit], fleet.totals, len(found))


@route("GET", f"{FEEDER}/status", OPERATORS, tags=TAGS)
async def get_feeder_status(request: Call, feeder_id: Id) -> FeederStatus:
    """One feeder, as `/v1/feeders` gives it."""
    return (await fleet_now(gateway_of(request), [feeder_id])).feeders[0]


def _feeder_value(sort: FeederOrder, now: int) -> Callable[[FeederStatus], Any]:
    def use_of_limit(feeder: FeederStatus) -> float | None:
        load, limit = load_kw(feeder, now), limit_kw(feeder)
        return None if load is None or limit is None else load / max(limit, 1)

    values: dict[FeederOrder, Callable[[FeederStatus], Any]] = {
        "id": attrgetter("feeder_id"),
        "worst": lambda feeder: feeder.concerns[0].order if feeder.concerns else (len(KINDS), 0),
        "homes": lambda feeder: sum(feeder.homes.values()),
        "load": lambda feeder: load_kw(feeder, now),
        "use_of_limit": use_of_limit,
        "sheddable": lambda feeder: (feeder.live or {}).get("sheddable_kw"),
        "margin": lambda feeder: (feeder.live or {}).get("margin", {}).get("month", {}).get("margin_usd"),
    }
    return values[sort]


@route("GET", "/v1/search/homes", OPERATORS, tags=TAGS)
async def find_homes(
    request: Call,
    q: Part = "",
    feeder: Annotated[str | None, QueryParameter(description="A whole id.")] = None,
    program: Annotated[ProgramName | None, QueryParameter()] = None,
    standing: Annotated[Standing | None, QueryParameter()] = None,
    sort: Annotated[HomeOrder, QueryParameter()] = "feeder_id",
    descending: Descending = False,
    skip: Skip = 0,
    limit: Limit = 50,
) -> FoundHomes:
    """Homes on all feeders, with those that have left. A home whose whole id is `q` comes first."""
    state, part = gateway_of(request).state, sought(q)
    found = [
        home
        for feeder_id, signals in sorted(state.in_effect().items())
        if feeder in (None, feeder_id)
        for home in signals.roster.derived(_listed)
        if part in home.home_id.casefold()
        and program in (None, home.program)
        and standing in (None, home.standing)
        # An erased home keeps its row in the roster for a while.
        and (home.standing != "left" or state.directory.home(feeder_id, home.home_id))
    ]
    found.sort(key=attrgetter(sort), reverse=descending)
    if part:
        found.sort(key=lambda home: home.home_id.casefold() != part)
    return FoundHomes(len(found), found[skip : skip + limit])


def _listed(roster: Roster) -> list[FoundHome]:
    def standing(home_id: str, active: bool, protected: bool) -> Standing:
        if not active:
            return "left"
        if protected:
            return "protected"
        if opt_out := roster.opt_outs.get(home_id):
            return "overridden" if opt_out.by_hand else "opted_out"
        return "taking_part"

    return [
        FoundHome(
            home.feeder_id, home.home_id, home.program, standing(home.home_id, home.active, home.left_alone)
        )
        for home in sorted(roster.homes, key=attrgetter("home_id"))
    ]


ROUTES = [get_fleet, get_feeder_status, find_homes]
