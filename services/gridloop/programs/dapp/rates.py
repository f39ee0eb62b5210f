"""The prices at which DAPP's bills come to what the operator needs.

The low, high and sell prices move together, so that a limit is worth the same share of a bill at any level.
"""

from collections.abc import Collection

from msgspec.structs import replace

from gridloop.contracts.dapp import MOST_RATIO, RATIOS, DappSettings, RatioName


def open_ratios(settings: DappSettings) -> list[RatioName]:
    """Those that nobody gave. A low price sets the level of the bills, so with one there are none."""
    usual = DappSettings()
    names = [
        name
        for name in RATIOS
        if name not in settings.given_ratios and getattr(settings, name) == getattr(usual, name)
    ]
    return names if "low_ratio" in names else []


def scaled(settings: DappSettings, factor: float, names: Collection[RatioName] = RATIOS) -> DappSettings:
    ratios: dict[str, float] = {
        name: round(min(getattr(settings, name) * factor, float(MOST_RATIO)), 6) for name in names
    }
    return replace(settings, **ratios)


def recovering(
    settings: DappSettings, *, earned: float, due: float, names: Collection[RatioName] = RATIOS
) -> DappSettings | None:
    """The named prices earn one amount; those returned earn the other. None if no sensible prices would."""
    if earned <= 0 or due < 0:
        return None
    found = scaled(settings, due / earned, names)
    return found if found.low_ratio <= found.high_ratio else None
