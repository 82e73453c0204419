"""Turns pydantic's errors into sentences that name a key."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from typing import get_args

from pydantic import BaseModel, ConfigDict, ValidationError

_MAX_LISTED = 20


class Table(BaseModel):
    """A TOML table in which an unknown key or a value of the wrong type is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


@dataclass(frozen=True)
class Mistake:
    """Something wrong at a dotted key."""

    key: str
    text: str

    def __str__(self) -> str:
        return f"{self.key}: {self.text}" if self.key else self.text


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a sentence that offers the nearest known word, or else lists them."""
    words = sorted(known)
    folded = {known_word.casefold(): known_word for known_word in words}
    wanted = word.casefold()
    if near := get_close_matches(wanted, folded, n=1) or [w for w in folded if wanted and wanted in w]:
        return f'did you mean "{folded[near[0]]}"?'
    if not words:
        return "there is none"
    more = f" and {len(words) - _MAX_LISTED} more" if len(words) > _MAX_LISTED else ""
    return f"known are {', '.join(words[:_MAX_LISTED])}{more}"


def explain(error: ValidationError, model: type[BaseModel], prefix: str = "") -> list[Mistake]:
    """Return one mistake for each of the errors found in validating `model`."""
    mistakes = []
    for item in error.errors():
        path = [str(part) for part in item["loc"]]
        if item["type"] == "extra_forbidden":
            fields = _table_at(model, path[:-1]).model_fields
            text = f"unknown key; {suggestion(path[-1], (f.alias or key for key, f in fields.items()))}"
        elif item["type"] == "missing":
            text = "is required"
        elif item["type"] == "value_error":
            text = item["msg"].removeprefix("Value error, ")
        elif item["type"] in ("model_type", "dict_type"):
            text = "should be a table"
        else:
            text = item["msg"].removeprefix("Input ")
            # Text is never echoed: it may be a password under the wrong key.
            if isinstance(item["input"], int | float):
                text += f", not {str(item['input']).lower():.60}"
            elif isinstance(item["input"], str) and item["type"] in ("int_type", "float_type", "bool_type"):
                text += ", without quotes" + ("" if item["type"] == "bool_type" else " or a unit")
        mistakes.append(Mistake(".".join(filter(None, [prefix, *path])), text))
    return mistakes


def _table_at(model: type[BaseModel], path: list[str]) -> type[BaseModel]:
    for part in path:
        # Other parts are list indices and the names in a table of tables.
        if field := model.model_fields.get(part):
            model = next(_models_in(field.annotation), model)
    return model


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    for argument in get_args(annotation):
        yield from _models_in(argument)
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
