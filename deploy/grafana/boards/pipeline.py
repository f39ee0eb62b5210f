"""The health of the services and of their inputs."""

from typing import Any

from deploy.grafana.panels import (
    COUNT,
    SECONDS,
    SHARE,
    board,
    feeder_choice,
    figure,
    lines,
)
from deploy.grafana.queries import (
    SERVICES_DOWN,
    age,
    each,
    or_none,
)

_LAG = "service:gridloop_lag_records:sum"


def _recent(counter: str, labels: str) -> str:
    """Three intervals, so that a quiet real-time system does not flicker."""
    return f"sum by ({labels}) (increase(gridloop_{counter}[15m]))"


def _slowest(histogram: str, *labels: str) -> str:
    return f"histogram_quantile(0.95, {_recent(f'{histogram}_bucket', ', '.join(('le', *labels)))})"


def build() -> Any:
    decided = "gridloop_decided_interval_timestamp_seconds"
    now = [
        figure(
            "Services down",
            COUNT,
            "Processes that Prometheus cannot reach, and services with no pod.",
            SERVICES_DOWN,
            bad_from=1,
        ),
        figure(
            "Since the clock spoke",
            SECONDS,
            "In real time. Nothing is decided without its ticks.",
            f"min({age('ticks')})",
            bad_from=330,
        ),
        figure(
            "Highest lag",
            COUNT,
            "Records that the slowest service has not taken in.",
            f"max({_LAG})",
            bad_from=500,
        ),
        figure(
            "Degraded feeders",
            COUNT,
            "Chosen feeders whose last decisions lacked an input.",
            f"sum({each('feeder_degraded')} > bool 0)",
            bad_from=1,
        ),
        figure(
            "Rejections",
            COUNT,
            "Messages refused in the last 15 minutes.",
            _recent("rejections_total", ""),
            bad_from=50,
        ).decimals(0),
        figure(
            "Redis lost",
            "bool_yes_no",
            "As the monitor sees it. Prices and commands do not need Redis.",
            "1 - min(gridloop_monitor_redis_up)",
            bad_from=1,
        ),
    ]
    services = [
        lines(
            "Lag",
            COUNT,
            "Records not yet taken in. It should come back down within each interval.",
            {"{{service}}": _LAG},
            width=8,
        ),
        lines(
            "Behind the first",
            SECONDS,
            "How far each service's slowest partition is behind the newest decided interval.",
            {"{{service}}": f"scalar(max({decided})) - min by (service) ({decided})"},
            width=8,
        ),
        lines(
            "Held messages",
            COUNT,
            "Input that waits for its interval, or for another service.",
            {"{{service}}": "sum by (service) (gridloop_held_messages)"},
            width=8,
        ),
        lines(
            "Time to decide",
            SECONDS,
            "95th percentile, for one interval on one partition. Deadlines are 25 s apart.",
            {"{{service}}": _slowest("decide_seconds", "service")},
            width=8,
        ),
        lines(
            "Time to commit",
            SECONDS,
            "95th percentile of Kafka transactions. They time out at 20 s.",
            {"{{service}}": _slowest("commit_seconds", "service")},
            width=8,
        ),
        lines(
            "Partitions owned",
            COUNT,
            "By all of a service's workers. A dip is a change of owner.",
            {"{{service}}": "sum by (service) (gridloop_partitions)"},
            width=8,
        ),
        lines(
            "Degraded intervals",
            COUNT,
            "Feeder-intervals decided with an input missing, in the last 15 minutes.",
            {"{{service}}": _recent("degraded_intervals_total", "service")},
            width=8,
        ),
        lines(
            "Missing inputs by feeder",
            COUNT,
            "The most inputs that one of the feeder's last decisions lacked.",
            {"{{feeder}}": each("feeder_degraded")},
            width=8,
        ),
        lines(
            "Rejections",
            COUNT,
            "In the last 15 minutes. `gridloop topics rejected` gives the reasons.",
            {"{{topic}}": _recent("rejections_total", "topic")},
            width=8,
        ),
    ]
    kept = each("set_aside_intervals", "service")
    set_aside = [
        figure(
            "Feeders set aside",
            COUNT,
            "Chosen feeders on which a service has failed. `gridloop faults list` gives the cause.",
            f"count(count by (feeder) ({kept})) or vector(0)",
            bad_from=1,
        ).height(8),
        lines(
            "Intervals kept",
            COUNT,
            "They are decided once the feeder is resumed.",
            {"{{feeder}} {{service}}": or_none(kept, "feeder")},
            width=10,
        ),
        lines(
            "Room used",
            SHARE,
            "Of the bound on a feeder's kept input. At 100%, its whole partition waits.",
            {"{{feeder}} {{service}}": or_none(each("set_aside_room_used", "service"), "feeder")},
            width=10,
        ),
    ]
    inputs = [
        lines(
            "Age of data on the topics",
            SECONDS,
            "By the system's clock. For heads, it is the oldest of the chosen feeders.",
            {
                "{{source}} prices": age("wholesale"),
                "{{source}} weather": age("weather"),
                "heads": 'max(gridloop_data_age_seconds{kind="head", source=~"$feeder"})',
            },
            width=8,
        ),
        lines(
            "Stale feeds",
            COUNT,
            "Points or places whose data is too old. Empty unless the feeds service runs.",
            {"{{feed}}": "sum by (feed) (max by (feed, subject) (gridloop_feed_stale))"},
            width=8,
        ),
        lines(
            "Failed polls",
            COUNT,
            "Of ERCOT and the weather, in the last 15 minutes. Empty unless the feeds service runs.",
            {"{{feed}}": _recent("feed_failures_total", "feed")},
            width=8,
        ),
        lines(
            "Gateway requests",
            COUNT,
            "By HTTP status, in the last 15 minutes.",
            {"{{status}}": _recent("gateway_requests_total", "status")},
        ),
        lines(
            "Rows from devices",
            COUNT,
            "Readings and bids, in the last 15 minutes.",
            {"{{result}}": _recent("gateway_rows_total", "result")},
        ),
        lines(
            "Gateway connections",
            COUNT,
            "Of all gateways, with streams of signals among them. Beyond a limit, callers get 503.",
            {
                "streams": "sum(gridloop_gateway_streams)",
                "limit on streams": "sum(gridloop_gateway_most_streams)",
                "connections": "sum(gridloop_gateway_connections)",
                "limit on connections": "sum(gridloop_gateway_most_connections)",
            },
        ),
        lines(
            "Gateways' servers",
            COUNT,
            "How many gateways reach MQTT and Redis.",
            {
                "reach MQTT": "sum(gridloop_gateway_mqtt_up)",
                "reach Redis": "sum(gridloop_gateway_redis_up)",
            },
        ),
    ]
    processes = [
        lines(
            "Processor time",
            "suffix: cores",
            "Of each service's busiest process. A worker can use one core.",
            {"{{component}}": 'max by (component) (rate(process_cpu_seconds_total{job="gridloop"}[5m]))'},
        ),
        lines(
            "Memory",
            "bytes",
            "Resident, of each service's largest process.",
            {"{{component}}": 'max by (component) (process_resident_memory_bytes{job="gridloop"})'},
        ),
    ]
    rows = {
        "Now": now,
        "Stream processors": services,
        "Feeders set aside": set_aside,
        "Inputs": inputs,
        "Processes": processes,
    }
    return board("pipeline", "pipeline health", [feeder_choice("gridloop_feeder_homes")], rows)
