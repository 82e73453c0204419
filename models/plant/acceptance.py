"""Taking an input's present behaviour as its nature."""

from dataclasses import replace

from models.evidence.timing import HOUR
from models.plant.memory import Memories


def accept(memories: Memories, name: str, kind: str | None) -> set[str]:
    """Settle the input's changes of one kind, or all of them; return the kinds that are thereby gone.

    Without a kind, a change that has begun already and is only found later needs no alarm either.
    """
    memory, points = memories.inputs[name], memories.points.get(name)
    hour = int(points.latest.time // HOUR) + 1 if points and points.latest else 0
    changes = [
        each for each in memory.open_changes() if each.kind != "sensor_fault" and kind in (None, each.kind)
    ]
    for change in changes:
        if change.steady:
            change.accepted = hour
        else:
            change.ended = hour
    settled = {each.kind for each in changes if each.kind and each.steady}
    if kind in (None, "degradation"):
        for decline in (each for each in memory.declines if each.ended is None):
            decline.ended = hour // 24
            settled.add("degradation")
    if kind is None:
        memory.accepted_at = hour
    for each in {*settled, *(change.kind for change in changes)}:
        memory.conditions.pop(each or "", None)
    if signature := memory.signature:
        sizes = [0.0, 0.0, 0.0]
        for change in (each for each in changes if each.cause and each.steady):
            place = 0 if change.quantity == "current" else 2 if change.amps else 1
            sizes[place] += change.size / (change.amps or 1.0)
        current, voltage, by_ampere = (old - size for old, size in zip(signature.losses, sizes, strict=True))
        nature = [old + size for old, size in zip(signature.accepted, sizes, strict=True)]
        memory.signature = replace(
            signature,
            losses=(current, voltage, by_ampere),
            accepted=(nature[0], nature[1], nature[2]),
            findings=tuple(each for each in signature.findings if each[0].kind in memory.conditions),
        )
    return settled
