"""The MQTT topics, and the message by which Home Assistant discovers a home's signal."""

from typing import Any

ROOT = "gridloop"
BIRTH_TOPIC = "homeassistant/status"


def signal_topic(client_id: str) -> str:
    return f"{ROOT}/{client_id}/signal"


def receipt_topic(client_id: str) -> str:
    return f"{ROOT}/{client_id}/receipt"


def discovery_topic(client_id: str) -> str:
    return f"homeassistant/device/{client_id}/config"


def _per_kwh(name: str, field: str) -> dict[str, Any]:
    return {
        "name": name,
        "value_template": "{% set p = value_json." + field + " %}{{ none if p is none else p / 1000 }}",
        "unit_of_measurement": "USD/kWh",
        "suggested_display_precision": 3,
    }


def discovery(client_id: str, price_expires_after_s: int | None) -> dict[str, Any]:
    """It holds no name that a user chose but the client's id, whose characters are safe in a template."""
    expiry = {"expire_after": price_expires_after_s} if price_expires_after_s else {}
    sensors: dict[str, dict[str, Any]] = {
        "signal": {
            "value_template": "{{ value_json.status }}",
            "json_attributes_topic": signal_topic(client_id),
        },
        "reason": {"value_template": "{{ value_json.reason[:255] }}"},
        "pays": _per_kwh("You pay", "pays_usd_mwh"),
        "delivery": _per_kwh("Delivery", "delivery_usd_mwh"),
        "price": _per_kwh("Control price", "price_usd_mwh") | expiry,
        "limit": {
            "value_template": "{{ value_json.limit_kw }}",
            "unit_of_measurement": "kW",
            "device_class": "power",
        },
    }
    return {
        "device": {"identifiers": [f"gridloop-{client_id}"], "name": "Gridloop", "manufacturer": "Gridloop"},
        "origin": {"name": "Gridloop"},
        "state_topic": signal_topic(client_id),
        "qos": 1,
        "components": {
            name: {
                "platform": "sensor",
                "unique_id": f"gridloop-{client_id}-{name}",
                "name": name.title(),
                **own,
            }
            for name, own in sensors.items()
        },
    }
