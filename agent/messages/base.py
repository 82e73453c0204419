"""What all messages share."""

import json
from datetime import datetime
from operator import not_
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, WithJsonSchema

from agent.system.text import timestamp

SCHEMA: Literal[1] = 1

Time: TypeAlias = Annotated[
    datetime,
    PlainSerializer(timestamp),
    WithJsonSchema({"type": "string", "format": "date-time", "pattern": "Z$"}),
]
Count: TypeAlias = Annotated[int, Field(ge=0)]
ClockFlag: TypeAlias = Annotated[
    bool,
    WithJsonSchema({"const": True}),
    Field(
        exclude_if=not_,
        description="Present when the agent's clock was not synchronised, so that the time may be wrong.",
    ),
]


class Part(BaseModel):
    """A JSON object with known keys. Its docstring and its fields' descriptions go into the JSON Schema."""

    model_config = ConfigDict(frozen=True, serialize_by_alias=True, defer_build=True)

    @classmethod
    def decode(cls, text: str | bytes, **more: object) -> Self:
        """Read JSON, or raise ValueError. `more` gives fields that the text leaves out."""
        return cls.model_validate(json.loads(text) | more)

    def encode(self) -> str:
        """Return one line of strict JSON, in ASCII."""
        try:
            return self.model_dump_json(ensure_ascii=True)
        except ValueError:  # pydantic refuses text that is not Unicode, as a file's name may be
            return json.dumps(self.model_dump(), separators=(",", ":"))


class Message(Part):
    """A whole message, which names the version of its format."""

    version: Literal[1] = Field(default=SCHEMA, alias="schema")


def rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
