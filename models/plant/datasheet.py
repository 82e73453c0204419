"""Setting a new input against its datasheet, for a fault that was there before ivwatch was."""

import math
from collections.abc import Sequence

import numpy as np

from models.diagnosis.layout import other_length, other_strings
from models.plant import naming
from models.plant.memory import Change, InputMemory, Quantity
from models.plant.model import Panel, PlantFit
from models.plant.robust import filled, median, only, quantile, scatter
from models.plant.shade import SUNLIT
from models.types import Floats

_DAYS, _HOURS = 2, 8  # of good light that it takes
_TO_COUNT_STRINGS = 4  # days, so that one of them is sunny
_PATIENCE = 7  # days after which a drop that will not hold still is left to the signature
# The least shortfall that is a fault, by what the input is set against. A twin has the same module and
# layout, and so shares the datasheet's errors.
_LEAST: dict[Quantity, dict[str, float]] = {
    "voltage": {"twin": 0.045, "sister": 0.13, "sensor": 0.16, "nothing": 0.18},
    "current": {"twin": 0.13, "sister": 0.2, "sensor": 0.3},
}
# What no sound array gives for hours: so much more voltage than expected with a probe and without one, and
# so many times its rated current.
_TOO_HIGH = {"sensor": 0.1, "nothing": 0.24}
_TOO_STRONG = 1.45
_FULL_SUN = 1.05  # times its rated current, that a string gives at best
_STEADY = 0.3  # of a shortfall: the most that its hours scatter


def compare(fit: PlantFit, memories: Sequence[InputMemory]) -> bool:
    """Compare the inputs that now have the days for it, and return whether a change was opened."""
    opened = False
    for number, memory in enumerate(memories):
        lit = np.isfinite(fit.site.values[number] if not fit.plant.optimisers[number] else fit.light[number])
        lit &= fit.site.light[number] >= SUNLIT
        days = int((lit.sum(axis=1) >= 3).sum())
        if memory.compared or not days:
            continue
        found = [_excess(fit, number, lit)]
        if found[0] and found[0].quantity == "current" and days < _TO_COUNT_STRINGS:
            continue
        if not found[0] and days >= _DAYS and lit.sum() >= _HOURS:
            found = [_shortfall(fit, fit.site, number, lit), _shortfall(fit, *fit.plane_of(number), lit)]
        elif not found[0]:
            continue
        if all(each is None or each.steady for each in found) or days >= _PATIENCE:
            memory.compared = True
            new = [each for each in found if each and each.steady and memory.accepted_at is None]
            memory.changes += new
            opened |= bool(new)
            for change in new:
                if change.quantity in memory.levels:
                    memory.levels[change.quantity] -= change.size
    return opened


def rate(memory: InputMemory, rating: tuple[float, float], hour: int) -> None:
    """Take on an edit of the site file. What was learnt stays, unless the edit accounts for a change."""
    if memory.rating and memory.rating != rating:
        quantities: tuple[Quantity, ...] = ("current", "voltage")
        for quantity, old, new in zip(quantities, memory.rating, rating, strict=True):
            edit = math.log(new / old)
            for change in memory.open_changes(quantity):
                if change.kind and change.steady and abs(edit - change.size) < 0.35 * abs(change.size):
                    if change.reference == "datasheet":  # it never was: the site file was wrong
                        change.ended = change.began + 1
                        edit -= change.size
                    else:
                        change.accepted = hour
            if quantity in memory.levels:
                memory.levels[quantity] -= edit
        if max(abs(new / old - 1) for old, new in zip(memory.rating, rating, strict=True)) > 0.002:
            memory.signature = None
    memory.rating = rating


def _first_hour(fit: PlantFit, number: int) -> int:
    return int(fit.hours.numbers[fit.hours.covered[number] > 0].min())


def _against(fit: PlantFit, panel: Panel, member: int, lit: np.ndarray) -> dict[str, Floats]:
    """Return, by the kind of reference, how the member's lit hours differ from the datasheet."""
    own = only(panel.values[member], lit & panel.usable[member])
    number = int(panel.inputs[member])
    twins = np.isin(panel.inputs, np.intersect1d(fit.plant.twins(number), fit.plane_of(number)[0].inputs))
    twins &= ~panel.sensor
    others = ~panel.sensor & (np.arange(len(twins)) != member)
    # A sister that gives more than it can has the wrong layout, and is no measure.
    limit = _TOO_HIGH["sensor"] + 0.05 if panel.quantity == "voltage" else math.log(1400.0)
    sound = ~(quantile(panel.values.reshape(len(twins), -1), 0.5 if limit < 1 else 0.95) > limit)
    found = {
        reference: own - quantile(panel.values[chosen], share, axis=0)
        for reference, chosen, share in (
            ("twin", twins & sound, 0.75),
            ("sister", others & sound, 0.5),
            ("sensor", panel.sensor, 0.5),
        )
        if chosen.any()
    }
    return found | ({"nothing": own} if panel.quantity == "voltage" else {})


def _shortfall(fit: PlantFit, panel: Panel, member: int, lit: np.ndarray) -> Change | None:
    number = int(panel.inputs[member])
    array = fit.plant.inputs[number].array
    for reference, deviation in _against(fit, panel, member, lit).items():
        hours, least = deviation[np.isfinite(deviation)], _LEAST[panel.quantity][reference]
        if len(hours) < _HOURS or not (size := float(median(hours))) < -least:
            continue
        steady = bool(scatter(hours - size) < -_STEADY * size and quantile(hours, 0.85) < size / 2)
        change = Change(panel.quantity, _first_hour(fit, number), size, "short_circuit", "datasheet")
        change.cause, change.steady = "fault", steady
        if panel.quantity == "current":
            change.kind, change.alternatives, change.cause = naming.of_current(array, size, steady, False)
        layout = (other_length if panel.quantity == "voltage" else other_strings)(array, math.exp(size))
        change.note = f"It was so from the start, so the site file may be wrong. {layout or ''}".strip()
        return change
    return None


def _excess(fit: PlantFit, number: int, lit: np.ndarray) -> Change | None:
    """Return the change for an input that gives more than it can, whose site file must be wrong."""
    array, against = fit.plant.inputs[number].array, _against(fit, fit.site, number, lit)
    quantity: Quantity = "voltage"
    size, layout = 0.0, None
    for reference in against.keys() & _TOO_HIGH.keys():
        hours = against[reference][np.isfinite(against[reference])]
        # At every hour, since an inverter that limits its power raises the voltage for some.
        if len(hours) >= 5 and hours.min() > _TOO_HIGH[reference] and (not layout or reference == "sensor"):
            size = float(median(hours))
            layout = other_length(array, math.exp(size))
    strongest = np.sort(filled(fit.site.light[number]).ravel())[-2] / 1000
    if not layout and strongest > _TOO_STRONG:
        times = math.ceil(array.strings * strongest / _FULL_SUN) / array.strings
        quantity, size, layout = "current", math.log(times), other_strings(array, times)
    if not layout:
        return None
    note = f"The array gives more than it can. {layout}"
    return Change(quantity, _first_hour(fit, number), size, "no_verdict", "datasheet", note=note)
