"""What a column's header, or a key above the table, says that it holds."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise

from drivers.files.numbers import Unit, find_unit


class Rank(IntEnum):
    """How surely a name means a role. The lowest wins, and two that tie are ambiguous."""

    EXACT = 0  # temperature
    PREFERRED = 1  # Module temp
    PLAIN = 2  # Temp [°C]
    QUALIFIED = 3  # Temperature east
    DERIVED = 4  # Vmp, Ucorr
    UNIT_ONLY = 5  # Channel 1 [V]
    NONE = 6


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_STEMS = {
    "voltage": _words(
        "v u vol voltage voltagem voltages volt volts millivolts spannung tension tensao tensione "
        "voltaje spanning napiecie напряжение 电压 電圧"
    ),
    "current": _words(
        "i current currents curr amp amps ampere amperes amperage milliamps strom stromstarke courant "
        "corriente corrente stroom prad ток 电流 電流"
    ),
    "power": _words("p power watt watts leistung potencia potenza puissance vermogen moc мощность 功率"),
    "irradiance": _words(
        "g e irradiance irradiances irradiation irrad irr poa gti insolation radiation suns einstrahlung "
        "bestrahlungsstarke irradiacion irradiancia irradianza irraggiamento eclairement ensoleillement "
        "辐照度 日射強度"
    ),
    "temperature": _words(
        "t temperature temperatures temp tmp temperatur temperatura tc tm температура 温度"
    ),
    "time": _words(
        "t time times timestamp timestamps datetime date tmst ts epoch utc zeit uhrzeit datum zeitstempel "
        "fecha hora heure data ora horodatage 时间 日時"
    ),
    "array": _words("array"),
    "curve": _words("curve sweep trace scan"),
    "label": _words("label"),
}
_PLAIN = _words(
    "dc pv load meas measured measurement mess raw opc curve trace sweep data points values list array "
    "string module modul mod panel out output in of at the avg mean solar global total thermocouple rtd pt "
    "stamp and local deg degrees"
)
_PREFERRED = {
    "irradiance": _words("poa plane tilted effective eff gti"),
    "temperature": _words("module modul modulo mdul mod cell cells zell panel pv back bom backsheet surface"),
}
_IDENTIFYING = _words("id no nr num number index idx name iv")
_DERIVED = _words("mp mpp pm pmax peak corr cor corrected stc translated model fit fitted")
_SUMMARY = _words("voc isc uoc oc sc vmp imp vmpp impp pmp pmpp pmax ff")
_NEVER = _words(
    "coefficient coeff coef uncertainty error std stdev sd deviation delta change range limit compliance "
    "gain offset setpoint set step resolution calibration nominal rated min max minimum maximum "
    "soll threshold unit units status flag serial type target correction"
)
_AC = _words("ac ca grid netz rede phase fase line mains eps backup 交流 电网")
_BATTERY = _words("battery bat batt batterie bateria bms")
_NOT_THE_ARRAYS = (_AC | _BATTERY) | _words(
    "voc isc uoc oc sc open short supply bias ref suns aux bus leak leakage residual insulation ground gnd "
    "gfci meter generator gen"
)
_DC = _words("dc cc pv fv mpp mppt string str input strang array 直流")
_OF_AIR = _words("ambient amb ambiente ambiante umgebung umgebungs air luft outdoor outside dry bulb")
_OF_WEATHER_STATION = _words(
    "wind ws wd windspeed wspd humidity rh hum pressure baro rain precipitation ghi dni dhi dew vento viento "
    "humedad umidade feuchte luftfeuchte"
)
_OF_STRING = _words(
    "string strang input mppt channel inverter inv inversor onduleur wechselrichter wr device equipment "
    "object combiner module sn serial 逆变器 组串"
)
# They say nothing of which input a column is of.
_FILLING = _words("dc cc input in of the avg mean average meas measured value values ms ist side 直流 输入")
_FOREIGN = {
    "voltage": _NOT_THE_ARRAYS | _STEMS["current"],
    "current": _NOT_THE_ARRAYS | _STEMS["voltage"] | _words("power energy"),  # "current power" is a power
    "power": _NOT_THE_ARRAYS
    | _words("active reactive apparent factor load consumption feed export import energy yield"),
    "irradiance": _words("horizontal ghi dni dhi diffuse direct rear back stc temp temperature voc v p"),
    "temperature": _OF_AIR
    | _words(
        "dew cabinet board internal inner inverter inv inversor heatsink sink radiator igbt ipm boost cpu "
        "battery bat batt logger cjc ref reference noct stc pyranometer irradiance room"
    ),
    "time": _words("elapsed duration zone report export exported print delay integration startup shutdown"),
}
_KNOWN = _PLAIN.union(
    _DC, _IDENTIFYING, _DERIVED, _NEVER, *_STEMS.values(), *_PREFERRED.values(), *_FOREIGN.values()
)
_MEASURED = ("voltage", "current", "power", "irradiance", "temperature")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # ASCII as East Asian keyboards type it
_ENERGY = re.compile(r"energ|yield|ertrag|wh\b|(?<![a-z])e(?:ac|pv\d*)?[\W_]?to(?:t|day)|total[\W_]e\b")
_BRACKETS = re.compile(r"[\[({<]+([^\[\](){}<>]*)[\])}>]+")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
# What a word may show a name to be about, for `Name.says`.
_SUBJECTS = {
    "battery": _BATTERY,
    "no array": _NOT_THE_ARRAYS | _NEVER,
    "module": _PREFERRED["temperature"],
    "air": _OF_AIR,
    "weather station": _OF_WEATHER_STATION,
    "other time": _NEVER | _FOREIGN["time"],  # not that of the measurement, such as the day of calibration
}


@dataclass(frozen=True)
class Name:
    text: str
    words: tuple[str, ...]
    unit: Unit | None
    device: tuple[str, ...] = ()  # the words of its inverter, where a bar sets them apart

    def rank(self, role: str) -> Rank:
        """Say how surely this name means `role`."""
        if self.text.lower() == role:
            return Rank.EXACT
        words = {word for word in self.words if not word.isdigit()}
        stems = words & _STEMS[role]
        if role not in _FOREIGN:
            return Rank.PLAIN if stems and words - stems <= _IDENTIFYING else Rank.NONE
        if words & (_NEVER | _FOREIGN[role]) or not self._allows(role, words):
            return Rank.NONE
        if not stems or (all(len(stem) == 1 for stem in stems) and not self._has_symbol(words - stems)):
            by_unit = self.unit is not None and role in ("voltage", "current", "power", "irradiance")
            return Rank.UNIT_ONLY if by_unit else Rank.NONE
        preferred = _PREFERRED.get(role, frozenset())
        if words & _DERIVED:
            return Rank.DERIVED
        if not words - stems <= _PLAIN | preferred:
            return Rank.QUALIFIED
        return Rank.PREFERRED if words & preferred else Rank.PLAIN

    def means(self, role: str) -> bool:
        return self.rank(role) is not Rank.NONE

    def says(self, subject: str) -> bool:
        return not _SUBJECTS[subject].isdisjoint(self.words)

    def may_be(self, role: str) -> bool:
        """Whether it may hold that quantity, be it the array's or anything else's."""
        return self.unit.quantity == role if self.unit else not _STEMS[role].isdisjoint(self.words)

    @property
    def is_measured(self) -> bool:
        return any(map(self.may_be, _MEASURED))

    @property
    def is_summary(self) -> bool:
        """Whether it names a figure of a whole curve, such as Voc."""
        return bool(_SUMMARY.intersection(_WORD.findall(self.text.lower())))

    @property
    def is_ac(self) -> bool:
        """Whether it names a quantity on an inverter's side towards the grid."""
        return not _AC.isdisjoint(self.words) and (len(self.words) > 1 or self.unit is not None)

    @property
    def is_dc(self) -> bool:
        return not _DC.isdisjoint(self.words)

    @property
    def is_energy(self) -> bool:
        return _ENERGY.search(self.text.lower()) is not None

    @property
    def names_string(self) -> bool:
        """Whether its cells say which inverter, input or string a row is of."""
        rest = set(self.words) - _OF_STRING
        return self.unit is None and rest < set(self.words) and rest <= _IDENTIFYING | {"pv", "dc", "manage"}

    def tag(self, role: str) -> tuple[str, ...]:
        """Return what is left without quantity and unit, in parts: ("PV1",) of "DC voltage PV1 (V)"."""
        return name_parts(self.words, role) + name_parts(self.device, role)

    def _allows(self, role: str, words: set[str]) -> bool:
        if self.unit is not None:
            return self.unit.quantity == {"time": "duration"}.get(role, role)
        if role == "irradiance" and self.is_energy:
            return False
        if role == "irradiance" and "reference" in words:
            return "cell" in words
        return role != "temperature" or self.text != "t"

    def _has_symbol(self, others: set[str]) -> bool:
        """A lone letter counts among known words, or at the start beside a unit: `E-mail` is no E."""
        if any(len(one) == 1 and other in _DC for one, other in pairwise(self.words)):
            return True
        return others <= _KNOWN or (self.unit is not None and len(self.words[0]) == 1)


