"""The discovery message of a device, and of the bridge itself."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import orjson

from bridge import __version__
from bridge.messages import Description
from bridge.mqtt.homeassistant.components import Component, Source, components
from bridge.mqtt.ids import BRIDGE, identifier
from bridge.mqtt.topics import Topics

Document = dict[str, Any]

_ORIGIN = "modbus-mqtt-bridge"
_STATE_TOPIC_KEYS = (
    "state_topic",
    "current_temperature_topic",
    "temperature_state_topic",
    "mode_state_topic",
)
_BUSES = "value_json.buses.values()"
_LOADS = f"{_BUSES} | map(attribute='line_load') | select('number') | list"
_HEALTH = {  # name, icon, state class, template expression
    "devices_offline": (
        "Devices offline",
        "lan-disconnect",
        "measurement",
        "value_json.devices.values() | rejectattr('online') | list | length",
    ),
    "timeouts": ("Timeouts", "timer-alert-outline", "total_increasing", f"{_BUSES} | sum('timeouts')"),
    "crc_errors": ("CRC errors", "alert-circle-outline", "total_increasing", f"{_BUSES} | sum('crc_errors')"),
    "line_load": (
        "Highest line load",
        "gauge",
        "measurement",
        f"(100 * {_LOADS} | max) | round if {_LOADS} else None",
    ),
    "events_queued": ("Events queued", "tray-full", "measurement", "value_json.events_queued"),
    "events_dropped": ("Events dropped", "tray-remove", "total_increasing", "value_json.events_dropped"),
}


class Found(NamedTuple):
    """What a retained discovery message shows that this gateway once published."""

    device: str
    platforms: dict[str, str]  # by component id
    topics: set[str]


def config_topic(prefix: str, topics: Topics, device: str) -> str:
    return f"{prefix}/device/{identifier(topics.base, device)}/config"


def device_document(description: Description, source: Source) -> Document:
    topics, name = source.topics, source.device
    facts = {"name": description.name, "manufacturer": description.manufacturer, "model": description.model}
    document = _document(topics, name, components(description, source))
    document["device"] |= {key: text for key, text in facts.items() if text}
    document["device"]["via_device"] = identifier(topics.base, BRIDGE)
    document["availability"] = [{"topic": topics.status}, {"topic": topics.availability(name)}]
    document["availability_mode"] = "all"
    return document


def bridge_document(topics: Topics) -> Document:
    found: dict[str, Component] = {
        "status": {
            "platform": "binary_sensor",
            "name": "Connection",
            "device_class": "connectivity",
            "entity_category": "diagnostic",
            "state_topic": topics.status,
            "payload_on": "online",
            "payload_off": "offline",
        }
    }
    for key, (name, icon, state_class, expression) in _HEALTH.items():
        found[key] = {
            "platform": "sensor",
            "name": name,
            "icon": f"mdi:{icon}",
            "entity_category": "diagnostic",
            "state_class": state_class,
            "state_topic": topics.stats,
            "value_template": f"{{{{ {expression} }}}}",
            "availability": [{"topic": topics.status}],
        }
    found["line_load"] |= {"unit_of_measurement": "%", "suggested_display_precision": 0}
    document = _document(topics, BRIDGE, found)
    name = "Modbus bridge" if topics.base == "modbus" else f"Modbus bridge {topics.base}"
    document["device"] |= {"name": name, "model": _ORIGIN, "sw_version": __version__}
    return document


def removal(topics: Topics, device: str, platforms: Mapping[str, str], current: Document | None) -> Document:
    """Leaving a component out does not remove it: it must be named, with only its platform."""
    document = current or _document(topics, device, {})
    stubs = {key: {"platform": platform} for key, platform in platforms.items()}
    return document | {"components": document["components"] | stubs}


def stand_ins(topics: Topics, device: str, platforms: Mapping[str, str]) -> Document:
    """The least that makes Home Assistant take up its old entities again, so that they can be removed.

    They are never available, and their one topic is none that the bridge takes commands on.
    """
    nowhere = topics.state(BRIDGE, "removed")
    needs: dict[str, Component] = {"select": {"options": ["removed"]}, "event": {"event_types": ["removed"]}}
    shared = {"state_topic": nowhere, "command_topic": nowhere, "availability": [{"topic": nowhere}]}
    found = {key: {"platform": kind, **shared, **needs.get(kind, {})} for key, kind in platforms.items()}
    return _document(topics, device, found)


def recognise(prefix: str, topics: Topics, topic: str, payload: bytes) -> Found | None:
    """Reads a discovery message if it is this gateway's own."""
    if not topic.startswith(f"{prefix}/device/{identifier(topics.base)}-"):
        return None
    try:
        document = orjson.loads(payload)
        if topic == config_topic(prefix, topics, BRIDGE):
            device, owned = BRIDGE, set()
        else:
            device, _ = topics.levels(document["availability"][1]["topic"])
            named = (
                each.get(key, "") for each in document["components"].values() for key in _STATE_TOPIC_KEYS
            )
            owned = {each for each in named if topics.levels(each)[:-1] == [device]}
            owned.add(topics.availability(device))
        platforms = {key: str(each["platform"]) for key, each in document["components"].items()}
        ours = document["origin"]["name"] == _ORIGIN and topic == config_topic(prefix, topics, device)
    except (ValueError, LookupError, TypeError, AttributeError):
        return None
    return Found(device, platforms, owned) if ours else None


def _document(topics: Topics, device: str, found: Mapping[str, Component]) -> Document:
    device_id = identifier(topics.base, device)
    return {
        "device": {"identifiers": [device_id]},
        "origin": {"name": _ORIGIN, "sw_version": __version__},
        "components": {key: each | {"unique_id": f"{device_id}-{key}"} for key, each in found.items()},
    }
