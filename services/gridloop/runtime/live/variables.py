"""The names of all ``GRIDLOOP_*`` variables, so that a misspelt one does not pass in silence."""

import difflib
import re
from collections.abc import Iterable

_PREFIX = "GRIDLOOP_"

# One environment serves many services, and a process must know their names without importing them all.
# A test holds this table to the classes of settings.
_BY_SECTION = {
    "": "kafka topic_prefix kafka_tls kafka_ca_file kafka_cert_file kafka_key_file "
    "kafka_key_password kafka_key_password_file kafka_sasl_mechanism kafka_username "
    "kafka_password kafka_password_file broker_wait_s worker_name session_timeout_s "
    "transaction_timeout_s most_held_messages host port stall_s stop_with_stdin log_level",
    "clock": "speed start start_hour deadlines_s",
    "demo": "programs feeders homes limit_share seed point place latitude longitude network device_share "
    "events",
    "feeds": "ercot_reports_url ercot_api_url ercot_token_url weather_archive_url weather_forecast_url "
    "ercot_username ercot_password ercot_password_file ercot_subscription_key "
    "ercot_subscription_key_file weather_key weather_key_file cache points backfill_hours "
    "correction_days api_spacing_s spacing_s retry_pause_s timeout_s",
    "gateway": "host port public_url token_key token_key_file token_lifetime_s home_requests_per_s "
    "invitation_days provider_name terms_url "
    "trusted_proxies idle_timeout_s most_connections most_streams "
    "fleet_requests_per_s write_timeout_s redis_url redis_url_file mqtt_host mqtt_port mqtt_tls "
    "mqtt_ca_file mqtt_username mqtt_password mqtt_password_file",
    "peaks": "enabled retailer settlement_point feeders transmission_usd_kw_year least_chance minutes "
    "most_days setback_c precool_minutes precool_c release_minutes recovery_minutes "
    "control_share credit_share",
    "monitor": "redis_url redis_url_file home_history_hours",
}
VARIABLES = frozenset(
    _PREFIX + f"{section}_{name}".lstrip("_").upper()
    for section, names in _BY_SECTION.items()
    for name in names.split()
) | {"GRIDLOOP_CONFIG"}

_OF_TESTS_AND_BENCHMARKS = re.compile(r"GRIDLOOP_(TEST|PEERS)_.+")
_SERVICE_LINK = re.compile(
    r"GRIDLOOP(_\w+)?_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?)"
)


def is_service_link(name: str, value: str) -> bool:
    """Whether Kubernetes made it for a Service whose name begins with gridloop.

    One of those can have a setting's name, as in ``GRIDLOOP_GATEWAY_PORT=tcp://10.0.0.7:8000``.
    """
    return bool(_SERVICE_LINK.fullmatch(name)) or (
        name.endswith("_PORT") and value.startswith(("tcp://", "udp://", "sctp://"))
    )


def doubts_about(names: Iterable[str]) -> list[str]:
    """A warning for each name that looks like a setting's and is none."""
    return [
        f"the variable {name} is no setting, and is ignored; {_advice(name)}"
        for name in sorted(names)
        if name.upper().startswith(_PREFIX)
        and name not in VARIABLES
        and not _OF_TESTS_AND_BENCHMARKS.fullmatch(name)
    ]


def _advice(name: str) -> str:
    # The prefix would make any two names look alike.
    own, known = name[len(_PREFIX) :].upper(), sorted(each.removeprefix(_PREFIX) for each in VARIABLES)
    in_sections = [each for each in known if each.partition("_")[2] == own]
    close = [own] if own in known else in_sections or difflib.get_close_matches(own, known, 1)
    if not close:
        return "docs/kafka.md lists the settings"
    return f"did you mean {' or '.join(_PREFIX + each for each in close)}?"
