"""Says which array of the site each input or string of a data file belongs to."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from agent.config.settings import ArraySettings, Site
from drivers.files.records import Contents, DataFileError, String

_Words = tuple[str, ...]

_NAMES_SHOWN = 20


def name_words(name: str) -> _Words:
    """Split a name into words with their numbers, so that "INV-2 PV 01" and "inv2_pv1" are the same."""
    text = re.sub(r"(?<=[^\W\d_])[\W_]+(?=\d)", "", name.casefold())
    text = re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"(?<=\d)[\W_]+(?=\d)", ".", text))
    return tuple(re.findall(r"[^\W\d_]*\d+(?:\.\d+)*|[^\W\d_]+", text))


def array_name(name: str) -> str:
    """Return a name for the array that takes this input."""
    return "-".join(name_words(name))[-64:].lstrip("-.")


def some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:_NAMES_SHOWN]) + ", ..." * (len(listed) > _NAMES_SHOWN)


class Placement:
    """Answers the reader for each table, and tells the user how it was read.

    Unless `mixing` is allowed, two inputs of a log may not feed one array: its history would be of neither.
    """

    def __init__(
        self, site: Site, chosen: ArraySettings | None, mixing: bool, warn: Callable[[str], None]
    ) -> None:
        self._site = site
        self._chosen = chosen
        self._mixing = mixing
        self._warn = warn
        self._words = {name: name_words(name) for name in site.arrays}
        self._told: set[str] = set()
        self._fed: dict[str, String] = {}  # the input that each array was first given

    def __call__(self, contents: Contents) -> dict[String, str | None]:
        if contents.reading:
            self._tell(contents, contents.reading)
        strings = contents.strings
        if contents.has_array_column or not any(each.parts or each.array for each in strings):
            return dict.fromkeys(strings)
        placed = self._placed(contents)
        passed: dict[str, list[str]] = defaultdict(list)
        for each in strings:
            if each not in placed:
                passed[self._why_passed(each)].append(each.name)
        for why, names in passed.items():
            self._tell(contents, f"passed over {some(names)}{why}")
        renamed = [f"{each.name} as {array}" for each, array in placed.items() if self._is_news(each, array)]
        if renamed and contents.is_log:
            self._tell(contents, f"takes {some(renamed)}")
        if contents.is_log and not self._mixing:
            self._refuse_mixing(contents, placed)
        return dict(placed)

    def _why_passed(self, string: String) -> str:
        if string.is_sum:
            return ": a tracker's current is the sum of its strings', which are in the file too"
        if string.is_dead:
            return (
                f", with an open-circuit voltage and no current: dead, but with no array in {self._site.path}"
            )
        return (
            f": {self._site.path} has no array of such a name"
            if string.in_use
            else ", in which no current flows"
        )

    def _placed(self, contents: Contents) -> dict[String, str]:
        strings, arrays = contents.strings, self._site.arrays
        declared = {each.array for each in strings}
        sums = [each for each in strings if each.is_sum]
        named = self._by_name(strings) or self._by_number(sums or strings)
        placed = _declared(strings) | {each: array for each, array in named.items() if array not in declared}
        strings = [each for each in strings if not each.is_sum]
        only = self._chosen or (next(iter(arrays.values())) if len(arrays) == 1 else None)
        # --array pv7 asks for an input that is not there; --array roof says what all of them are like.
        if placed and (only is None or only.name in placed.values() or re.search(r"\d$", only.name)):
            return placed
        if only is None:
            names = [each.name for each in strings if each.in_use] or [each.name for each in strings]
            raise DataFileError(
                f"{contents.place}: {self._site.path} has no array for {some(names)}. Call the arrays "
                f"{some(map(array_name, names))}, or give them `columns`, or name one with --array "
                f"({some(arrays)}); `ivwatch init --from` drafts a site file that fits"
            )
        if contents.is_log:
            # On a day of outage an input is as empty as one that was never connected.
            known = self._fed.get(only.name)
            live = [each for each in strings if each.in_use or (known and each.parts == known.parts)]
            strings = live or strings[:1]
        return dict.fromkeys(strings, only.name)

    def _by_name(self, strings: Sequence[String]) -> dict[String, str]:
        """An array takes the string of its name, or else those that have all its words in theirs."""
        free = [each for each in strings if each.parts and not each.array]
        by_words = {words: name for name, words in self._words.items()}
        placed = {each: by_words[words] for each in free if (words := name_words(each.name)) in by_words}
        taken = set(placed.values())
        by_last: dict[str, list[str]] = defaultdict(list)
        for name, words in self._words.items():
            # A bare word, such as "string" or "inverter", is part of too many names to mean one.
            if name not in taken and words and (len(words) > 1 or words[0][-1].isdigit()):
                by_last[words[-1]].append(name)
        for each in free:
            own = [word for part in each.parts for word in name_words(part)]
            fitting = [name for word in own for name in by_last[word] if _within(self._words[name], own)]
            if fitting and each not in placed:
                placed[each] = max(fitting, key=lambda name: len(self._words[name]))
        return {each: placed[each] for each in free if each in placed}

    def _by_number(self, strings: Sequence[String]) -> dict[String, str]:
        """An array called pv2 takes the second input under any other word, if only one has that number."""
        numbered: dict[str, list[String]] = defaultdict(list)
        for each in strings:
            last = re.search(r"(\d+)$", "".join(name_words(each.name)[-1:]))
            if last and not each.array and (len(strings) > 1 or re.match(r"(?i)mpp|dc|str|inp", each.name)):
                numbered[f"pv{last[1]}"].append(each)
        if any(len(alike) > 1 for alike in numbered.values()):
            return {}
        return {
            numbered[w[0]][0]: name for name, w in self._words.items() if len(w) == 1 and w[0] in numbered
        }

    def _is_news(self, string: String, array: str) -> bool:
        return not string.array and name_words(string.name) != name_words(array)

    def _refuse_mixing(self, contents: Contents, placed: dict[String, str]) -> None:
        feeding: dict[str, list[String]] = defaultdict(list)
        for each, array in placed.items():
            if self._chosen is None or array == self._chosen.name:
                feeding[array].append(each)
        for array, strings in feeding.items():
            if len(strings) > 1:
                names = [each.name or each.array for each in strings]
                raise DataFileError(
                    f"{contents.place}: {some(names)} would all be the array {array!r}, whose history must "
                    f"be of one input. Give each its own array in {self._site.path} "
                    f"({some(map(array_name, names))}), as `ivwatch init --from` does; if they are one "
                    "input, give --array-column none"
                )
            before = self._fed.get(array, strings[0])
            if strings[0].in_use:
                self._fed.setdefault(array, strings[0])
            if before.parts != strings[0].parts:
                self._tell(
                    contents,
                    f"the array {array!r} was {before.full_name} and is now {strings[0].full_name}; if these "
                    f"are two inputs, give each its own array, such as {array_name(before.full_name)}",
                )

    def _tell(self, contents: Contents, sentence: str) -> None:
        """Say it of the first file only, since a year of daily exports would say the same of each."""
        if sentence not in self._told:
            self._told.add(sentence)
            self._warn(f"{contents.place}: {sentence}")


def _declared(strings: Sequence[String]) -> dict[String, str]:
    """Place the inputs that `columns` gives. Of several inverters, an array takes the one in its name."""
    by_array: dict[str, list[String]] = defaultdict(list)
    for each in strings:
        if each.array:
            by_array[each.array].append(each)
    placed: dict[String, str] = {}
    for array, found in by_array.items():
        named = [each for each in found if set(name_words(each.name)[-1:]) & set(name_words(array))]
        placed |= dict.fromkeys(named or found, array)
    return placed


def _within(words: _Words, others: Sequence[str]) -> bool:
    """Whether the words all come among the others, in their order."""
    rest = iter(others)
    return all(word in rest for word in words)
