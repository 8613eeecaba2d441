"""JSON schemas of the recorded topics, from which viewers learn what can be plotted."""

from typing import Any, get_args

import msgspec

from hil.subscriber import Event, Integrity, Nav, Satellite, Service

_NUMBER, _TEXT = {"type": ["number", "null"]}, {"type": ["string", "null"]}


def _object(numbers: str = "", texts: str = "", **others: Any) -> dict[str, Any]:
    fields = dict.fromkeys(numbers.split(), _NUMBER) | dict.fromkeys(texts.split(), _TEXT)
    return {"type": "object", "properties": fields | others}


def _of(kind: type[msgspec.Struct], **nested: Any) -> dict[str, Any]:
    """Describe a message as the subscriber declares it."""
    fields = {each.name: {each.type, *get_args(each.type)} for each in msgspec.structs.fields(kind)}
    plain = {name: _NUMBER if types & {int, float} else _TEXT for name, types in fields.items()}
    return {"type": "object", "properties": plain | nested}


def schemas() -> dict[str, bytes]:
    """Give each topic's schema. All allow further fields."""
    satellites = {"type": "array", "items": _of(Satellite)}
    service = _of(Service, details=_object()) | {"type": ["object", "null"]}
    by_topic = {
        "nav": _of(Nav),
        "integrity": _of(Integrity, satellites=satellites, service=service),
        "event": _of(Event, details=_object()),
        "status": _object(
            "schema seq rows",
            ports=_object(),
            time_sync=_object(),
            navigator=_object(texts="mode waiting"),
            latency_ms=_object("median max"),
            recording=_object("backlog_bytes lost_bytes lost_outputs", "path state"),
        ),
    }
    return {topic: msgspec.json.encode(schema) for topic, schema in by_topic.items()}
