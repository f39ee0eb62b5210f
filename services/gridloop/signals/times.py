"""Times in a signal's reason, written as the pages write them."""

from gridloop.contracts.timegrid import local_time


def clock(moment: int, timezone: str) -> str:
    """Such as 4:05 PM."""
    local = local_time(moment, timezone)
    return f"{local.hour % 12 or 12}:{local.minute:02d} {'AM' if local.hour < 12 else 'PM'}"


def day(moment: int, timezone: str) -> str:
    """Such as Fri, Aug 9."""
    local = local_time(moment, timezone)
    return f"{local:%a, %b} {local.day}"
