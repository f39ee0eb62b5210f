"""Figures as people read them."""

from collections.abc import Sequence


def usd(amount: float) -> str:
    return f"{amount:,.0f} USD" if abs(amount) >= 100 else f"{amount:,.2f} USD"


def change(new: float, old: float, up: str = "more", down: str = "less") -> str:
    """Such as ``12.0% less``."""
    if not old:
        return "no comparable amount"
    share = (new - old) / abs(old)
    return "the same" if abs(share) < 0.0005 else f"{abs(share):.1%} {up if share > 0 else down}"


def signed_share(new: float, old: float) -> str:
    return f"{(new - old) / abs(old):+z.1%}" if old else ""


def listed(names: Sequence[str]) -> str:
    """Such as ``a, b and c``."""
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)