def name_parts(words: Sequence[str], role: str) -> tuple[str, ...]:
    """Join each word to the numbers after it, leaving out those that only say what is measured."""
    stems = _STEMS.get(role, _IDENTIFYING)
    parts: list[str] = []
    for word in words:
        if word in stems or (word in _FILLING and role in _STEMS):
            continue
        if word.isdigit() and parts:
            parts[-1] += "." * parts[-1][-1].isdigit() + word
        else:
            parts.append(word.upper() if len(word) < 3 or word in ("mpp", "mppt", "inv") else word.title())
    return tuple(parts)


def parse_names(texts: Sequence[str]) -> list[Name]:
    """Read a whole header, in which "Idc B" shows that the A of "Idc A" is no unit."""
    names = [parse_name(text) for text in texts]
    known = {name.text: name for name in names}
    return [
        replace(twin, text=name.text, words=(*twin.words[:-1], "a"))
        if name.text[-1:] in ("A", "a") and (twin := known.get(name.text[:-1] + chr(ord(name.text[-1]) + 1)))
        else name
        for name in names
    ]


def parse_name(text: str) -> Name:
    return _parse_name(text.strip()[:200])


@lru_cache(maxsize=2048)
def _parse_name(text: str) -> Name:
    own, _, device = text.partition(" | ")
    if device and not find_unit(device) and _parse_name(own).is_measured:
        name, after = _parse_name(own), _parse_name(device)
        return Name(text, name.words, name.unit or after.unit, after.words)
    # A database's number for the channel, and the node in a circuit simulator's I(V1), are no part of a name.
    rest, unit = _without_unit(re.sub(r"(__|(?<=\))/)\d+$", "", text.translate(_FULL_WIDTH)))
    rest = re.sub(r"^([VIvi])\(\w+\)$", r"\1", rest).replace("Δ", " delta ")
    rest = re.sub(r"(?<![A-Z])([VUIP])(DC|AC|PV)", r" \1 \2 ", rest)
    rest = re.sub(r"(?<![A-Z])L[123](?!\d)", " phase ", rest)
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", rest))
    words = [part for word in _WORD.findall(plain) for part in _unglued(word.lower())]
    for word in words:
        # "Milliamps" is name and unit at once, and "current_ma_raw" has its unit inside.
        inner = find_unit(word)
        if unit is None and inner and inner.scale != 1 and inner.offset == 0 and inner.quantity != "duration":
            unit = inner
    if len(words) == 1 and words[0] in ("a", "ma", "mv") and (inner := find_unit(words[0])):
        return Name(text, (inner.quantity,), unit)
    return Name(text, tuple(words), unit)


