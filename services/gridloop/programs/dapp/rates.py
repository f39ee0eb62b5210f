"""The prices at which DAPP's bills come to what the operator needs.

The low, high and sell prices move together, so that a limit is worth the same share of a bill at any level.
"""

from msgspec.structs import replace

from gridloop.contracts.dapp import MOST_RATIO, DappSettings


def ratios(settings: DappSettings) -> tuple[float, float, float]:
    return settings.low_ratio, settings.high_ratio, settings.sell_ratio


def scaled(settings: DappSettings, factor: float) -> DappSettings:
    low, high, sell = (round(min(ratio * factor, MOST_RATIO), 6) for ratio in ratios(settings))
    return replace(settings, low_ratio=low, high_ratio=high, sell_ratio=sell)


def recovering(settings: DappSettings, *, earned: float, due: float) -> DappSettings | None:
    """The settings' prices earn one amount; those returned earn the other. None if no prices would."""
    return scaled(settings, due / earned) if earned > 0 and due >= 0 else None
