"""`python -m tests.formats.schemas` writes agent/schemas/ from the messages' types."""

import json
from pathlib import Path

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from agent.messages.command import CommandRequest, Reply
from agent.messages.energy import Account
from agent.messages.event import AlarmEvent, Problems
from agent.messages.health import Health, Presence
from agent.messages.verdict import Readings, Verdict
from agent.messages.watch import WatchNotice
from drivers.mqtt.sweeps import SweepMessage

FOLDER = Path(__file__).parents[2] / "agent" / "schemas"
MESSAGES = {
    "verdict": Verdict,
    "event": AlarmEvent,
    "health": Health,
    "energy": Account,
    "command": CommandRequest,
    "reply": Reply,
    "notice": WatchNotice,
    "problems": Problems,
    "readings": Readings,
    "status": Presence,
    "sweep": SweepMessage,
}
RECEIVED = ("command", "sweep")


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema):
        return False

    def field_is_required(self, field, total):
        """What the agent sends has every key, default or not, but for those that it leaves out if empty."""
        if self.mode == "validation":
            return super().field_is_required(field, total)
        return not field.get("serialization_exclude_if")

    def default_schema(self, schema):
        return self.generate_inner(schema["schema"])

    def nullable_schema(self, schema):
        """Add null to the type itself, which is shorter to read than anyOf."""
        inner = self.generate_inner(schema["schema"])
        if "enum" in inner:
            return {"enum": [*inner["enum"], None]}
        return (
            inner | {"type": [inner["type"], "null"]} if "type" in inner else super().nullable_schema(schema)
        )


def schema_text(name):
    """Return what belongs in the file of one of MESSAGES."""
    schema = TypeAdapter(MESSAGES[name]).json_schema(
        schema_generator=_Generator, mode="validation" if name in RECEIVED else "serialization"
    )
    if name == "event":
        # Events that an earlier release left in the outbox are sent as they were stored.
        schema["required"].remove("recurring")
        schema["required"].remove("incident")
    title, description = f"ivwatch {name}", " ".join(schema["description"].split())
    head = {"$schema": _Generator.schema_dialect, "title": title, "description": description}
    return json.dumps(head | schema | head, indent=2, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    for each in MESSAGES:
        (FOLDER / f"{each}.schema.json").write_text(schema_text(each), encoding="utf-8")
