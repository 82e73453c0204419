"""Checking payloads against the shipped JSON Schemas."""

import json
from functools import cache
from importlib.resources import files

from jsonschema import Draft202012Validator


@cache
def validator(name):
    """Return a validator that also refuses top-level keys which the schema does not describe."""
    schema = json.loads((files("agent") / "schemas" / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema | {"additionalProperties": False})


def check_message(topic, text):
    """Check a message below ivwatch/ against its topic's schema, and return the schema's name."""
    level = topic.split("/")[2]
    names = {
        "events": "event",
        "announcements": "event",
        "alarms": "event",
        "verdicts": "verdict",
        "replies": "reply",
        "commands": "command",
    }
    name = names.get(level, level)
    validator(name).validate(text if name == "status" else json.loads(text))
    return name
