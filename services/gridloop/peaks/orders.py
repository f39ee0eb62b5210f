"""A call of the trigger as a scheduled event."""

from datetime import date

from gridloop.contracts.peaks import PeakSettings
from gridloop.contracts.timegrid import floor
from gridloop.events.listing import EventRequest
from gridloop.peaks.calls import Day

CHANGED_BY = "peak-trigger"
_MOST_USD_KW = 1000.0


def event_id(day: date) -> str:
    return f"peak-{day}"


def request(day: Day, settings: PeakSettings, now: int) -> EventRequest:
    """Homes cool ahead for as much of ``precool_minutes`` as is left.

    Households are credited at once, by the chance of a peak, and so are paid for the days that hold none too.
    """
    assert day.outlook is not None
    when = day.window
    return EventRequest(
        start=when.start,
        end=when.end,
        cause="peak",
        setback_c=settings.setback_c,
        precool_minutes=min(settings.precool_minutes, max(floor(when.start - now), 0) // 60),
        precool_c=settings.precool_c,
        release_minutes=settings.release_minutes,
        recovery_minutes=settings.recovery_minutes,
        control_share=settings.control_share,
        value_usd_kw=min(round(settings.peak_usd_kw * day.outlook.chance, 4), _MOST_USD_KW),
        credit_share=settings.credit_share,
        note="Texas may use more power this afternoon than on any other day of the month.",
    )
