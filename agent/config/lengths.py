"""Questions about a string that is a little shorter than the others, as one with a shorted module seems."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from agent.config.settings import Site

_LITTLE = 0.125  # of the others' length, or else one module; strings that differ by more were built so


def is_nearly(count: int, usual: int) -> bool:
    return 0 < usual - count <= max(_LITTLE * usual, usual > 4)


def short_strings(lengths: Mapping[str, int]) -> dict[str, str]:
    """Return a question for each array that has a little fewer modules in a string than most."""
    counts = Counter(lengths.values())
    # A length that one string alone has is no rule, unless all differ.
    common = [n for n in counts if counts[n] > 1] or sorted(counts)[-1:]
    found = {}
    for name, count in lengths.items():
        longer = [n for n in common if is_nearly(count, n) and counts[n] >= counts[count]]
        if usual := max(longer, key=counts.__getitem__, default=None):
            found[name] = (
                f"Does {name} really have {count} modules in a string, beside {usual} in "
                f"{'the others' if counts[usual] == len(lengths) - 1 > 1 else _first(lengths, usual)}? "
                f"If it has {usual}, it has lost voltage, as by a short circuit: count them, and correct "
                "modules_per_string in the site file."
            )
    return found


def _first(lengths: Mapping[str, int], count: int) -> str:
    return next(name for name in lengths if lengths[name] == count)


def layout_questions(site: Site) -> list[str]:
    """Return what the owner should check in the site's layout, since it may be hiding a fault."""
    by_module: dict[object, dict[str, int]] = defaultdict(dict)
    for name, each in site.arrays.items():
        if not each.optimisers:
            by_module[each.array.module.datasheet][name] = each.array.modules_per_string
    return [question for lengths in by_module.values() for question in short_strings(lengths).values()]
