"""ERCOT's Public Data API, which needs an account and answers for one settlement point at a time."""

import threading
from typing import Annotated

import msgspec
import polars as pl
from msgspec import Meta, Struct

from gridloop.contracts.timegrid import DAY_S, HOUR_S, local_time
from gridloop.feeds.formats.ercot import TIMEZONE, WEIGHTED
from gridloop.feeds.remote.reports import CORRECTIONS, DISPATCH, SETTLEMENT, Report, read_quotes, stacked
from gridloop.feeds.remote.web import Clock, FeedError, Request, Web
from gridloop.feeds.settings import FeedsSettings

CLIENT_ID = "fec253ea-0d06-4272-a5e6-b478baeecd70"
"""ERCOT publishes this one id for all users."""

PAGE_ROWS = 1000
_MOST_PAGES = 200
_RENEW_EARLY_S = 300
_REST_AFTER_REFUSAL_S = 900


class _Token(Struct):
    id_token: Annotated[str, Meta(pattern=r"^[!-~]+\Z")]
    expires_in: int = HOUR_S


class _Paging(Struct, rename="camel"):
    total_pages: int = 1


class _Page(Struct):
    data: list[msgspec.Raw]
    paging: _Paging = msgspec.field(name="_meta", default_factory=_Paging)


class ErcotApi:
    def __init__(self, settings: FeedsSettings, clock: Clock) -> None:
        assert settings.ercot_username
        assert settings.ercot_password
        assert settings.ercot_subscription_key
        self._url, self._key = settings.ercot_api_url.rstrip("/"), settings.ercot_subscription_key
        self._clock = clock
        self._web = Web("ERCOT's API", settings.api_spacing_s, settings, clock)
        self._sign_in_web = Web("ERCOT's sign-in", settings.spacing_s, settings, clock)
        form = {
            "grant_type": "password",
            "username": settings.ercot_username,
            "password": settings.ercot_password.reveal(),
            "client_id": CLIENT_ID,
            "scope": f"openid {CLIENT_ID} offline_access",
            "response_type": "id_token",
        }
        self._sign_in = Request(settings.ercot_token_url, form=form)
        self._lock = threading.Lock()
        self._token: str | FeedError = ""
        self._good_until = 0.0

    def quotes(self, report: Report, point: str, since: int, corrected_since: int = 0) -> pl.DataFrame:
        """The point's rows from ``since`` on, and maybe some before it."""
        query = _span(report, since, int(self._clock.now()))
        if corrected_since:
            query["priceCorrectionTimeFrom"] = _local_from(corrected_since)
        name = "settlementPointName" if report is CORRECTIONS else "settlementPoint"
        query |= {name: point.removesuffix(WEIGHTED), "size": PAGE_ROWS}
        tables = []
        for number in range(1, _MOST_PAGES + 1):
            pages, table = self._page(report, point, query | {"page": number})
            tables.append(table)
            if number >= pages:
                return stacked(tables)
        raise FeedError(f"ERCOT's API has more than {_MOST_PAGES} pages of {report.name} for {point}")

    def _page(self, report: Report, point: str, query: dict[str, str | int]) -> tuple[int, pl.DataFrame]:
        def read(data: bytes) -> tuple[int, pl.DataFrame]:
            page = msgspec.json.decode(data, type=_Page)
            if not page.data:
                return 0, stacked([])
            return page.paging.total_pages, read_quotes(report, report.api_path, data, [point])

        def ask(token: str) -> tuple[int, pl.DataFrame]:
            headers = {"Authorization": f"Bearer {token}", "Ocp-Apim-Subscription-Key": self._key.reveal()}
            # Users report a 400 now and then for a query that works the next time.
            return self._web.fetch(Request(self._url + report.api_path, query, headers, None, [400]), read)

        token = self._current_token()
        try:
            return ask(token)
        except FeedError as error:
            if error.status != 401:
                raise
        return ask(self._current_token(refused=token))

    def _current_token(self, refused: str | None = None) -> str:
        with self._lock:
            now = self._clock.now()
            if now >= self._good_until or self._token == refused:
                try:
                    token = self._sign_in_web.fetch(self._sign_in, _read_token)
                    self._token, self._good_until = token.id_token, now + token.expires_in - _RENEW_EARLY_S
                except FeedError as error:
                    if error.status not in (400, 401, 403):
                        raise
                    # Repeating a wrong password at every poll could lock the account.
                    self._token, self._good_until = error, now + _REST_AFTER_REFUSAL_S
            if isinstance(self._token, FeedError):
                raise FeedError(f"{self._token}; check feeds.ercot_username and feeds.ercot_password")
            return self._token


def _local_from(moment: int) -> str:
    """A local time that all later moments lie after, even where the clocks are about to go back."""
    now, in_an_hour = (local_time(m, TIMEZONE).replace(tzinfo=None) for m in (moment, moment + HOUR_S))
    return f"{now if in_an_hour > now else now.replace(minute=0, second=0):%FT%T}"


def _span(report: Report, since: int, now: int) -> dict[str, str | int]:
    """The narrowest query that covers all from ``since`` on."""
    first, last = local_time(since, TIMEZONE), local_time(now + 2 * DAY_S, TIMEZONE)
    if report is DISPATCH:
        return {"SCEDTimestampFrom": _local_from(since), "SCEDTimestampTo": f"{last:%FT%T}"}
    query: dict[str, str | int] = {"deliveryDateFrom": f"{first:%F}", "deliveryDateTo": f"{last:%F}"}
    # A filter of hours holds for every day, and one of quarters for every hour.
    last_ended = now - report.step_s
    if report is SETTLEMENT and local_time(last_ended, TIMEZONE).date() == first.date():
        query["deliveryHourFrom"] = first.hour + 1
        if last_ended // HOUR_S == since // HOUR_S:
            query["deliveryIntervalFrom"] = first.minute * 60 // report.step_s + 1
    return query


def _read_token(data: bytes) -> _Token:
    return msgspec.json.decode(data, type=_Token, strict=False)
