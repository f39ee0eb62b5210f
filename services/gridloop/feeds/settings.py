"""The section ``feeds`` of the settings. ``docs/feeds.md`` describes each field."""

import os
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from gridloop.contracts.message import Name
from gridloop.runtime.live.settings import Secret, Sources

_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class FeedsSettings(Struct, frozen=True, kw_only=True):
    ercot_reports_url: str = "https://www.ercot.com"
    ercot_api_url: str = "https://api.ercot.com/api/public-reports"
    ercot_token_url: str = (
        "https://ercotb2c.b2clogin.com/ercotb2c.onmicrosoft.com/B2C_1_PUBAPI-ROPC-FLOW/oauth2/v2.0/token"
    )
    weather_archive_url: str = "https://archive-api.open-meteo.com/v1/archive"
    weather_forecast_url: str = "https://api.open-meteo.com/v1/forecast"

    ercot_username: str | None = None
    ercot_password: Secret | None = None
    ercot_subscription_key: Secret | None = None
    weather_key: Secret | None = None

    cache: Path | None = None
    points: tuple[Name, ...] = ()
    backfill_hours: Annotated[int, Meta(ge=0, le=168)] = 48
    correction_days: Annotated[int, Meta(ge=1, le=400)] = 60

    api_spacing_s: Annotated[float, Meta(ge=0, le=60)] = 2.1
    spacing_s: Annotated[float, Meta(ge=0, le=60)] = 0.25
    retry_pause_s: Annotated[float, Meta(ge=0, le=60)] = 2
    timeout_s: Annotated[float, Meta(gt=0, le=600)] = 20

    def __post_init__(self) -> None:
        account = (self.ercot_username, self.ercot_password, self.ercot_subscription_key)
        if any(account) and not all(account):
            raise ValueError("ercot_username, ercot_password and ercot_subscription_key go together")
        for key in ("ercot_subscription_key", "weather_key"):
            text = (getattr(self, key) or Secret("")).reveal()
            if not (text.isascii() and text.isprintable()) or " " in text:
                raise ValueError(f"{key} has a space or another character that no key has")
        _check_address("ercot_reports_url", self.ercot_reports_url, None)
        for name in ("ercot_api_url", "ercot_token_url"):
            _check_address(name, getattr(self, name), self.ercot_password)
        for name in ("weather_archive_url", "weather_forecast_url"):
            _check_address(name, getattr(self, name), self.weather_key)

    @classmethod
    def load(cls, config: Path | None = None, cache: Path | None = None) -> "FeedsSettings":
        return Sources({"feeds.cache": cache and str(cache)}, config).load(cls, "feeds")

    @property
    def cache_folder(self) -> Path:
        return self.cache or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gridloop"


def _check_address(name: str, address: str, secret: Secret | None) -> None:
    try:
        parts = urlsplit(address)
        sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound or parts.username or parts.query or not address.isprintable():
        raise ValueError(f"{name} must be an address such as https://host/path, with no user and no query")
    if secret and parts.scheme != "https" and parts.hostname not in _LOOPBACK:
        raise ValueError(f"{name} must start with https://, because a secret is sent to it")
