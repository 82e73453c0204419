"""The text of a `label` column, and the class that it stands for.

A label is `healthy`, a kind, or kinds joined by "+". A name of the user's own follows a colon.
"""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from models.diagnosis.card import ModelClass
from models.errors import TrainingError
from models.kinds import KINDS, Kind

HEALTHY_CLASS = ModelClass("healthy")
_WORDS = ("healthy", *KINDS)
_SOUND = {"normal", "ok", "good", "no_fault", "none"}  # what other people's data call healthy
_LONGEST_NAME = 60


class Vocabulary:
    """Reads labels. It remembers the names that it has met, so that none gets two meanings."""

    def __init__(self, mappings: Iterable[str] = (), known: Iterable[ModelClass] = ()) -> None:
        """Each mapping is NAME=KINDS. `known` are the classes of a model, whose names need no mapping."""
        self._named = {each.name: each for each in known}
        for mapping in mappings:
            name, equals, meaning = (part.strip() for part in mapping.rpartition("="))
            if not (name and equals):
                raise TrainingError(
                    f'--class takes NAME=KIND, such as "leaf=partial_shading", not {mapping!r}'
                )
            if (kinds := _kinds(meaning)) is None:
                raise TrainingError(f"--class {mapping!r}: {unknown_kind(meaning)}")
            self._named[name] = make_class(kinds, name)

    def read(self, label: str) -> ModelClass:
        label = label.strip()
        if label in self._named:
            return self._named[label]
        meaning, _, name = label.partition(":")
        if (kinds := _kinds(meaning)) is None:
            kind = "healthy" if _spelling(label) in _SOUND else "partial_shading"
            raise TrainingError(
                f"unknown label {label!r}: {unknown_kind(meaning)}\n"
                f'To keep a name of your own, say which kind it is: --class "{label}={kind}", '
                f'or write the label as "{kind}:{label}".'
            )
        found = make_class(kinds, name.strip() or None)
        if (earlier := self._named.setdefault(found.name, found)) != found:
            raise TrainingError(f"the label {label!r} reuses the name of {label_of(earlier)!r}")
        return found


def make_class(kinds: Iterable[Kind], name: str | None = None) -> ModelClass:
    ordered = tuple(sorted(set(kinds), key=list(KINDS).index))
    if name and (len(name) > _LONGEST_NAME or not name.isprintable()):
        raise TrainingError(f"a class name must be printable, in {_LONGEST_NAME} characters: {name[:80]!r}")
    return ModelClass(name or "+".join(ordered) or HEALTHY_CLASS.name, ordered)


def plain(label: ModelClass) -> ModelClass:
    """Return the class without a name of its own."""
    return label if label.state else make_class(label.kinds)


def label_of(label: ModelClass) -> str:
    return label.name if plain(label) == label else f"{plain(label).name}:{label.name}"


def in_order(classes: Iterable[ModelClass]) -> tuple[ModelClass, ...]:
    """Return each class once: healthy first, then single faults, then combinations."""

    def place(label: ModelClass) -> tuple[object, ...]:
        return (
            label.state or "",
            len(label.kinds),
            [list(KINDS).index(kind) for kind in label.kinds],
            label.name,
        )

    return tuple(sorted(set(classes), key=place))


def unknown_kind(text: str) -> str:
    """Return the end of a sentence about text that names no kinds."""
    near = get_close_matches(_spelling(text), _WORDS, n=1)
    known = f'kinds are {", ".join(_WORDS)}, and faults joined by "+".'
    return f'did you mean "{near[0]}"? The {known}' if near else f"the {known}"


def _kinds(text: str) -> tuple[Kind, ...] | None:
    words = {_spelling(word) for word in text.split("+")}
    if words == {"healthy"}:
        return ()
    return tuple(kind for kind in KINDS if kind in words) if words <= set(KINDS) else None


def _spelling(word: str) -> str:
    return re.sub(r"[\s-]+", "_", word.strip().casefold())