def _without_unit(text: str) -> tuple[str, Unit | None]:
    for match in reversed(list(_BRACKETS.finditer(text))):
        if unit := find_unit(match[1]) or _odd_unit(match[1].strip()):
            return f"{text[: match.start()]} {text[match.end() :]}", unit
    for match in re.finditer(r"[\s_/,.-]+|(?<=[a-z])(?=[A-Z°])|(?=[mkuµ][AV]$)", text):
        head, tail = text[: match.start()], text[match.end() :]
        unit = find_unit(tail)
        # In "Current V" or "Temp A" the letter names a channel, and "raw" only counts in brackets.
        if head and unit and tail.lower() != "raw" and (len(tail) > 1 or _suits(head, unit)):
            return head, unit
    return text, None


def _odd_unit(text: str) -> Unit | None:
    """Keep `(0.1 A)` from passing for amperes, and read a degree sign that a code page has garbled."""
    if re.fullmatch(r"[^\x00-\x7f]{1,3}[CF]", text):
        return find_unit(text[-1])
    return Unit("other") if re.fullmatch(r"([^A-Z]{1,2}|.*\d ?[mk]?)[VA]|[VA] ?[*/x×] ?\d+", text) else None


def _suits(head: str, unit: Unit) -> bool:
    words = {part for word in _WORD.findall(head) for part in _unglued(word.lower())}
    # "PV1_A" has nothing else that could say what it holds.
    bare = re.fullmatch(r"(?i)(pv|dc|mppt?)[\W_]?\d+", head) and unit.quantity in ("current", "power")
    return bool(bare) or not words.isdisjoint(_STEMS.get(unit.quantity, ()))


def _unglued(word: str) -> list[str]:
    """Split `vload` and `modultemperatur` into the two known words that they are."""
    if word in _KNOWN:
        return [word]
    for at in range(1, len(word)):
        head, tail = word[:at], word[at:]
        if head in _KNOWN and len(tail) > 1 and (tail in _KNOWN or tail in ("ma", "mv")):
            return [head, tail]
    return [word]


def same_name(one: str, other: str) -> bool:
    return one.casefold().split() == other.casefold().split()
